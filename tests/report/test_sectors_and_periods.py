import functools

import pandas as pd
import pypsa
import pytest
import samples

import pypsa_benders
from pypsa_benders.report import bars, sector_tables, study_tables
from pypsa_benders.report.tables import Tables


def rows_of(result):
    return [line.split() for line in repr(result).splitlines()]


@functools.cache
def replaced():
    """A plant of 10 MW is built for 2030, and one of 12 MW takes its place in 2040."""
    n = pypsa.Network(snapshots=range(1))
    n.investment_periods = [2030, 2040]
    n.add("Bus", "town")
    n.add("Load", "town", bus="town", p_set=[11.0, 12])
    plant = {"bus": "town", "carrier": "gas", "lifetime": 10}
    n.add("Generator", ["first", "second"], build_year=[2030, 2040], p_nom_extendable=True, capital_cost=1, **plant)
    n.add("Generator", "old", build_year=2025, p_nom=1, **plant)
    return pypsa_benders.solve(n, multi_investment_periods=True, gap=1e-8, progress=False)


def test_totals_count_only_plants_that_exist_together():
    result = replaced()
    assert ["Power,", "MW", "2030", "2040"] in rows_of(result)
    assert ["gas", "11", "12"] in rows_of(result)
    assert list(result.plot.capacities().axes[0].containers[0].datavalues) == pytest.approx([11, 12])
    assert study_tables.technologies(Tables(result)).to_dict() == pytest.approx({("MW", "gas"): 12})
    assert study_tables.capacities({"only": Tables(result)}).iloc[0, 0] == pytest.approx(12)


def coupled():
    n = pypsa.Network(snapshots=range(2))
    n.add("Bus", ["town", "heat", "tank"], carrier=["AC", samples.HOSTILE, "co2 stored"])
    n.add("Load", ["town", "heat", "tank"], bus=["town", "heat", "tank"], p_set=[10.0, 30, 4])
    new = {"p_nom_extendable": True}
    n.add("Generator", "wind", bus="town", capital_cost=5, **new)
    n.add("Generator", "vent", bus="heat", p_min_pu=-1, p_max_pu=0, **new)
    n.add("Generator", "sun", bus="heat", p_nom=6)
    n.add("Generator", "bottles", bus="tank", capital_cost=1, p_nom_max=3, **new)
    n.add("Link", "pump", bus0="town", bus1="heat", carrier="pump", efficiency=3, capital_cost=1, **new)
    return n


def test_each_sector_has_its_balance_and_tonnes_stand_apart(tmp_path):
    n = coupled()
    n.add("Generator", "shedding", bus="tank", p_nom=100, marginal_cost=1000)
    result = pypsa_benders.solve(n, gap=1e-8, progress=False)
    tables = Tables(result)
    assert {unit: list(table.index) for unit, table in tables.capacities.items()} == {
        "MW": ["wind", "pump"],
        "t/h": ["bottles"],
    }
    assert tables.unsized == ["sun", "vent"]
    assert {key: flows.to_dict() for key, flows in sector_tables.details(tables).items()} == {
        ("electricity", "MWh"): pytest.approx({"wind": 36, "demand": -20, "pump": -16}),
        (samples.HOSTILE, "MWh"): pytest.approx({"pump": 48, "sun": 12, "demand": -60}),
        ("co2 stored", "t"): pytest.approx({"bottles": 6, "shortfall": 2, "demand": -8}),
    }
    assert ["co2", "stored", "8", "8", "bottles", "(75", "%)"] in rows_of(result)
    assert repr(result).endswith("Shedding supplies a good other than energy at the bus tank.")
    assert "<img" not in result._repr_html_()


@pytest.mark.long
def test_the_report_has_the_balances_with_names_as_text(tmp_path):
    n = coupled()
    n.loads.loc["tank", "p_set"] = 3.0
    pypsa_benders.solve(n, progress=False).report(tmp_path / "plan.html")
    page = (tmp_path / "plan.html").read_text()
    assert page.count('<td class="bar">') == 6
    assert "<img" not in page


def test_a_year_that_lacks_tonnes_has_its_cause_and_no_unserved_energy():
    n = coupled()
    n.loads.loc["tank", "p_set"] = 3.0
    row = pypsa_benders.evaluate(pypsa_benders.solve(n, gap=1e-8, progress=False), coupled()).iloc[0]
    assert list(row[["feasible", "unserved_energy"]]) == [False, 0]
    assert row["cause"] == "short of a good other than energy at 'tank'"


def test_a_chart_of_sixty_technologies_has_few_colours_and_none_twice():
    panels = [pd.DataFrame([range(20, 40)], columns=[f"gas {panel} {k}" for k in range(20)]) for panel in range(3)]
    shown = bars.leading_together(panels)
    colours = bars.palette({name: "" for table in panels for name in table}, shown)
    assert len(set(colours.values())) == len(colours) == 16
    assert [table.sum(axis=None) for table in shown] == [590] * 3
