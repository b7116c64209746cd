"""Run a contender under limits on time and memory, and measure its peak memory."""

from __future__ import annotations

import json
import sys
import time
from contextlib import suppress
from pathlib import Path
from subprocess import DEVNULL, STDOUT
from typing import Any

import psutil

_SAMPLE_SECONDS = 0.2
# Listing a process's children reads the whole process table, which would take time from the run.
_SAMPLES_A_LISTING = 5
_MEMORY_SHARE = 0.9


def watch(job: dict[str, Any], folder: Path, time_limit: float | None) -> dict[str, Any]:
    """Return the outcome of ``job``. Its processes are gone afterwards, however it ends."""
    folder.mkdir()
    (folder / "job.json").write_text(json.dumps(job), encoding="utf-8")
    log = folder / "output.log"
    command = [sys.executable, "-m", "pypsa_benders.experiments.benchmark.contender", str(folder)]
    with log.open("wb") as output:
        process = psutil.Popen(command, stdin=DEVNULL, stdout=output, stderr=STDOUT)
    family = {process}
    try:
        stopped, peak = _follow(process, family, folder, time_limit)
    finally:
        _add_children(process, family)
        for member in family:
            with suppress(psutil.Error):
                member.kill()
        process.wait()
    if (folder / "outcome.json").exists():
        outcome = json.loads((folder / "outcome.json").read_text(encoding="utf-8"))
    else:
        last_line = ["", *log.read_text(errors="replace").strip().splitlines()][-1]
        outcome = stopped or {"condition": "error", "note": f"exit code {process.returncode}: {last_line}"}
    return outcome | ({"peak_gb": peak / 1e9} if peak else {})


def _follow(
    process: psutil.Popen, family: set[psutil.Process], folder: Path, time_limit: float | None
) -> tuple[dict[str, Any] | None, int]:
    """Wait for the end or a limit. Return why the run must stop, if it must, and its peak in bytes."""
    memory_limit = _MEMORY_SHARE * psutil.virtual_memory().available
    peak, samples, started = 0, 0, None
    while process.poll() is None:
        if (folder / "started").exists() and not (folder / "outcome.json").exists():
            started = started or time.monotonic()
            if samples % _SAMPLES_A_LISTING == 0:
                _add_children(process, family)
            samples += 1
            peak = max(peak, sum(map(_resident_bytes, family)))
            if time_limit is not None and time.monotonic() - started > time_limit:
                return {"condition": "over", "seconds": time_limit}, peak
            if peak > memory_limit:
                return {"condition": "out of memory"}, peak
        time.sleep(_SAMPLE_SECONDS)
    return None, peak


def _add_children(process: psutil.Process, family: set[psutil.Process]) -> None:
    with suppress(psutil.Error):
        family.update(process.children(recursive=True))


def _resident_bytes(process: psutil.Process) -> int:
    try:
        return process.memory_info().rss if process.is_running() else 0
    except psutil.Error:
        return 0
