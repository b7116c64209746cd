import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
import xarray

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


@pytest.mark.slow
def test_the_cluster_script():
    done = subprocess.run([sys.executable, EXAMPLES / "dask_cluster.py"], capture_output=True, text=True, check=True)
    assert done.stdout.startswith("optimal")
    assert done.stdout.count("tcp://127.0.0.1") == 2


@pytest.mark.slow
def test_the_snakemake_rule(tmp_path):
    pytest.importorskip("snakemake")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = [sys.executable, "-m", "snakemake", "--snakefile", EXAMPLES / "Snakefile", "--cores", "2"]
    subprocess.run(command, env=os.environ | {"PATH": path, "XDG_CACHE_HOME": str(tmp_path)}, check=True)
    assert pypsa_benders.load("results/plan.nc").condition == "optimal"
    assert {each.name for each in Path("results").iterdir()} == {"plan.nc", "plan.html"}


@pytest.mark.slow
def test_the_demo():
    done = subprocess.run([sys.executable, EXAMPLES / "demo.py"], capture_output=True, text=True, check=True)
    assert re.search(r"The surrogate saved [1-9]\d* solves", done.stdout)
    assert "<h1>Optimal plan</h1>" in Path("results/demo.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_grid_on_a_cluster_shows_its_progress_and_draws_the_figure():
    pytest.importorskip("torch")
    done = subprocess.run([sys.executable, EXAMPLES / "surrogate_grid.py"], capture_output=True, text=True, check=True)
    assert re.search(r"mlp, years 4, seed 0: solves +4 ", done.stderr)
    assert (xarray.load_dataset("results/surrogates.nc").condition == "optimal").all()
    assert Path("results/surrogates.png").read_bytes().startswith(b"\x89PNG")


def test_the_notebook_ends_in_a_map(tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(EXAMPLES / "weather_to_map.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=tmp_path)
    assert "Optimal plan" in str(notebook.cells[4].outputs)
    assert any("image/png" in output.get("data", {}) for output in notebook.cells[-1].outputs)
