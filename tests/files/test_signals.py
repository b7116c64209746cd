"""Ctrl-C stops one run. SIGTERM stops a run, and then the program when it asks for the next."""

import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import small_networks as nets

import pypsa_benders
from pypsa_benders.files import signals


@pytest.fixture(autouse=True)
def _as_in_a_new_process(monkeypatch):
    monkeypatch.setattr(signals, "_sigterm", signals._Sigterm())
    before = signal.signal(signal.SIGTERM, signal.SIG_DFL)
    yield
    signal.signal(signal.SIGTERM, before)


def run(sending=None):
    """The signals that a run is told of."""
    seen = []
    with signals.caught(seen.append):
        if sending is not None:
            signal.raise_signal(sending)
    return seen


def test_ctrl_c_leaves_later_runs_alone():
    assert run(signal.SIGINT) == [signal.SIGINT]
    assert run() == []


@pytest.mark.parametrize("name", ["solve", "sweep", "evaluate", "train"])
def test_after_sigterm_no_call_starts_to_work(name):
    assert run(signal.SIGTERM) == [signal.SIGTERM]
    arguments = [None, None] if name == "evaluate" else [None]
    for _ in range(2):
        with pytest.raises(SystemExit, match="143"):
            getattr(pypsa_benders, name)(*arguments)


def test_the_later_parts_of_a_run_and_other_threads_begin_stopped():
    with signals.caught(print):
        run(signal.SIGTERM)
        assert run() == [signal.SIGTERM]
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(run).result() == [signal.SIGTERM]


def test_the_programs_own_handler_gets_the_signal_once_and_decides():
    handled = []
    signal.signal(signal.SIGTERM, lambda number, frame: handled.append(number))
    run(signal.SIGTERM)
    assert handled == []
    assert run() == [signal.SIGTERM]
    assert run() == []
    assert handled == [signal.SIGTERM]


def test_a_program_can_choose_to_go_on():
    run(signal.SIGTERM)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    assert run() == []


LOOP = """
import signal
import pypsa_benders, small_networks as nets

def terminate(row):
    if row.gap < float("inf"):
        signal.raise_signal(signal.SIGTERM)

for number in range(3):
    result = pypsa_benders.solve(nets.stochastic(), method="cuts", gap=1e-9, callback=terminate, progress=False)
    result.save(f"{number}.nc")
"""


@pytest.mark.long
def test_a_loop_of_solves_saves_the_stopped_run_and_ends(tmp_path):
    script = f"import sys; sys.path.append({str(Path(nets.__file__).parent)!r})\n{LOOP}"
    ended = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert ended.returncode == 143
    assert "has received SIGTERM" in ended.stderr
    assert [path.name for path in tmp_path.glob("*.nc")] == ["0.nc"]
    assert tuple(pypsa_benders.load(tmp_path / "0.nc")) == ("ok", "user_interrupt")
