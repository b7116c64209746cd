"""Full disks, rival runs, signals and files of other kinds cost neither a plan nor a file."""

import errno
import logging
import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from audit import solve
from small_networks import plain, stochastic

import pypsa_benders
from pypsa_benders import InputError
from pypsa_benders.cli import main


@pytest.fixture(scope="module")
def result():
    return solve(stochastic())


@pytest.fixture
def _full_disk(monkeypatch):
    def fail(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fail)


@pytest.mark.long
@pytest.mark.usefixtures("_full_disk")
def test_on_a_full_disk_the_run_goes_on_and_each_error_names_its_path(tmp_path, caplog):
    with caplog.at_level(logging.WARNING):
        result = solve(stochastic(), checkpoint=tmp_path / "run")
    assert result == ("ok", "optimal")
    assert caplog.text.count(f"Cannot write {tmp_path / 'run'}: No space left") == 1
    for write, name in ((result.save, "plan.nc"), (result.report, "plan.html")):
        with pytest.raises(InputError, match=f"{name}: No space left"):
            write(tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.long
def test_a_run_that_finds_its_checkpoint_taken_saves_beside_it(tmp_path, caplog):
    path, theirs = tmp_path / "run", []

    def rival(row):
        if row.iteration == 2:
            path.unlink()
            solve(plain(), checkpoint=path)
            theirs.append(path.read_bytes())

    ours = solve(stochastic(), checkpoint=path, callback=rival, gap=1e-6)
    assert [path.read_bytes()] == theirs
    (beside,) = set(tmp_path.iterdir()) - {path}
    assert str(beside) in caplog.text
    assert len(solve(stochastic(), checkpoint=beside).solves) == len(ours.solves)


@pytest.mark.long
def test_no_file_of_another_kind_is_replaced(result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result.save("plan.nc")
    result.save("other.nc")
    result.report("page.html")
    pd.Series([1.0], name="wind").to_xarray().to_netcdf("weather.nc")
    (tmp_path / "script.py").write_text("print()")
    (tmp_path / "page.nc").write_bytes((tmp_path / "page.html").read_bytes())
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for line in [
        *(f"report plan.nc -o {name}" for name in ("other.nc", "script.py")),
        *(f"solve plan.nc -o {name}" for name in ("weather.nc", "page.nc")),
        *(f"solve plan.nc -o new.nc {flag} other.nc" for flag in ("--report", "--checkpoint")),
        "solve plan.nc -o new.nc --keyword log_fn=other.nc",
        *(f"evaluate plan.nc other.nc -o {name}" for name in ("page.html", "script.py")),
    ]:
        assert main(line.split()) == 2, line
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    assert main(["report", "plan.nc", "-o", "page.html"]) == 0


SIGNALLED = """
import os, signal, sys
from pypsa_benders.cli import main
import pypsa_benders

sync = os.fsync
os.fsync = lambda descriptor: (os.kill(os.getpid(), signal.SIGTERM), sync(descriptor))
assert main("solve in.nc -o out.nc --report out.html".split()) == 0
pypsa_benders.load("out.nc").save("again.nc")
sys.exit("The signal was lost.")
"""


@pytest.mark.long
def test_sigterm_while_writing_leaves_the_output_and_no_temporary_file(tmp_path):
    plain().export_to_netcdf(tmp_path / "in.nc")
    assert subprocess.run([sys.executable, "-c", SIGNALLED], cwd=tmp_path).returncode == -signal.SIGTERM
    assert {path.name for path in tmp_path.iterdir()} == {"in.nc", "out.nc", "out.html", "again.nc"}
    assert pypsa_benders.load(tmp_path / "again.nc").condition == "optimal"


def test_any_notes_of_the_user_are_saved_and_stay_as_they_were(tmp_path):
    n = plain()
    n.generators["remark"] = pd.Series([True, np.nan, "new", (1, 2)], n.generators.index, dtype=object)
    n.buses["zone"] = pd.Categorical(["north", "south"])
    n.meta = {"year": np.int64(2030), "shares": np.array([0.5]), ("a", 1): {tmp_path}}
    solve(n).save(tmp_path / "plan.nc")
    loaded = pypsa_benders.load(tmp_path / "plan.nc").network
    assert loaded.generators.remark.tolist() == ["True", "", "new", "(1, 2)"]
    assert loaded.buses.zone.tolist() == ["north", "south"]
    assert loaded.meta == {"year": 2030, "shares": [0.5], "('a', 1)": [str(tmp_path)]}
    assert n.generators.remark.iloc[0] is True
    assert isinstance(n.meta["year"], np.int64)
