import csv
import dataclasses

import numpy as np
import pandas as pd
import pytest
import samples

from pypsa_benders.report import tables, text


def test_new_capacity_is_apart_from_existing_and_power_from_energy():
    result = samples.solved()
    by_unit = tables.technologies(result)
    wind = result.capacities["Generator", "wind"]
    assert set(by_unit["MW"].index) == {"wind", "gas"}
    assert list(by_unit["MW"].loc["wind"]) == pytest.approx([20 + 5, wind - 20, wind + 5])
    assert by_unit["MWh"]["new"].to_dict() == {"tank": result.capacities["Store", "tank"]}


def test_a_storage_unit_has_power_and_energy_and_a_plan_can_keep_less():
    by_unit = tables.technologies(samples.synthetic(2, rounds=2))
    assert list(by_unit["MW"].loc["battery"]) == [1000, 8000, 9000]
    assert by_unit["MWh"]["new"].to_dict() == {"battery": 32000, "cavern": -40000}


def test_a_shortened_table_keeps_its_sums():
    table = tables.technologies(samples.synthetic(2, rounds=2, generators=60))["MW"]
    short = tables.largest(table, 5)
    assert short.index[-1] == "22 others"
    assert list(short.sum()) == pytest.approx(list(table.sum()))


def test_the_year_without_wind_drives_the_plan():
    result = samples.solved()
    n = result.network
    paid = n.buses_t.marginal_price.xs("town", axis=1, level=1) * n.loads_t.p.xs("demand", axis=1, level=1)
    bills = n.snapshot_weightings["objective"] @ paid
    # The windy years have snapshots in common, whose bill they share.
    shares = tables.years(result)["bill_share"]
    assert (shares["dry"], shares.sum()) == pytest.approx((bills["dry"] / bills.sum(), 1))
    assert "\ndry drives the plan, with 10 % of the weight" in repr(result)


def test_a_result_prints_briefly_and_without_terminal_codes():
    result = samples.synthetic(20, generators=600, names=["red\x1b[31m\nalert", "x" * 500])
    lines = repr(result).splitlines()
    assert lines[0] == "Optimal plan"
    assert len(lines) < 30
    assert all(line.isprintable() and len(line) < 120 for line in lines)
    assert f"{result.total_cost / 1e9:.3f} billion" in lines[2]


def test_an_early_stop_is_not_called_optimal():
    stopped = dataclasses.replace(samples.solved(), condition="time_limit", message="", gap=np.inf)
    assert repr(stopped).startswith("Stopped at the time limit: best plan so far")
    assert "unknown" in repr(stopped)
    assert repr(samples.without_plan(stopped, "infeasible")).startswith("Infeasible: no plan")


def test_a_notebook_gets_tables_with_names_as_text():
    view = samples.synthetic([samples.HOSTILE, "b"], rounds=2, names=[samples.HOSTILE])._repr_html_()
    assert "Stored energy, MWh" in view
    assert "&lt;img src=x" in view
    assert "<img" not in view


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (41_084_380_000, "41.084 billion"),
        (-2.5e6, "-2.5 million"),
        (-0.0, "0"),
        (1200, "1,200"),
        (np.inf, "n/a"),
    ],
)
def test_money(value, words):
    assert text.money(value) == words


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_no_cell_of_a_csv_file_is_a_formula(tmp_path, separator):
    names = ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t=1", "\r=1", "a;=1", "a,=1", "2012-2013"]
    write = pd.DataFrame({"=cost": 1.5}, pd.Index(names, name="year"))
    text.write_csv(write, tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(newline="") as file:
        cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
    assert len(cells) > len(names)
    assert not [cell for cell in cells if cell.strip().startswith(("=", "+", "-", "@"))]


def test_plain_names_and_negative_numbers_are_written_as_they_are(tmp_path):
    text.write_csv(pd.DataFrame({"cost": [-1.5]}, pd.Index(["2012-2013"], name="year")), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().splitlines() == ["year,cost", "2012-2013,-1.5"]
