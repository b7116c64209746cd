import json
from pathlib import Path

import pandas as pd
import pytest
import samples

import pypsa_benders
from pypsa_benders import cli


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    samples.one_year().export_to_netcdf("base.nc")

    def run(line):
        capfd.readouterr()
        return cli.main([*line.split(), "--no-progress"]), *capfd.readouterr()

    return run


@pytest.mark.long
def test_a_sweep_its_alternatives_and_a_warm_start(run):
    short = samples.one_year()
    short.generators[["p_nom", "p_nom_max"]] = 1.0
    short.export_to_netcdf("short.nc")
    code, answer, _ = run("sweep base.nc @short=short.nc -o runs")
    assert (code, answer.endswith("Wrote runs.\n")) == (4, True)
    assert {path.name for path in Path("runs").iterdir()} == {"base.nc", "@short.nc", "table.csv", "chart.png"}
    table = pd.read_csv("runs/table.csv", index_col=0)
    assert table["condition"].to_dict() == {"base": "optimal", "'@short": "infeasible"}
    assert run("sweep base.nc -o runs")[0] == 0

    Path("aims.json").write_text(json.dumps({"no gas": {"Generator": {"p_nom": {"gas": 1}}}}))
    assert run("alternatives runs/base.nc --objectives aims.json --slack 0.1 -o near")[0] == 0
    plan = pypsa_benders.load("near/no gas.nc")
    assert plan.total_cost <= 1.1 * table.loc["base", "total_cost"] * (1 + 1e-12)
    assert pd.read_csv("near/table.csv")["objective"].tolist() == pytest.approx([plan.objective])

    code, answer, _ = run("solve base.nc -o again.nc --start runs/base.nc")
    assert (code, "Reused from the start" in answer) == (0, True)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("sweep base.nc base.nc -o runs", "Two variants are named 'base'"),
        ("sweep base.nc -o .", "would overwrite"),
        ("sweep absent.nc -o runs", "no such file"),
        ("alternatives base.nc -o near", "holds no result"),
        ("alternatives base.nc -o near --objectives base.nc", "not JSON"),
        ("solve base.nc -o out.nc --start absent.nc", "Cannot read the start"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(run, line, cause):
    code, _, error = run(line)
    assert (code, error.count("\n"), cause in error) == (2, 1, True), error
    assert [path.name for path in Path().iterdir()] == ["base.nc"]
