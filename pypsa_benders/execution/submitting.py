"""Send a call to a Dask cluster, and receive its answer."""

from __future__ import annotations

import contextlib
import threading
import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from typing import Any

import dask
import distributed

from pypsa_benders.execution.overlap import SharedContext
from pypsa_benders.execution.roster import lost_scheduler
from pypsa_benders.execution.thread_limits import single_threaded

_LARGE_TASKS = SharedContext(lambda: dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}))


class _Sealed:
    """A call that Dask does not search for futures."""

    def __init__(self, call: Callable[[], Any]) -> None:
        self.call = call


def _unseal(sealed: _Sealed, needed: object) -> Any:
    with single_threaded():
        return sealed.call()


def fetch(future: distributed.Future) -> Future[Any]:
    """Download in a thread of its own: a timeout would restart the download, and a dead worker can hang it."""

    def download() -> None:
        try:
            answer.set_result(future.result())
        except BaseException as error:
            answer.set_exception(error)

    answer: Future[Any] = Future()
    threading.Thread(target=download, daemon=True).start()
    return answer


def submit(
    client: distributed.Client,
    label: str,
    call: Callable[[], Any],
    needs: distributed.Future | None = None,
    **placement: Any,
) -> distributed.Future:
    """Submit a call. Dask runs it only on a worker that holds the value which it ``needs``."""
    key = f"pypsa-benders-{label}-{uuid.uuid4().hex}"
    try:
        with _LARGE_TASKS.held():
            return client.submit(_unseal, _Sealed(call), needs, key=key, pure=False, **placement)
    except Exception as error:
        check_connection(client, error)
        raise


def check_connection(client: distributed.Client, error: BaseException) -> None:
    """Name the lost scheduler, if that is what has caused an error."""
    if client.status != "running":
        raise lost_scheduler(error) from error


def cancel(futures: Iterable[distributed.Future]) -> None:
    """Cancel tasks and free their values, as far as the scheduler can still be reached."""
    with contextlib.suppress(Exception):
        for future in futures:
            future.cancel()
            future.release()
