import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

from pypsa_benders.cli import experiments as commands
from pypsa_benders.cli import main
from pypsa_benders.errors import InputError
from pypsa_benders.experiments.grid import runs
from pypsa_benders.experiments.markdown import as_markdown
from pypsa_benders.experiments.sources import parse_years, years_label
from pypsa_benders.experiments.studies import accuracy, figures, spread
from pypsa_benders.experiments.studies import paper as studies
from pypsa_benders.priority.surrogates import Lasso, Nearest


def experiment(*arguments):
    return CliRunner().invoke(commands.app, list(map(str, arguments)), catch_exceptions=False).output


@pytest.mark.long
def test_each_study_writes_its_files_and_shares_runs(one_bus, tmp_path, monkeypatch):
    monkeypatch.setattr(accuracy, "surrogates_to_compare", lambda: {"nearest": Nearest()})
    monkeypatch.setattr(accuracy, "FIRST_TRAINING", 2)
    common = ["--network", one_bus.spec, "--years", 2, "--output", tmp_path]
    stored = []
    for name, *flags in (
        ["prioritization", "--only", "standard,perfect"],
        ["accuracy"],
        ["sequential", "--only", "standard,perfect"],
        ["parallel", "--workers", 1, "--only", "dynamic"],
        ["methods", "--only", "all-box"],
    ):
        printed = experiment(name, *common, *flags)
        assert (tmp_path / f"{name}.md").read_text() in printed
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        data = runs.load(tmp_path / f"{name}.nc")
        if name == "accuracy":
            assert np.isfinite(data.mean_squared_error.sel(part="A")).all()
        else:
            assert (data.condition == "optimal").all()
        stored.append(len(list((tmp_path / "runs").iterdir())))
    assert stored == [2, 2, 2, 3, 4]

    # The replay must pair each candidate with its own costs, which this network lets us compute by hand.
    candidates, costs = accuracy.observations(runs.load(tmp_path / "accuracy-run.nc").squeeze(runs.GRID))
    n = one_bus(2)
    for year, exact in zip(n.scenarios, costs.T, strict=True):
        shortage = np.maximum(100 - n.generators_t.p_max_pu[year].to_numpy() @ candidates.T, 0)
        np.testing.assert_allclose(accuracy.COST_UNIT * exact, 300 * shortage.sum(axis=0), rtol=1e-5, atol=1e-2)


@pytest.mark.parametrize("name", studies.STUDIES)
def test_each_study_has_a_command_that_runs_it(name, monkeypatch):
    monkeypatch.setattr(studies, "run_study", lambda name, *_, **__: ran.append(name))
    ran = []
    assert (main(["experiment", name]), ran) == (0, [name])


def test_the_replay_tests_only_on_later_iterations():
    candidates = np.arange(24.0)[:, None]
    costs = np.column_stack([candidates[:, 0], 3 * candidates[:, 0]])
    surrogates = {"nearest": Nearest(), "line": Lasso(alpha=1e-9)}
    replayed = accuracy.replay(candidates, costs, surrogates)
    error = replayed.mean_squared_error
    # Trained on 0 to 21, the neighbour of 22 and 23 is 21.
    assert error.sel(part="A", surrogate="nearest", trained_until=22) == np.mean([1, 4, 9, 36])
    assert error.sel(part="A", surrogate="line").max() < 1e-6
    assert error.sel(part="B").dropna("trained_until").trained_until.to_numpy().tolist() == [20, 21, 22]
    assert accuracy.accuracy_table(replayed).loc["line", "A: correlation"] == pytest.approx(1)
    assert len(figures.errors(replayed).axes[0].lines) == 2
    with pytest.raises(InputError, match="11 fully solved"):
        accuracy.replay(candidates[:11], costs[:11], surrogates)


def test_savings_count_against_the_best_baseline_that_converged():
    solves = {"all-a": [100, 300, 200], "all-b": [80] * 3, "all-c": [10] * 3, "clever": [40, 60, 500]}
    cells = {
        (name, "4", seed): xr.Dataset(
            {"condition": "time_limit" if name == "all-c" else "optimal", "hidden_solves": 0.0, "gap": 1e-3}
            | dict.fromkeys(("solves", "iterations", "seconds"), float(count))
        )
        for name, counts in solves.items()
        for seed, count in enumerate(counts)
    }
    grid = runs.as_grid(cells, {"setting": list(solves), "years": ["4"], "seed": [0, 1, 2]})
    table = studies.summary(grid, timed=True)
    assert table["solves against baseline"].tolist() == ["+150 %", "+0 %", "", "-25 %"]
    assert [bool(bar.get_hatch()) for bar in figures.by_years(grid).axes[0].patches] == [0, 0, 1, 0]


def test_policies_are_compared_run_by_run():
    solves = {"all-a": [200, 400, 300], "all-b": [400, 200, 10], "adaptive": [100, 100, 150], "new": [80, 110, 150]}
    cells = {
        (name, str(years), 0): xr.Dataset({"condition": "optimal" if count > 10 else "error", "solves": float(count)})
        for name, counts in solves.items()
        for years, count in enumerate(counts)
    }
    grid = runs.as_grid(cells, {"setting": list(solves), "years": ["0", "1", "2"], "seed": [0]})
    table = spread.spread_table(grid)
    assert table.loc["new"].tolist() == ["3 of 3", 110, "80 to 150", "-50 % (-60 to -45)", "+0 % (-20 to +10)"]
    assert table.loc["all-b", "optimal"] == "2 of 3"
    assert spread.spread_figure(grid).axes[0].lines[1].get_xdata().tolist() == [300, 300, 100, 110]


def test_names_stay_text_in_a_table():
    table = pd.DataFrame({"x": [np.nan]}, pd.Index(["<b>|\n"], name="name"))
    assert as_markdown(table).splitlines()[2] == r"| \<b\>\|  |     |"


def test_years_survive_their_label():
    years = [4, [2009, 2013], [2016]]
    assert parse_years(",".join(map(years_label, years))) == years


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--years", "four"], "--years needs"),
        (["--only", "best"], "no setting 'best'"),
        (["--network", "absent.nc"], "no network absent.nc"),
        (["--network", "absent.nc", "--hours", 3], "cannot change"),
        (["--network", "absent.nc", "--weather", "w.nc"], "Only the case study"),
        (["--network", "absent.py:build"], "no file absent.py"),
        (["--network", f"{__file__}:absent"], "no function 'absent'"),
        (["--network", f"{__file__}:years_label"], "two arguments"),
        (["--network", __file__], "Name the function"),
        (["--scheduler", " "], "address is empty"),
    ],
)
def test_bad_flags_are_named(tmp_path, flags, cause):
    with pytest.raises(InputError, match=cause):
        experiment("sequential", "--output", tmp_path, *flags)


def test_the_commands_import_nothing_heavy():
    code = "import sys, pypsa_benders.cli.experiments; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"pypsa", "pandas", "xarray", "matplotlib", "distributed"} & set(loaded.split())
