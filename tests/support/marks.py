import pytest


def slow(*values):
    """A case that is left to `make test-all`."""
    return pytest.param(*values, marks=pytest.mark.slow)
