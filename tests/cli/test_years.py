"""One network a year in, one solved network a year out."""

import pickle
from pathlib import Path

import pandas as pd
import pypsa
import pytest
from small_networks import plain

from pypsa_benders import cli
from pypsa_benders.files.functions import FileFunction

RULES = """
def fuel(n, snapshots):
    n.model.add_constraints(n.model["Generator-p"].loc[:, "gas"].sum() <= n.meta["fuel"], name="fuel")
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("rules.py").write_text(RULES)
    for name, fuel in {"wet": 20, "dry": 10}.items():
        n = plain(seed=fuel)
        n.generators.loc["wind", "capital_cost"] = 5000.0
        n.meta = {"fuel": fuel}
        n.export_to_netcdf(f"{name}.nc")


def gas(path):
    return pypsa.Network(path).generators_t.p["gas"].sum()


@pytest.mark.long
def test_solve_and_evaluate_with_a_function_from_a_file(capsys):
    years = "wet.nc dry.nc --each-year rules.py:fuel"
    assert cli.main(f"solve {years} -o plan.nc --output-years solved/ --gap 1e-6".split()) == 0
    assert [gas("solved/wet.nc"), gas("solved/dry.nc")] == pytest.approx([20, 10], rel=1e-3)
    assert "Wrote plan.nc and solved." in capsys.readouterr().out

    assert cli.main(f"evaluate solved/wet.nc {years} --price fuel=0 --keep free -o table.csv".split()) == 0
    assert gas("free/dry.nc") > 11
    assert pd.read_csv("table.csv").emissions[1] == pytest.approx(0.4 * 3 * gas("free/dry.nc"))


def test_the_function_travels_without_its_file():
    function = pickle.dumps(FileFunction.named("rules.py:fuel", "--each-year"))
    Path("rules.py").unlink()
    with pytest.raises(AttributeError, match="model"):
        pickle.loads(function)(None, None)


def test_bad_flags_are_named_and_write_nothing(capsys):
    Path("broken.py").write_text("1 / 0")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for flags, cause in {
        "--each-year rules.py": "FILE.py:FUNCTION",
        "--each-year absent.py:fuel": "no such file",
        "--each-year rules.py:coal": "no function 'coal'",
        "--each-year broken.py:fuel": "ZeroDivisionError",
        "--output-years .": "could overwrite wet.nc",
        "--output-years rules.py": "not a folder",
        "--output-years a/b": "no folder",
        '--transmission-iterations {"rounds":2}': "Unknown entry 'rounds'",
    }.items():
        assert cli.main(f"solve wet.nc dry.nc -o plan.nc {flags}".split()) == 2
        assert cause in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
