import gc
import importlib.util
from pathlib import Path

import pypsa
import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"

# PyPSA would look online for a newer release whenever it reads a file.
pypsa.options.general.allow_network_requests = False


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.parent.name == "acceptance":
            item.add_marker(pytest.mark.long)


def pytest_collection_finish():
    """Spare the garbage collector its walks through everything that was imported."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def shared():
    """The folder of public data beside the checkout, which the project does not ship."""
    if not SHARED.is_dir():
        pytest.skip("the shared data folder is absent")
    return SHARED


@pytest.fixture(scope="session")
def yardstick(shared):
    """``build(years, hours, shedding)`` of the four-country network on real weather."""
    spec = importlib.util.spec_from_file_location("four_countries", shared / "yardstick" / "four_countries.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.build
