import runpy
from pathlib import Path

import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from marks import slow

import pypsa_benders
from pypsa_benders.errors import InputError
from pypsa_benders.examples import case_study, synthetic_weather
from pypsa_benders.network.read.files import read_network

NETWORKS = Path(__file__).parents[2] / "networks"
QUIET = {"include_objective_constant": False, "log_to_console": False, "io_api": "direct"}
HOURS, DAYS = 6, 3


def needs_hydrogen():
    """Two windy days and a dark calm, with converters so cheap that hydrogen beats batteries."""
    weather = synthetic_weather(2)
    weather["wind"][:, :48] = np.minimum(weather.wind[:, :48] + 0.5, 1)
    weather["wind"][:, 48:] = 0.02
    weather["solar"][:, 48:] *= 0.1
    n = case_study(2, HOURS, weather, days=DAYS)
    n.links.loc[n.links.carrier.str.contains("electrolyser|CGT"), "capital_cost"] *= 0.1
    return n


@pytest.fixture(scope="module")
def optimum():
    n = needs_hydrogen()
    assert n.optimize(**QUIET) == ("ok", "optimal")
    return n


def cost_with_hydrogen_balanced_over(n, steps):
    """An LP of its own, with one hydrogen balance for ``steps`` time steps and no account."""
    model = linopy.Model()
    first = n.scenarios[0]
    generators, links, stores, hydro = (table.xs(first) for table in (n.generators, n.links, n.stores, n.storage_units))
    stores = stores[stores.carrier != "daily balance"]
    times = pd.RangeIndex(len(n.snapshots), name="time")
    period = xr.DataArray(times.to_numpy() // steps, [times], name="period")
    cost = 0

    def capacity(assets, size):
        nonlocal cost
        free = assets[f"{size}_extendable"]
        built = model.add_variables(assets[size].mask(free, 0), assets[f"{size}_max"].where(free, assets[size]))
        cost = cost + (built * assets.capital_cost).sum()
        return built

    def into_buses(flow, buses):
        return flow.groupby(buses.rename("bus").to_xarray()).sum()

    def series(component, attribute, year):
        table = n.get_switchable_as_dense(component, attribute)[year]
        return xr.DataArray(table.to_numpy(), [times, table.columns.rename("name")])

    power, transfer, energy = (
        capacity(generators, "p_nom"),
        capacity(links, "p_nom"),
        capacity(stores, "e_nom"),
    )
    for year, weight in n.scenario_weightings.weight.items():
        output, flow, level = (model.add_variables(0, coords=[times, a.index]) for a in (generators, links, stores))
        model.add_constraints(output <= power * series("Generator", "p_max_pu", year))
        model.add_constraints(flow <= transfer)
        model.add_constraints(level <= energy)

        most = (hydro.p_nom, -hydro.p_min_pu * hydro.p_nom, hydro.p_nom * hydro.max_hours)
        release, pump, water = (model.add_variables(0, upper, [times, hydro.index]) for upper in most)
        inflow = series("StorageUnit", "inflow", year)
        spill = model.add_variables(0, inflow)
        gain = pump * hydro.efficiency_store - release * (1 / hydro.efficiency_dispatch) - spill
        model.add_constraints(water - water.roll(time=1) - HOURS * gain == HOURS * inflow)

        parts = [
            into_buses(1 * output, generators.bus),
            into_buses(-1 * flow, links.bus0),
            into_buses(flow * links.efficiency, links.bus1),
            into_buses((level.roll(time=1) - level) / HOURS, stores.bus),
            into_buses(release - pump, hydro.bus),
        ]
        surplus = linopy.merge(parts, join="outer")
        buses = surplus.indexes["bus"]
        hydrogen = buses.str.endswith("hydrogen")
        demand = series("Load", "p_set", year).rename(name="bus").reindex(bus=buses[~hydrogen], fill_value=0)
        model.add_constraints(surplus.sel(bus=buses[~hydrogen]) == demand)
        model.add_constraints(surplus.sel(bus=buses[hydrogen]).groupby(period).sum() == 0)
        running = (output * generators.marginal_cost).sum() + (flow * links.marginal_cost).sum()
        cost = cost + weight * HOURS * 365 / DAYS * running
    model.add_objective(cost)
    assert model.solve("highs", io_api="direct", output_flag=False) == ("ok", "optimal")
    return model.objective.value


def test_the_account_gives_the_optimum_of_a_daily_balance(optimum):
    assert optimum.objective == pytest.approx(cost_with_hydrogen_balanced_over(optimum, 24 // HOURS), rel=1e-7)


def test_a_balance_in_every_step_would_cost_more(optimum):
    assert cost_with_hydrogen_balanced_over(optimum, 1) > optimum.objective * 1.0001


def assert_hydrogen_balances_by_day_only(n):
    accounts = n.stores_t.p.loc[:, n.stores.carrier == "daily balance"]
    assert accounts.abs().max(axis=None) > 100
    np.testing.assert_allclose(accounts.resample("D").sum(), 0, atol=0.1)


def test_the_account_is_used_and_settled_each_day(optimum):
    assert_hydrogen_balances_by_day_only(optimum)


@pytest.mark.parametrize("blocks", [slow(1), 2])
def test_solve_matches_optimize(optimum, blocks):
    n = needs_hydrogen()
    result = pypsa_benders.solve(n, blocks=blocks, workers=1, progress=False)
    assert result.condition == "optimal"
    assert result.lower_bound <= optimum.objective * (1 + 1e-7)
    assert optimum.objective * (1 - 1e-7) <= result.total_cost <= optimum.objective * 1.001002
    assert_hydrogen_balances_by_day_only(n)


def test_each_scenario_gets_its_own_year_averaged_over_the_step():
    weather = synthetic_weather([7, 3])
    n = case_study([3, 7], hours=8, weather=weather)
    assert list(n.scenarios) == ["synthetic-3", "synthetic-7"]
    assert (n.snapshot_weightings.sum() == 8760).all()
    own = weather.sel(year=7, country="FR").coarsen(hour=8).mean()
    np.testing.assert_allclose(n.loads_t.p_set["synthetic-7", "FR"], own.demand)
    np.testing.assert_allclose(n.generators_t.p_max_pu["synthetic-7", "FR onshore wind"], own.wind, atol=1e-3)
    np.testing.assert_allclose(n.storage_units_t.inflow["synthetic-7", "FR reservoir"], own.reservoir_inflow)
    extendable = n.generators.p_nom_extendable, n.links.p_nom_extendable, n.stores.e_nom_extendable
    assert sum(flags.sum() for flags in extendable) == 2 * 95


def test_real_years_take_the_papers_sets_and_the_yardsticks_costs(shared, yardstick):
    ours, theirs = case_study(4, 24, shared / "data" / "weather_years.nc"), yardstick(4, 24)
    pd.testing.assert_frame_equal(ours.scenario_weightings, theirs.scenario_weightings)
    for table, own, other in [
        ("generators", "DE offshore wind", "DE offshore"),
        ("links", "FR CCGT", "FR CCGT"),
        ("links", "NL battery charger", "NL charger"),
        ("links", "DE-FR pipeline", "DE-FR H2"),
        ("stores", "DE cavern", "DE cavern"),
    ]:
        expected = getattr(theirs, table).capital_cost["2016", other]
        assert getattr(ours, table).capital_cost["2016", own] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"hours": 5}, "divide a day"),
        ({"hours": 2.0}, "divide a day"),
        ({"days": 366}, "days"),
        ({"years": 0}, "positive count"),
        ({"years": [1, 1]}, "different years"),
        ({"years": "2016"}, "positive count"),
        ({"years": [-1]}, "whole numbers from 0"),
        ({"years": [5], "weather": synthetic_weather(1)}, "no year 5"),
        ({"years": 2, "weather": synthetic_weather(1)}, "fewer than"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        case_study(**arguments)


def test_the_ready_networks_are_small_and_up_to_date():
    built = runpy.run_path(str(NETWORKS / "rebuild.py"))["ready_networks"]()
    assert {NETWORKS / name for name in built} == set(NETWORKS.rglob("*.nc"))
    for name, expected in built.items():
        assert (NETWORKS / name).stat().st_size < 400_000
        stored = read_network(NETWORKS / name)
        assert "synthetic" in stored.name
        np.testing.assert_allclose(stored.links.capital_cost, expected.links.capital_cost, rtol=1e-6)
        available = expected.generators_t.p_max_pu
        np.testing.assert_allclose(stored.generators_t.p_max_pu[available.columns], available, atol=2e-4)
