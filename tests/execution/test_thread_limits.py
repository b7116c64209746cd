"""A run keeps each library to one thread wherever it works, and overlapping runs give the threads back."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
import sklearn.cluster  # noqa: F401 (it loads OpenMP, whose limit holds for one thread only)
from processes import cluster_of
from threadpoolctl import ThreadpoolController

from pypsa_benders.execution.choice import open_executor


def threads(_=None):
    """The most threads that a library of each kind would take in the calling thread."""
    libraries = ThreadpoolController().info()
    kinds = {library["user_api"] for library in libraries}
    return {kind: max(each["num_threads"] for each in libraries if each["user_api"] == kind) for kind in kinds}


ONE = {"blas": 1, "openmp": 1}


@pytest.fixture
def unlimited():
    """What a new thread sees outside a run."""
    with ThreadPoolExecutor(1) as pool:
        found = pool.submit(threads).result()
    if min(found.values()) == 1:
        pytest.skip("the libraries have one thread anyway")
    return found


def test_the_limit_holds_in_each_thread_of_a_run(unlimited):
    before = threads()
    with open_executor(None, 2) as executor:
        assert list(executor.map(threads, [1, 2])) == [ONE, ONE]
        assert executor.aside(threads).result() == ONE
        assert threads() == ONE
    assert threads() == before


def test_the_limit_holds_on_the_threads_of_a_cluster(unlimited):
    with cluster_of(1) as (_, client), open_executor(client, 0) as executor:
        assert list(executor.map(threads, [1])) == [ONE]
        assert executor.aside(threads).result() == ONE


def test_the_run_that_ends_last_keeps_its_limit_and_gives_the_threads_back(unlimited):
    first_run = ExitStack()
    second_run = ExitStack()
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        first.submit(first_run.enter_context, open_executor(None, 0)).result()
        second.submit(second_run.enter_context, open_executor(None, 0)).result()
        first.submit(first_run.close).result()
        during = second.submit(threads).result()
        second.submit(second_run.close).result()
        assert during == ONE
        assert first.submit(threads).result() == unlimited
        assert second.submit(threads).result() == unlimited
    assert not [thread for thread in threading.enumerate() if thread.name == "pypsa-benders-limit"]
