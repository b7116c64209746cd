import numpy as np
import pandas as pd
import pypsa
import pytest
import samples
from audit import cost_of, optimized
from small_networks import plain, with_commitment, with_grid, with_storage

from pypsa_benders.network.plan import assets, buses, chronology, energy, prices
from pypsa_benders.network.plan.costs import technology_costs
from pypsa_benders.network.plan.solved_year import solved_years
from pypsa_benders.network.plan.technologies import technologies


def read(n):
    years = solved_years(n)
    return years, technologies(years[0])


def by_carrier(statistic, **keywords):
    """One of PyPSA's statistics, with a row for each scenario."""
    table = statistic(nice_names=False, round=9, **keywords)
    return table.groupby(["scenario", "carrier"]).sum().unstack(fill_value=0.0)


def test_costs_by_technology_are_those_of_pypsa_and_add_up():
    result = samples.solved_countries()
    n, weights = result.network, result.scenario_costs["weight"]
    table = technology_costs(*read(n))
    for column, statistic in (("investment", n.statistics.capex), ("operation", n.statistics.opex)):
        expected = (weights @ by_carrier(statistic)).rename({"-": "lost load", "": "lost load"})
        assert table[column][table[column] > 0].to_dict() == pytest.approx(expected[expected > 0].to_dict())
    assert table.sum(axis=None) == pytest.approx(result.total_cost)


def test_every_kind_of_cost_is_counted():
    n = with_commitment(with_storage(with_grid(plain())))
    n.generators.loc["gas", ["overnight_cost", "discount_rate", "lifetime", "fom_cost"]] = 1e5, 0.05, 20, 3
    n.generators.loc["coal", "capital_cost"] = 1e3  # of a fixed asset, so no part of the objective
    n.stores["marginal_cost_storage"] = n.storage_units["marginal_cost_storage"] = 0.01
    n.storage_units["marginal_cost"] = 2.0
    n = optimized(n, linearized_unit_commitment=True)
    assert technology_costs(*read(n)).sum(axis=None) == pytest.approx(cost_of(n))


def test_costs_count_each_period_by_its_weight():
    table = technology_costs(*read(samples.solved_periods().network))
    expected = [[9 * 48 * 8, 9 * 24 * 14 * 20], [3 * 48 * 60, 0], [0, 9 * 24 * 2 * 1000]]
    np.testing.assert_allclose(table.loc[["gas", "solar", "lost load"]], expected, atol=1e-3)


def test_supply_and_curtailment_are_those_of_pypsa_without_transmission_and_idle_plants():
    n = samples.solved_countries().network
    supply, curtailment = (table(*read(n)).droplevel("period") for table in (energy.supply, energy.curtailment))
    producers = ["wind", "gas", "turbine"]
    expected = by_carrier(n.statistics.supply, bus_carrier="AC").loc[supply.index]
    np.testing.assert_allclose(supply[producers], expected[producers], atol=1e-3)
    assert expected["DC"].min() > 0 == supply["DC"].max()
    assert list(curtailment) == ["wind"]
    np.testing.assert_allclose(
        curtailment["wind"], by_carrier(n.statistics.curtailment)["wind"][supply.index], atol=1e-3
    )


def test_an_asset_is_curtailed_only_while_it_is_in_service():
    table = energy.curtailment(*read(samples.solved_periods().network))
    assert table["solar"].droplevel("year").to_dict() == pytest.approx({2030: 0, 2040: 24 * 30})


def test_a_link_between_countries_counts_half_in_each_and_a_store_where_its_neighbour_is():
    result = samples.solved_countries()
    years, names = read(result.network)
    table = assets.by_place(years[0], assets.assets(years, names, result.capacities))
    new, planned = table[table["new"] > 0].set_index(["name", "place"])["new"], result.capacities.droplevel(0)
    assert new.to_dict() == pytest.approx(
        {
            ("wind", "North"): planned["wind"],
            ("cable", "North"): planned["cable"] / 2,
            ("cable", "South"): planned["cable"] / 2,
            ("in", "South"): planned["in"],
            ("cavern", "South"): planned["cavern"],
        }
    )


def test_without_countries_places_are_electricity_buses_and_a_shared_fuel_has_none():
    n = pypsa.Network()
    n.add("Bus", ["a", "b", "a H2", "a tank", "gas"], carrier=["AC", "AC", "H2", "H2", "gas"])
    n.add("Link", list("wxyz"), bus0=["a", "a H2", "gas", "gas"], bus1=["a H2", "a tank", "a", "b"])
    assert buses.places(solved_years(n)[0]).dropna().to_dict() == {"a": "a", "b": "b", "a H2": "a", "a tank": "a"}


def test_assets_leave_out_noise_shedding_and_capacities_that_stand_for_no_limit():
    n = pypsa.Network()
    n.add("Bus", ["town", "air"], carrier=["AC", "co2"])
    n.add("Load", "town", bus="town")
    n.loads_t.p["town"] = 500.0
    n.add("Generator", ["old", "trace", "shed", "import"], bus="town", p_nom=[300, 0, 500, 1e9])
    n.add("Store", "air", bus="air")
    planned = pd.Series({("Generator", "trace"): 0.0004, ("Store", "air"): 70.0})
    table = assets.assets(*read(n), planned).set_index("name")
    assert table["total"].to_dict() == {"old": 300, "trace": 0, "air": 70}
    assert table.at["air", "unit"] == "t"


def test_years_share_the_dual_of_a_limit_on_capacity_by_weight():
    n = pypsa.Network()
    n.add("GlobalConstraint", ["CO2", "grid"], type=["primary_energy", "transmission_volume_expansion_limit"])
    n.set_scenarios({"a": 0.25, "b": 0.75})
    n.global_constraints.loc[[("a", "CO2"), ("a", "grid")], "mu"] = -8.0
    table = prices.global_constraint_duals(solved_years(n))
    assert table.T.to_dict("list") == {"CO2": [-8, 0], "grid": [-2, -6]}


def operated_year():
    """A year of days whose results are set by hand."""
    n = pypsa.Network(snapshots=pd.date_range("2030-01-01", periods=365, freq="D"))
    n.add("Bus", ["town", "air"], carrier=["AC", "co2"])
    n.add("Load", "town", bus="town")
    n.add("Generator", ["plant", "shed"], bus="town")
    n.add("Store", ["east", "west", "battery", "air"], bus=["town"] * 3 + ["air"], carrier=["H2", "H2", "", ""])
    days = np.arange(365.0)
    n.loads_t.p["town"] = n.generators_t.p["plant"] = 10.0
    n.buses_t.marginal_price["town"] = np.where((days >= 40) & (days < 47), 90.0, 20.0)
    n.stores_t.e[["east", "west", "battery", "air"]] = np.c_[days, 2 * days, 5000 * (days % 2), days]
    return n


def test_only_slow_stores_of_energy_are_long_term():
    levels = chronology.long_term_levels(*read(operated_year()))["default"]
    assert levels.to_dict("list") == {"H2": list(3.0 * np.arange(365))}


def test_the_hardest_week_is_the_dearest_unless_load_is_lost():
    n = operated_year()
    week = chronology.hardest_week(*read(n))
    assert (list(week.price.index), week.has_lost_load) == (list(n.snapshots[40:47]), False)
    n.generators_t.p["shed"] = 0.0
    n.generators_t.p.loc[n.snapshots[[100, 200, 206]], "shed"] = [3.0, 2.0, 2.0]
    week = chronology.hardest_week(*read(n))
    assert (list(week.price.index), week.has_lost_load) == (list(n.snapshots[200:207]), True)
    assert list(week.supply["lost load"]) == [2, 0, 0, 0, 0, 0, 2]


def test_supply_less_use_meets_demand_in_the_hardest_week():
    week = chronology.hardest_week(*read(samples.solved_countries().network))
    assert week.year == "calm"
    assert week.use["DC"].max() > 0
    np.testing.assert_allclose(week.supply.sum(axis=1) - week.use.sum(axis=1), [2000, 3000, 9000, 2500], rtol=1e-6)
