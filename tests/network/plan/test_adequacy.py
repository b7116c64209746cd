import numpy as np
import pandas as pd
import pypsa
import pytest
import samples
from audit import optimized, solve

import pypsa_benders
from pypsa_benders.network.plan.adequacy import adequacy, unserved_energy
from pypsa_benders.network.plan.chronology import hardest_week
from pypsa_benders.network.plan.prices import price_duration
from pypsa_benders.network.plan.solved_year import solved_years
from pypsa_benders.network.plan.technologies import technologies


def islands():
    """Two buses with 10 MW each, and the shedding generators of PyPSA-Eur, which count in kW."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=4, freq="3h"))
    n.snapshot_weightings.loc[:, :] = np.array([[1.0, 2, 3, 4]]).T
    n.add("Carrier", "gas", co2_emissions=0.2)
    n.add("Bus", ["a", "b"])
    n.add("Load", ["a", "b"], bus=["a", "b"], p_set=np.array([[5, 16, 13, 10.00001], [5, 5, 14, 5]]).T)
    n.add("Generator", ["a", "b"], " gas", bus=["a", "b"], carrier="gas", p_nom=10, marginal_cost=50, efficiency=0.5)
    n.add("Generator", ["a", "b"], " load", bus=["a", "b"], carrier="load", sign=1e-3, p_nom=1e9, marginal_cost=1)
    return n


def test_a_year_by_hand():
    n = optimized(islands())
    table = adequacy(n)
    assert (table.index.name, list(table.index)) == ("year", ["default"])
    bill = 1 * 10 * 50 + 2 * (16 * 1000 + 5 * 50) + 3 * 27 * 1000 + 4 * (10 * 1000 + 5 * 50)
    assert table.loc["default"].to_dict() == {
        "unserved_energy": pytest.approx(2 * 6 + 3 * 7),
        "loss_of_load_hours": 2 + 3,
        "peak_shortfall": pytest.approx(7),
        "peak_shortfall_bus": "b",
        "peak_shortfall_time": n.snapshots[2],
        "emissions": pytest.approx(0.4 * (1 * 10 + 2 * 15 + 3 * 20 + 4 * 15)),
        "mean_price": pytest.approx(bill / (1 * 10 + 2 * 21 + 3 * 27 + 4 * 15), rel=1e-5),
    }
    assert unserved_energy(n).to_dict() == pytest.approx({"a load": 21, "b load": 12}, rel=1e-5)
    assert adequacy(n, ["b load"]).at["default", "unserved_energy"] == pytest.approx(12)
    assert adequacy(n, []).loc["default", ["peak_shortfall_bus", "peak_shortfall_time"]].isna().all()


def test_prices_are_without_the_probability_and_unknown_for_a_weight_of_zero():
    n = islands()
    n.set_scenarios({"tight": 0.2, "easy": 0.8, "idle": 0.0})
    n.loads_t.p_set["easy", "a"] = n.loads_t.p_set["easy", "b"] = 4.0
    table = adequacy(optimized(n))
    assert list(table.index) == ["tight", "easy", "idle"]
    assert list(table["mean_price"]) == pytest.approx([155_000 / 193, 50, np.nan], rel=1e-5, nan_ok=True)
    assert list(table["unserved_energy"][:2]) == pytest.approx([33, 0])
    assert list(table["peak_shortfall_time"].isna()[:2]) == [False, True]


def test_emissions_meet_a_binding_limit_also_in_a_loaded_result(tmp_path):
    result = samples.solved_countries()
    table = adequacy(result.network)
    assert table.at["calm", "emissions"] == pytest.approx(30_000)
    assert table.at["windy", "emissions"] < 29_000
    result.save(tmp_path / "plan.nc")
    pd.testing.assert_frame_equal(adequacy(pypsa_benders.load(tmp_path / "plan.nc").network), table, check_dtype=False)


@pytest.mark.parametrize("stochastic", [False, True])
def test_the_atmosphere_is_counted_and_its_price_is_not_that_of_electricity(stochastic):
    n = pypsa.Network(snapshots=range(2))
    n.add("Carrier", "co2", co2_emissions=-1)
    n.add("Bus", ["town", "gas", "air"], carrier=["AC", "gas", "co2"])
    n.add("Load", ["town", "cooking", "cement"], bus=["town", "gas", "air"], p_set=[10, 7, -1])
    n.add("Store", "air", bus="air", carrier="co2", e_nom=1e6, e_initial=100)
    n.add("Generator", ["well", "clean"], bus=["gas", "town"], p_nom=100, marginal_cost=[10, 80])
    n.add("Link", "plant", bus0="gas", bus1="town", bus2="air", efficiency=0.5, efficiency2=0.2, p_nom=100)
    n.add("GlobalConstraint", "CO2", carrier_attribute="co2_emissions", sense="<=", constant=5)
    if stochastic:
        n.set_scenarios({"a": 0.4, "b": 0.6})
    table = adequacy(solve(n).network)
    np.testing.assert_allclose(table[["emissions", "mean_price"]], [[5, 80]] * len(table), rtol=1e-6)


def test_fuel_from_storage_is_counted_up_to_its_last_period():
    n = pypsa.Network(snapshots=range(2))
    n.investment_periods = [2030, 2040]
    n.add("Carrier", "oil", co2_emissions=0.5)
    n.add("Bus", "town")
    n.add("Load", "town", bus="town", p_set=10)
    n.add("Generator", "clean", bus="town", p_nom=100, marginal_cost=80)
    ends_early = {"build_year": 2030, "lifetime": 10, "state_of_charge_initial": 50}
    n.add("StorageUnit", "tank", bus="town", carrier="oil", p_nom=4, max_hours=20, **ends_early)
    n = optimized(n, multi_investment_periods=True)
    assert adequacy(n).at["default", "emissions"] == pytest.approx(0.5 * 4 * 2)


def test_each_investment_period_counts_as_often_as_it_has_years():
    n = samples.solved_periods().network
    bills = 10 * (10 * 1000 + 6 * 20) + 5 * 30 * 48 / 0.5 / 24
    assert adequacy(n).loc["default"].to_dict() == {
        "unserved_energy": pytest.approx(10 * 24 * 2),
        "loss_of_load_hours": 10 * 24,
        "peak_shortfall": pytest.approx(2),
        "peak_shortfall_bus": "town",
        "peak_shortfall_time": (2030, pd.Timestamp("2030-01-01")),
        "emissions": pytest.approx(10 * 24 * 14 * 0.5),
        "mean_price": pytest.approx(bills / (10 * 16 + 5 * 60)),
    }


def test_snapshots_that_a_year_does_not_use_do_not_count():
    def year(demand, hours):
        n = pypsa.Network(snapshots=range(len(demand)))
        n.snapshot_weightings.loc[:, :] = hours
        n.add("Carrier", "oil", co2_emissions=0.5)
        n.add("Bus", "town")
        n.add("Load", "town", bus="town", p_set=demand)
        n.add("Generator", ["clean", "shed"], bus="town", p_nom=[10, 100], marginal_cost=[50, 1000])
        n.add("StorageUnit", "tank", bus="town", carrier="oil", p_nom=1, max_hours=100, state_of_charge_initial=100)
        return n

    n = solve({"short": year([5.0, 13], 3.0), "long": year([5.0, 6, 7], 4.0)}).network
    assert len(n.snapshots) == 5
    table = adequacy(n)
    assert table["emissions"].to_dict() == pytest.approx({"short": 0.5 * 6, "long": 0.5 * 12})
    assert list(table["loss_of_load_hours"]) == [3, 0]
    assert repr(table.at["short", "peak_shortfall_time"]) in ("1", "np.int64(1)")
    short, long = years = solved_years(n)
    assert price_duration(short).to_dict() == pytest.approx({0.5: 1000, 1.0: 50})
    assert list(price_duration(long)) == pytest.approx([50] * 3)
    assert list(hardest_week(years, technologies(short)).demand) == [5, 13]


def test_a_piecewise_efficiency_meets_its_limit():
    n = pypsa.Network(snapshots=range(2))
    n.add("Carrier", "gas", co2_emissions=0.2)
    n.add("Bus", "town")
    n.add("Load", "town", bus="town", p_set=[90, 100])
    n.add("Generator", "clean", bus="town", p_nom=100, marginal_cost=80)
    n.add("Generator", "gas", bus="town", carrier="gas", p_nom=100, efficiency={0.0: 0.5, 0.5: 0.5, 1.0: 0.4})
    n.add("GlobalConstraint", "CO2", carrier_attribute="co2_emissions", sense="<=", constant=60)
    assert adequacy(optimized(n)).at["default", "emissions"] == pytest.approx(60)
