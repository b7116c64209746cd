import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import pypsa_benders

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("name", "shown"),
    [("quick_start", "Generator"), ("one_file_a_year", "synthetic-3"), ("own_surrogate", "optimal after")],
)
def test_scripts(name, shown, capsys):
    runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    printed = capsys.readouterr()
    assert shown in printed.out
    assert "optimal: " in printed.err


def test_the_cluster_script():
    done = subprocess.run([sys.executable, EXAMPLES / "dask_cluster.py"], capture_output=True, text=True, check=True)
    assert done.stdout.startswith("optimal")
    assert done.stdout.count("tcp://127.0.0.1") == 2


def test_the_snakemake_rule(tmp_path):
    pytest.importorskip("snakemake")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = [sys.executable, "-m", "snakemake", "--snakefile", EXAMPLES / "Snakefile", "--cores", "2"]
    subprocess.run(command, env=os.environ | {"PATH": path, "XDG_CACHE_HOME": str(tmp_path)}, check=True)
    assert pypsa_benders.load("results/plan.nc").condition == "optimal"
    assert {each.name for each in Path("results").iterdir()} == {"plan.nc", "plan.html"}
