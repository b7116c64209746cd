import importlib
import shutil
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from distributed import Client
from policies import TakingTurns

import pypsa_benders
from pypsa_benders.errors import InputError
from pypsa_benders.experiments import run_grid
from pypsa_benders.experiments.grid import running, runs
from pypsa_benders.experiments.grid.identity import digest, network_digest
from pypsa_benders.experiments.studies.paper import utilisation
from pypsa_benders.priority.surrogates import InverseDistance

ALL = {"surrogate": None, "blocks": 1, "schedule": "sequential"}
SETTINGS = {"all": ALL, "short": ALL | {"surrogate": "nearest", "max_iterations": 2}}


@pytest.fixture(scope="module")
def finished(one_bus, tmp_path_factory):
    output = tmp_path_factory.mktemp("grid") / "grid.nc"
    return run_grid(one_bus, SETTINGS, [2], output), output


@pytest.fixture
def output(finished, tmp_path):
    """A copy of the finished grid's folder."""
    return shutil.copytree(finished[1].parent, tmp_path / "results") / "grid.nc"


@pytest.fixture
def solved(monkeypatch):
    """The keywords of each run that takes place in this process."""
    calls, run_once = [], runs.run_once

    def counted(network, keywords, report=None):
        calls.append(keywords)
        return run_once(network, keywords, report)

    monkeypatch.setattr(runs, "run_once", counted)
    return calls


def test_a_grid_holds_what_each_run_did(finished, one_bus):
    grid, output = finished
    n = one_bus(2)
    n.optimize(include_objective_constant=False, log_to_console=False)
    assert grid.condition.to_numpy().ravel().tolist() == ["optimal", "iteration_limit"]
    run = grid.sel(setting="all", years="2", seed=0)
    assert run.lower_bound <= n.objective * (1 + 1e-7)
    assert run.total_cost == pytest.approx(n.objective, rel=1.001e-3)
    assert (grid.solve_seconds.count("solve") == grid.solves).all()
    assert (grid.history_iteration.count("round") == grid.iterations).all()
    assert run.scenario_name.to_numpy().tolist() == ["0", "1"]
    assert run.candidates.sizes["variable"] == 4
    last = run.candidates.dropna("round", how="all")[-1].sel(variable="Generator-p_nom north")
    assert last == pytest.approx(n.generators.p_nom_opt["0", "north"], rel=0.2)
    stored = xr.load_dataset(output)
    xr.testing.assert_equal(stored, grid)
    assert stored.attrs["format_version"] == 1


def test_a_restart_and_another_grid_repeat_no_run(finished, one_bus, output, solved):
    xr.testing.assert_equal(run_grid(one_bus, SETTINGS, [2], output), finished[0])
    renamed = {"other name": ALL | {"time_limit": 1e4}}
    other = run_grid(one_bus, renamed, [[0, 1]], output.with_name("other.nc"), timed=True)
    assert other.seconds.item() == finished[0].seconds.sel(setting="all").item()
    assert solved == []


@pytest.mark.slow
def test_a_name_with_new_keywords_is_run_anew(one_bus, output, solved):
    swapped = {"all": ALL | {"max_iterations": 1}, "short": SETTINGS["short"] | {"max_iterations": 3}}
    grid = run_grid(one_bus, swapped, [2], output)
    assert grid.iterations.to_numpy().ravel().tolist() == [1, 3]
    assert run_grid(one_bus, SETTINGS, [2], output).condition[0].item() == "optimal"
    assert len(solved) == 2


def test_a_changed_network_is_run_anew(finished, one_bus, output):
    def dearer(years):
        n = one_bus(years)
        n.generators["capital_cost"] *= 2
        return n

    grid = run_grid(dearer, {"all": ALL}, [2], output)
    assert grid.lower_bound.item() > finished[0].total_cost.sel(setting="all").item()


def test_digests_see_every_table_and_an_objects_settings(one_bus):
    networks = [one_bus(2) for _ in range(6)]
    networks[2].generators_t.p_max_pu.iloc[7, 1] += 1e-9
    networks[3].snapshot_weightings.iloc[0, 0] = 2
    networks[4].scenario_weightings.iloc[:, 0] = [0.4, 0.6]
    networks[5].set_risk_preference(0.5, 0.5)
    digests = [network_digest(n) for n in networks]
    assert digests[0] == digests[1]
    assert len(set(digests)) == 5
    assert digest(InverseDistance(power=2)) == digest(InverseDistance(power=2)) != digest(InverseDistance())


def test_an_interrupted_run_stops_the_grid_and_is_not_kept(one_bus, tmp_path, monkeypatch):
    def interrupt(record):
        raise KeyboardInterrupt

    solve = pypsa_benders.solve
    monkeypatch.setattr(pypsa_benders, "solve", lambda n, **given: solve(n, **given | {"callback": interrupt}))
    with pytest.raises(KeyboardInterrupt):
        run_grid(one_bus, SETTINGS, [3], tmp_path / "grid.nc")
    assert list((tmp_path / "runs").iterdir()) == []


@pytest.mark.slow
def test_local_workers_give_the_same_runs_but_no_times(finished, one_bus, tmp_path):
    grid = run_grid(one_bus, SETTINGS, [2], tmp_path / "grid.nc", workers=2)
    np.testing.assert_allclose(grid.total_cost, finished[0].total_cost)
    assert grid.overlapped.all()
    timed = run_grid(one_bus, {"short": SETTINGS["short"]}, [2], tmp_path / "timed.nc", timed=True)
    assert not timed.overlapped.any()


@pytest.mark.slow
def test_a_users_cluster_runs_the_grid_and_stays_open(finished, one_bus, tmp_path):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, threads_per_worker=1, set_as_default=False, **local) as client:
        grid = run_grid(one_bus, {"all": ALL}, [2], tmp_path / "grid.nc", client=client)
        assert client.submit(abs, -1).result() == 1
    assert grid.overlapped.all()
    assert grid.solves.item() == finished[0].solves.sel(setting="all").item()


def test_files_that_are_not_ours_are_left_alone(one_bus, output):
    text, foreign, later = (output.with_name(f"{name}.nc") for name in ("text", "foreign", "later"))
    text.write_text("notes")
    xr.Dataset({"a": 1}).to_netcdf(foreign)
    xr.load_dataset(output).assign_attrs(format_version=2).to_netcdf(later)
    for path, cause in ((text, "not a netCDF"), (foreign, "left alone"), (later, "later release")):
        before = path.read_bytes()
        with pytest.raises(InputError, match=cause):
            run_grid(one_bus, SETTINGS, [2], path)
        assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"settings": {}}, "at least one entry for setting"),
        ({"years": [2, 2]}, "none twice"),
        ({"settings": {"a": "nearest"}}, "map names to keywords"),
        ({"settings": {"a": {"seed": 1}}}, "keyword seed"),
        ({"workers": 0}, "workers"),
        ({"build": lambda years: None}, "not a pypsa.Network"),
    ],
)
def test_a_bad_grid_is_named(one_bus, tmp_path, change, cause):
    with pytest.raises(InputError, match=cause):
        run_grid(**{"build": one_bus, "settings": SETTINGS, "years": [2], "output": tmp_path / "g.nc"} | change)


def test_each_run_gets_its_own_copy_of_a_policy(one_bus, tmp_path, solved):
    policy = TakingTurns()
    for _ in range(2):
        grid = run_grid(one_bus, {"own": {"surrogate": policy}}, [3], tmp_path / "grid.nc")
    assert (grid.condition.item(), len(solved), policy.outcomes) == ("optimal", 1, [])
    assert grid.solve_scenario.to_numpy().ravel()[3:6].tolist() == [0, 1, 2]


def test_runs_with_other_assets_keep_their_own_names():
    named = [xr.Dataset({"variable_kind": ("variable", ["G"]), "variable_name": ("variable", [x])}) for x in "ab"]
    labels = {"setting": ["s"], "years": ["1", "2"], "seed": [0]}
    grid = runs.as_grid({("s", "1", 0): named[0], ("s", "2", 0): named[1]}, labels)
    assert "variable" not in grid.coords
    assert grid.variable_name.to_numpy().ravel().tolist() == ["a", "b"]
    old = xr.Dataset({"candidates": (("round", "variable"), [[1.0]])})
    assert runs.as_grid({("s", "1", 0): named[0], ("s", "2", 0): old}, labels)["variable"].item() == "G a"


def test_a_changed_policy_file_is_another_setting(tmp_path, monkeypatch):
    source = "def factor():\n    return {}\n\n\nclass Mine:\n    def choose(self, features):\n        return factor()\n"
    (tmp_path / "my_policy.py").write_text(source.format(0))
    monkeypatch.syspath_prepend(tmp_path)
    policy = importlib.import_module("my_policy").Mine()
    before = digest(policy)
    (tmp_path / "my_policy.py").write_text(source.format("1 + 1"))
    assert digest(policy) != before

    shipped = running.shipped_policy()
    before = digest(running._what_shapes_a_run({"surrogate": "learned"}))
    assert digest(running._what_shapes_a_run({"surrogate": "learned"})) == before
    retrained = replace(shipped, weights=shipped.weights | {"habits": shipped.weights["habits"] + 0.1})
    monkeypatch.setattr(running, "shipped_policy", lambda: retrained)
    assert digest(running._what_shapes_a_run({"surrogate": "learned"})) != before


def test_years_beyond_the_workers_run_on_simulated_ones(one_bus, tmp_path, capsys):
    settings = {"synchronous": {"preset": "paper", "surrogate": None, "schedule": "synchronous"}}
    grid = run_grid(one_bus, settings, [3], tmp_path / "grid.nc", workers=1, worker_a_year=True)
    run = grid.squeeze(runs.GRID)
    assert (run.condition, run.workers, run.simulated) == ("optimal", 3, 1)
    # On the simulated clock, the second year starts before the first has ended.
    assert run.solve_start[1] < run.solve_start[0] + run.solve_seconds[0]
    table = utilisation(grid)
    assert table["workers"].item() == "3 simulated"
    assert 0 < table["idle, %"].item() < 100
    assert "synchronous, years 3, seed 0: solves     3" in capsys.readouterr().err
