import csv
import dataclasses

import numpy as np
import pandas as pd
import pytest
import samples

import pypsa_benders
from pypsa_benders.report import tables, text


def test_new_capacity_is_apart_from_existing_and_power_from_energy():
    result = samples.solved()
    by_unit = tables.Tables(result).capacities
    wind = result.capacities["Generator", "wind"]
    assert set(by_unit["MW"].index) == {"wind", "gas"}
    assert list(by_unit["MW"].loc["wind"]) == pytest.approx([20 + 5, wind - 20, wind + 5])
    assert by_unit["MWh"]["new"].to_dict() == {"tank": result.capacities["Store", "tank"]}


def test_a_storage_unit_has_power_and_energy_and_a_plan_can_keep_less():
    by_unit = tables.Tables(samples.synthetic(2, rounds=2)).capacities
    assert list(by_unit["MW"].loc["battery"]) == [1000, 8000, 9000]
    assert by_unit["MWh"]["new"].to_dict() == {"battery": 32000, "cavern": -40000}


def test_a_shortened_table_keeps_its_sums():
    table = tables.Tables(samples.synthetic(2, rounds=2, generators=60)).capacities["MW"]
    short = tables.largest(table, 5)
    assert short.index[-1] == "22 others"
    assert list(short.sum()) == pytest.approx(list(table.sum()))


def test_the_year_without_wind_drives_the_plan():
    result = samples.solved()
    n = result.network
    paid = n.buses_t.marginal_price.xs("town", axis=1, level=1) * n.loads_t.p.xs("demand", axis=1, level=1)
    bills = n.snapshot_weightings["objective"] @ paid
    # The windy years have snapshots in common, whose bill they share.
    shares = tables.Tables(result).years["bill_share"]
    assert (shares["dry"], shares.sum()) == pytest.approx((bills["dry"] / bills.sum(), 1))
    assert "\ndry drives the plan, with 10 % of the weight" in repr(result)


def test_a_result_prints_briefly_and_without_terminal_codes():
    result = samples.synthetic(20, generators=600, names=["red\x1b[31m\nalert", "x" * 500])
    lines = repr(result).splitlines()
    assert lines[0] == "Optimal plan"
    assert len(lines) < 32
    assert all(line.isprintable() and len(line) < 120 for line in lines)
    assert f"{result.total_cost / 1e9:.3f} billion" in lines[2]


def test_the_summary_lists_fixed_plants_in_fitting_units_and_no_shedding():
    lines = [line.split() for line in repr(samples.solved_countries()).splitlines()]
    assert ["Power,", "GW", "existing", "new", "total"] in lines
    assert ["gas", "2.5", "0", "2.5"] in lines
    assert not [line for line in lines if line[:1] in (["lost"], ["shedding"])]


@pytest.mark.slow
def test_the_summary_of_a_pypsa_eur_network_lists_its_generators(shared):
    result = pypsa_benders.solve(shared / "data" / "networks" / "eur_6_elec_co2.nc", progress=False)
    assert ["nuclear", "5.92", "0", "5.92"] in [line.split() for line in repr(result).splitlines()]


def test_the_price_of_a_limit_is_what_one_more_tonne_saves_in_its_year():
    result, looser = samples.solved_countries(), samples.two_countries()
    looser.global_constraints["constant"] += 100
    saving = (result.total_cost - pypsa_benders.solve(looser, gap=1e-8, progress=False).total_cost) / 100
    prices = tables.Tables(result).limit_prices
    assert prices.loc["CO2"].to_dict() == pytest.approx({"windy": 0, "calm": saving / 0.25}, rel=1e-3)


def test_the_risk_term_fills_the_costs_of_technologies_up_to_the_total():
    result = samples.solved()
    years, costs = tables.Tables(result).years, tables.Tables(result).technology_costs.sum(axis=1)
    assert costs.sum() == pytest.approx(result.total_cost)
    assert costs[tables.OTHER_TERMS] == pytest.approx(result.total_cost - years["weight"] @ years["total_cost"])
    assert tables.OTHER_TERMS not in tables.Tables(samples.solved_countries()).technology_costs.index


@pytest.mark.parametrize(
    ("value", "unit", "words"),
    [
        (12_345, "MW", "12.3 GW"),
        (2e6, "MW", "2,000 GW"),
        (7.7e7, "MWh", "77 TWh"),
        (0.005, "MW", "5 kW"),
        (0, "t", "0"),
    ],
)
def test_quantities(value, unit, words):
    assert text.quantity(value, unit) == words


def test_an_early_stop_is_not_called_optimal():
    stopped = dataclasses.replace(samples.solved(), condition="time_limit", message="", gap=np.inf)
    assert repr(stopped).startswith("Stopped at the time limit: best plan so far")
    assert "unknown" in repr(stopped)
    assert repr(samples.without_plan(stopped, "infeasible")).startswith("Infeasible: no plan")


def test_a_notebook_gets_tables_with_names_as_text():
    view = samples.synthetic([samples.HOSTILE, "b"], rounds=2, names=[samples.HOSTILE])._repr_html_()
    assert "Stored energy, GWh" in view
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
