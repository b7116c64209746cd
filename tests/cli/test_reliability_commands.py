from pathlib import Path

import pandas as pd
import pytest
import seasons

import pypsa_benders
from pypsa_benders import cli


@pytest.mark.slow
def test_a_plan_to_a_standard_and_its_test_in_other_years(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    seasons.stochastic(steps=13, limit=15_000.0).export_to_netcdf("years.nc")
    seasons.stochastic((4, 5), steps=13, limit=15_000.0).export_to_netcdf("others.nc")
    flags = "--expected CO2 --reliability energy_share=1e-3,by=country --carry-over H2 --no-progress"
    assert cli.main(f"solve years.nc -o plan.nc {flags}".split()) == 0
    plan = pypsa_benders.load("plan.nc")
    standard = {"energy_share": 1e-3, "by": "country"}
    assert plan.keywords == {"expected": ["CO2"], "reliability": standard, "carry_over": ["H2"]}
    assert plan.polished

    line = "evaluate plan.nc others.nc --price plan --horizon 14D --checkpoint tried --report tried.html -o tried.csv"
    assert cli.main(line.split()) == 0
    table = pd.read_csv("tried.csv")
    assert table["charges"].to_numpy() == pytest.approx(-plan.shadow_prices["CO2"] * table["emissions"])
    assert "windows of 14D" in Path("tried.html").read_text()
    assert cli.main(["evaluate", "plan.nc", "others.nc", "--time-limit", "0.001"]) == 3
