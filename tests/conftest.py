import gc
import importlib.util
import os
from pathlib import Path

import pypsa
import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"

# PyPSA would look online for a newer release whenever it reads a file.
pypsa.options.general.allow_network_requests = False


def pytest_addoption(parser):
    parser.addoption(
        "--cores", type=int, help="Run as if the machine had this many cores, also in the processes that tests start."
    )
    parser.addoption(
        "--worker-processes",
        action="store_true",
        help="Give small networks local workers too, and make them processes however few they are.",
    )


def pytest_configure(config):
    if config.getoption("cores"):
        os.environ["PYTHON_CPU_COUNT"] = str(config.getoption("cores"))


@pytest.fixture(autouse=True)
def _worker_processes(request, monkeypatch):
    """Most networks of the tests are so small that they would get no workers, whatever the number of cores."""
    if request.config.getoption("worker_processes"):
        from pypsa_benders.api.choices import Sizes

        monkeypatch.setattr("pypsa_benders.api.choices.SIZES", Sizes(small_problem=0))
        monkeypatch.setattr("pypsa_benders.execution.choice._MOST_THREADS", 0)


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
