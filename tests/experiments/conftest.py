from pathlib import Path

import pytest

from pypsa_benders.experiments.sources import NetworkSource


@pytest.fixture(scope="session")
def one_bus():
    return NetworkSource(f"{Path(__file__).parents[1] / 'support' / 'one_bus.py'}:build")
