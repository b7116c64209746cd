"""Start a module of ours in another Python process, which finds the same modules as this one and ends with it."""

from __future__ import annotations

import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "POLARS_MAX_THREADS"), "1")
_WATCH_SECONDS = 0.5


def start(module: str, stdout: int | None = None) -> subprocess.Popen[bytes]:
    """Run a module as a command, with a pipe to its standard input. The module must call `end_with_parent`."""
    return subprocess.Popen(
        # Without -P, Python would search the working folder first.
        [sys.executable, "-P", "-m", module, str(os.getpid())],
        stdin=subprocess.PIPE,
        stdout=stdout,
        env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(search_path())},
        # A session of its own keeps Ctrl-C from it: the run may still need it to finish the best plan.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def search_path() -> list[str]:
    """Return ``sys.path`` in an order in which a user's file cannot take the place of a library.

    This process may have loaded its libraries before it changed its folder or its path, but a new one loads them all
    afresh. So the standard library comes first, and entries relative to the working folder last, unless this package
    lies there.
    """
    standard_library = Path(os.__file__).parent
    our_folder = Path(__file__).resolve().parents[2]

    def rank(entry: Path) -> int:
        if entry == standard_library or entry.name in ("lib-dynload", "DLLs"):
            return 0
        return 1 if entry.is_absolute() or entry.resolve() == our_folder else 2

    return [str(entry.absolute()) for entry in sorted(map(Path, sys.path), key=rank)]


def kill(process: subprocess.Popen[bytes]) -> None:
    """End a process and those that it has started, and close its pipes."""
    if process.poll() is None:
        with suppress(psutil.Error):
            for child in psutil.Process(process.pid).children(recursive=True):
                child.kill()
    # Input that the process has not read cannot be flushed any more.
    with suppress(OSError), process:
        process.kill()


def end_with_parent() -> None:
    """End this process once the one that called `start` has ended, also if that was killed."""

    def watch() -> None:
        # Poll, since a thread that blocks on a pipe from the parent can deadlock imports on Windows.
        with suppress(psutil.Error):
            parent = psutil.Process(int(sys.argv[1]))
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_WATCH_SECONDS)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()
