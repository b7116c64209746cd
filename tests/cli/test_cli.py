import dataclasses
import inspect
import json
import logging
import signal
import socket
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pandas as pd
import pypsa
import pytest
import samples
import typer
from distributed import LocalCluster

import pypsa_benders
from pypsa_benders import cli
from pypsa_benders.cli import flags as cli_flags
from pypsa_benders.errors import InputError, SolverError

COMMAND = [sys.executable, "-m", "pypsa_benders"]
WINDS = {"calm": (0.2, 0.05, 0.1, 0.3), "windy": (0.9, 0.6, 0.8, 0.7)}


def two_years():
    n = samples.one_year()
    n.set_scenarios({"calm": 0.2, "windy": 0.8})
    n.generators_t.p_max_pu["calm", "wind"] = WINDS["calm"]
    return n


def optimum(n, **keywords):
    n.optimize(log_to_console=False, include_objective_constant=False, **keywords)
    return n.objective


def assert_matches(path, reference):
    result = pypsa_benders.load(path)
    assert result.lower_bound <= reference * (1 + 1e-7)
    assert reference * (1 - 1e-7) <= result.total_cost <= reference * (1 + 1e-3)


@pytest.fixture(autouse=True)
def offline():
    """PyPSA looks for a newer release of itself whenever it reads a file."""
    with pypsa.option_context("general.allow_network_requests", False):
        yield


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    two_years().export_to_netcdf(folder / "in.nc")
    for name, wind in WINDS.items():
        samples.one_year(wind).export_to_netcdf(folder / f"{name}.nc")
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(autouse=True)
def folder(files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, content in files.items():
        Path(name).write_bytes(content)
    return tmp_path


@pytest.fixture
def run(capfd):
    def run(line):
        capfd.readouterr()
        code = cli.main(line.split())
        return code, *capfd.readouterr()

    return run


def assert_one_line(error, cause):
    assert error.startswith("pypsa-benders: ")
    assert error.count("\n") == 1
    assert cause in error


@pytest.mark.long
def test_the_command_solves_and_reports_without_noise():
    line = "solve in.nc -o out.nc --report out.html --no-progress"
    done = subprocess.run([*COMMAND, *line.split()], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith("Optimal plan\n")
    assert done.stdout.endswith("Wrote out.nc and out.html.\n")
    assert_matches("out.nc", optimum(two_years()))
    assert pypsa.Network("out.nc").is_solved
    assert "<h1>Optimal plan</h1>" in Path("out.html").read_text()


def test_help_loads_no_heavy_library():
    script = """if True:
        import sys
        from pypsa_benders.cli import main
        for command in ([], ["solve"], ["evaluate"], ["report"], ["experiment"]):
            assert main([*command, "--help"]) == 0
        heavy = {"numpy", "pandas", "pypsa", "xarray", "distributed", "matplotlib", "sklearn"}
        sys.exit(", ".join(heavy & set(sys.modules)) or 0)
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "--time-limit" in done.stdout


def test_version(run):
    assert run("--version") == (0, f"pypsa-benders {version('pypsa-benders')}\n", "")


def test_every_keyword_that_text_can_express_has_a_flag():
    flags = {option.name for option in typer.main.get_command(cli.commands.app).commands["solve"].params}
    parameters = inspect.signature(pypsa_benders.solve).parameters.values()
    keywords = {parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY}
    assert keywords - flags <= {"client", "callback", "solver_options", "extra_functionality"}
    assert "gap" in keywords


def test_flags_become_keywords(run, monkeypatch):
    def solve(source, **keywords):
        calls.append((source, keywords))
        return result

    calls, result = [], samples.without_plan(samples.synthetic(2, rounds=2))
    monkeypatch.setattr(pypsa_benders, "solve", solve)
    run("solve in.nc -o out.nc")
    run(
        "solve calm.nc windy.nc -o out.nc --gap 0 --surrogate None --regularization box --blocks 4 --seed 0 "
        "--weights calm=1,windy=3 --first-month 7 --worker-memory 2GB --transmission-losses --no-progress "
        "--solver-option presolve=off --solver-option threads=1 --keyword meshed_thresholds=[5,9]"
    )
    assert calls[0] == (Path("in.nc"), {"client": None, "progress": True})
    assert calls[1][0] == [Path("calm.nc"), Path("windy.nc")]
    assert calls[1][1] == {
        "client": None,
        "progress": False,
        "gap": 0,
        "surrogate": None,
        "regularization": "box",
        "blocks": 4,
        "seed": 0,
        "weights": {"calm": 1, "windy": 3},
        "split_years": 7,
        "worker_memory": "2GB",
        "transmission_losses": True,
        "solver_options": {"presolve": "off", "threads": 1},
        "meshed_thresholds": [5, 9],
    }


@pytest.mark.long
def test_one_file_a_year_with_weights(run):
    assert run("solve calm.nc windy.nc -o out.nc --weights 0.2,0.8")[0] == 0
    assert_matches("out.nc", optimum(two_years()))


@pytest.mark.slow
def test_cvar_and_a_range_of_snapshots(run):
    assert run("solve in.nc -o out.nc --cvar 0.9,0.5 --snapshots 2030-01-02..")[0] == 0
    n = two_years()
    n.set_risk_preference(alpha=0.9, omega=0.5)
    assert_matches("out.nc", optimum(n, snapshots=n.snapshots[2:]))


@pytest.mark.parametrize(
    ("text", "positions"),
    [
        ("1:3", [1, 2]),
        (":1", [0]),
        ("-1:", [3]),
        ("..2030-01-01", [0, 1]),
        ("2030-01-01T12..2030-01", [1, 2, 3]),
    ],
)
def test_ranges_of_snapshots(text, positions):
    times = pd.date_range("2030-01-01", periods=4, freq="12h")
    for snapshots in (times, pd.MultiIndex.from_arrays([[2030, 2030, 2040, 2040], times])):
        assert cli_flags.snapshots_from(text, snapshots).equals(snapshots[positions])


@pytest.mark.parametrize("text", ["3", "a:b", "9:", "2031..", "soon..later", "1:2:3"])
def test_bad_ranges_of_snapshots(text):
    with pytest.raises(InputError, match="--snapshots"):
        cli_flags.snapshots_from(text, pd.date_range("2030-01-01", periods=4))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solv", "No such command"),
        ("solve in.nc", "--output"),
        ("solve in.nc -o out.nc --gap small", "--gap"),
        ("solve in.nc -o out.nc --gapp 1", "--gapp"),
        ("solve in.nc -o out.nc --gap -1", "gap"),
        ("solve in.nc -o out.nc --surrogate oracle", "oracle"),
        ("solve in.nc -o out.nc --blocks many", "blocks"),
        ("solve in.nc -o out.nc --solver-option threads", "NAME=VALUE"),
        ("solve in.nc -o out.nc --gap 0.1 --keyword gap=1", "cannot set gap"),
        ("solve in.nc -o out.nc --cvar 2,1", "ALPHA"),
        ("solve calm.nc -o out.nc --cvar 0.5,1", "scenarios"),
        ("solve calm.nc windy.nc -o out.nc --weights a,b", "--weights"),
        ("solve missing.nc -o out.nc", "missing.nc"),
        ("solve empty.nc -o out.nc", "empty.nc"),
        ("report in.nc", "holds no result"),
        ("report .", "folder"),
        ("report in.nc -o in.nc", "overwrite the input"),
        ("evaluate in.nc calm.nc -o calm.nc", "overwrite the input"),
        ("evaluate in.nc calm.nc -o windy.nc", "CSV"),
        ("experiment", "--help"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(run, folder, files, line, cause):
    Path("empty.nc").touch()
    code, output, error = run(line)
    assert (code, output) == (2, "")
    assert_one_line(error, cause)
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == {**files, "empty.nc": b""}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-o nowhere/out.nc", "no folder"),
        ("-o out.nc --report nowhere/out.html", "no folder"),
        ("-o out.nc --checkpoint nowhere/run", "no folder"),
        ("-o .", "a folder"),
        ("-o out.txt", "ends in .nc"),
        ("-o ./in.nc", "overwrite the input"),
        ("-o link.nc", "overwrite the input"),
        ("-o out.nc --report in.nc", "overwrite the input"),
        ("-o out.nc --report tables/buses.csv", "overwrite the input"),
        ("-o out.nc --checkpoint out.nc", "the same file"),
    ],
)
def test_output_paths_are_checked_before_the_solve(run, monkeypatch, flags, cause):
    monkeypatch.setattr(pypsa_benders, "solve", lambda *_, **__: pytest.fail("The solve started."))
    Path("link.nc").symlink_to("in.nc")
    Path("tables").mkdir()
    code, _, error = run(f"solve in.nc tables {flags}")
    assert code == 2
    assert_one_line(error, cause)


def test_an_early_stop_writes_the_best_plan(run):
    code, output, _ = run("solve in.nc -o out.nc --max-iterations 1 --gap 1e-9")
    assert code == 3
    assert "best plan so far" in output
    assert pypsa_benders.load("out.nc").condition == "iteration_limit"
    assert pypsa.Network("out.nc").is_solved


def test_a_stop_before_any_plan_has_its_own_code(run):
    code, _, error = run("solve in.nc -o out.nc --time-limit 1e-9 --no-progress")
    assert code == 7
    assert_one_line(error, "no plan")
    assert not Path("out.nc").exists()


@pytest.mark.long
def test_an_infeasible_network_gets_a_report_and_leaves_the_old_output(run):
    n = two_years()
    n.generators_t.p_max_pu["calm", "wind"] = 0.0
    n.generators_t.p_max_pu["windy", "wind"] = 0.5
    n.generators.loc[(slice(None), ["gas", "shedding"]), "p_max_pu"] = 0.0
    n.export_to_netcdf("dark.nc")
    Path("out.nc").write_text("old")
    code, _, error = run("solve dark.nc -o out.nc --report out.html --no-progress")
    assert code == 4
    assert_one_line(error, "calm")
    assert Path("out.nc").read_text() == "old"
    assert "Infeasible: no plan" in Path("out.html").read_text()


def test_an_unsupported_feature_is_named(run):
    n = samples.one_year()
    n.add("Generator", "coal", bus="town", p_nom=50, p_min_pu=0.4, committable=True, marginal_cost=9)
    n.export_to_netcdf("coal.nc")
    code, _, error = run("solve coal.nc -o out.nc --no-progress")
    assert code == 5
    assert_one_line(error, "linearized_unit_commitment")


@pytest.mark.parametrize("with_plan", [True, False])
def test_a_solver_failure_writes_the_plan_that_it_carries(run, monkeypatch, with_plan):
    def fail(*_, **__):
        raise SolverError("HiGHS failed\non 'dry'.", result if with_plan else None)

    result = dataclasses.replace(samples.solved(), condition="error")
    monkeypatch.setattr(pypsa_benders, "solve", fail)
    code, _, error = run("solve in.nc -o out.nc")
    assert code == 6
    assert_one_line(error, "HiGHS failed on 'dry'.")
    assert Path("out.nc").exists() == with_plan


def test_an_unexpected_error_shows_its_traceback_only_on_request(run, monkeypatch):
    monkeypatch.setattr(pypsa_benders, "solve", lambda *_, **__: 1 / 0)
    root = logging.getLogger()
    before = root.level, list(root.handlers)
    code, _, error = run("solve in.nc -o out.nc")
    assert code == 1
    assert_one_line(error, "ZeroDivisionError")
    assert "Traceback" in run("solve in.nc -o out.nc --verbose")[2]
    assert (root.level, root.handlers) == before


def test_ctrl_c_outside_the_solve_is_one_line(run, monkeypatch):
    monkeypatch.setattr(cli.commands, "_source", lambda *_: signal.raise_signal(signal.SIGINT))
    assert run("solve in.nc -o out.nc") == (130, "", "pypsa-benders: Interrupted.\n")


@pytest.mark.long
def test_a_cluster_does_the_work_and_stays_up(run):
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        Path("cluster.json").write_text(json.dumps({"address": cluster.scheduler_address}))
        assert run("solve in.nc -o out.nc --scheduler cluster.json")[0] == 0
        (worker,) = cluster.workers.values()
        assert worker.state.executed_count > 0
        assert len(cluster.scheduler.workers) == 1
    assert pypsa_benders.load("out.nc").condition == "optimal"


def test_an_unreachable_scheduler_is_named(run, monkeypatch):
    monkeypatch.setattr("pypsa_benders.execution.connect.CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        for scheduler in (address, "missing.json", ""):
            code, _, error = run(f"solve in.nc -o out.nc --scheduler={scheduler}")
            assert code == 2
            assert_one_line(error, f"Cannot reach the Dask scheduler '{scheduler}'")


@pytest.mark.long
def test_report_of_a_saved_result(run):
    samples.solved().save("plan.nc")
    assert run("report plan.nc") == (0, "Wrote plan.html.\n", "")
    assert "dry" in Path("plan.html").read_text()


@pytest.mark.slow
def test_evaluate_writes_a_table_and_names_a_year_that_the_plan_cannot_serve(run):
    result = samples.solved()
    result.save("plan.nc")
    Path("calm.nc").rename("=calm.nc")
    code, output, _ = run("evaluate plan.nc =calm.nc windy.nc -o years.csv")
    assert code == 0
    assert "windy" in output
    table = pd.read_csv("years.csv", index_col=0)
    assert list(table.index) == ["'=calm", "windy"]
    assert table.at["'=calm", "operating_cost"] == pytest.approx(
        result.scenario_costs.at["dry", "operating_cost"], rel=1e-3
    )

    n = samples.one_year()
    n.loads_t.p_set *= 1000
    n.export_to_netcdf("crowded.nc")
    code, _, error = run("evaluate plan.nc crowded.nc windy.nc")
    assert code == 4
    assert_one_line(error, "cannot serve crowded.")
