import numpy as np
import pandas as pd
import pypsa
import pytest
import xarray as xr

import pypsa_benders
from pypsa_benders.errors import InputError
from pypsa_benders.network.years.inputs import gather
from pypsa_benders.network.years.stochastic import stochastic_network


def system(snapshots, hours=24.0):
    """Wind and gas on one bus, with synthetic weather."""
    rng = np.random.default_rng(0)
    n = pypsa.Network()
    n.set_snapshots(snapshots)
    n.snapshot_weightings.loc[:, :] = hours
    n.add("Bus", "b")
    n.add("Carrier", ["gas", "wind"], co2_emissions=[0.2, 0.0])
    n.add("Load", "demand", bus="b", p_set=rng.uniform(50, 100, len(snapshots)))
    extendable = {"bus": "b", "p_nom_extendable": True}
    wind = rng.uniform(0, 1, len(snapshots))
    n.add("Generator", "wind", carrier="wind", capital_cost=2.5e5, fom_cost=5e4, p_max_pu=wind, **extendable)
    financed = {"overnight_cost": 4e5, "discount_rate": 0.07, "lifetime": 25}
    n.add("Generator", "gas", carrier="gas", marginal_cost=60, **financed, **extendable)
    return n


def days(start, end, step="D"):
    return pd.date_range(start, end, freq=step)


def two_years():
    return system(days("2012-01-01", "2012-12-31").append(days("2019-01-01", "2019-12-31")))


def optimum(n):
    assert n.optimize(include_objective_constant=False, log_to_console=False)[1] == "optimal"
    return n.objective


@pytest.mark.parametrize(
    ("make", "split_years", "lengths"),
    [
        (two_years, True, {"2012": 366, "2019": 365}),
        (lambda: system(days("2011-07-01", "2013-06-30")), "July", {"2011-12": 366, "2012-13": 365}),
    ],
)
def test_split_keeps_the_ratio_of_capital_to_running_cost(make, split_years, lengths):
    n, whole = make(), make()
    result = pypsa_benders.solve(n, split_years=split_years, gap=1e-7, progress=False)
    assert result.condition == "optimal"
    assert result.total_cost == pytest.approx(optimum(whole) / 2, rel=1e-6)
    assert result.capacities["Generator"].to_dict() == pytest.approx(whole.generators.p_nom_opt.to_dict(), rel=1e-3)
    served = result.network.loads_t.p.xs("demand", axis=1, level="name") > 0
    assert served.sum().to_dict() == lengths
    assert n.equals(make())


@pytest.mark.parametrize("month", [7, np.int64(7), "7", "07", "jul", " JULY "])
def test_spellings_of_the_start_month(month):
    n = system(days("2013-07-01", "2015-06-30", "MS"))
    scenarios = gather(n, split_years=month, weights={"2014-15": 3, "2013-14": 1})
    assert scenarios.names == ["2013-14", "2014-15"]
    assert scenarios.weights.tolist() == [0.25, 0.75]
    assert scenarios.positions is None


def test_sums_over_time_are_shared_out_by_hours_and_other_limits_stay(caplog):
    n = two_years()
    n.generators.loc["gas", ["e_sum_min", "e_sum_max"]] = 731.0, 7310.0
    limits = {
        "primary_energy": (731.0, 366.0),
        "operational_limit": (7310.0, 3660.0),
        "transmission_expansion_cost_limit": (100.0, 50.0),
        "transmission_volume_expansion_limit": (100.0, 100.0),
    }
    for kind, (constant, _) in limits.items():
        n.add("GlobalConstraint", kind, type=kind, sense="<=", constant=constant)
    n.add("Store", "biomass", bus="b", e_nom=10, e_initial=10)
    year = gather(n, split_years=True).network("2012")
    assert year.global_constraints.constant.to_dict() == pytest.approx({k: v[1] for k, v in limits.items()})
    assert year.generators.loc["gas", ["e_sum_min", "e_sum_max"]].tolist() == pytest.approx([366, 3660])
    assert year.stores.e_initial["biomass"] == 10
    assert "'biomass' starts every year from its full e_initial" in caplog.text


def test_a_few_days_of_each_year_are_samples():
    n = system(days("2012-01-01", "2012-01-03").append(days("2019-01-01", "2019-01-03")))
    assert gather(n, split_years=True).names == ["2012", "2019"]


@pytest.mark.parametrize(
    ("snapshots", "split_years", "message"),
    [
        (days("2013-01-01", "2015-01-01"), True, "Year 2015 .* is partial"),
        (days("2013-01-01", "2014-12-31"), 7, "Year 2012-13 .* is partial"),
        (days("2013-01-01", "2013-12-31"), 7, "Year 2012-13 .* is partial"),
        (pd.RangeIndex(4), True, "needs dates"),
        (pd.MultiIndex.from_product([[2030], days("2013-01-01", "2013-01-02")]), True, "investment periods"),
        *((pd.RangeIndex(4), month, "such as 7 or 'July'") for month in (0, 13, "Ju", 7.5, [7])),
    ],
)
def test_what_cannot_be_split_is_named(snapshots, split_years, message):
    with pytest.raises(InputError, match=message):
        gather(system(snapshots), split_years=split_years)


@pytest.fixture(scope="module")
def base():
    return system(days("2013-01-01", "2013-01-04"), hours=2190.0)


def weather():
    values = np.random.default_rng(1).uniform(0, 1, (2, 4, 1))
    return xr.DataArray(values, {"year": [2010, 2009], "name": ["wind"]}, ("year", "snapshot", "name"))


def test_stochastic_network_equals_one_built_by_hand(base):
    price = xr.DataArray([[40.0, 90.0]], {"name": ["gas"], "year": [2009, 2010]})
    data = xr.Dataset({"generators-p_max_pu": weather(), "generators-marginal_cost": price.sortby(-price.year)})
    made = stochastic_network(base, data, weights={2009: 4, 2010: 1})

    by_hand = base.copy()
    by_hand.set_scenarios({"2009": 0.8, "2010": 0.2})
    for year in (2009, 2010):
        by_hand.generators_t.p_max_pu[str(year), "wind"] = weather().sel(year=year, name="wind").values
        by_hand.generators.loc[(str(year), "gas"), "marginal_cost"] = price.sel(year=year).item()
    assert optimum(made) == pytest.approx(optimum(by_hand), rel=1e-9)
    assert not base.has_scenarios
    assert base.generators.marginal_cost["gas"] == 60


def test_data_is_aligned_by_its_labels_and_a_constant_replaces_a_series(base):
    backwards = weather().assign_coords(snapshot=base.snapshots).isel(snapshot=slice(None, None, -1))
    demand = xr.DataArray([[7.0], [8.0]], {"year": [2009, 2010], "load": ["demand"]})
    n = stochastic_network(base, {"generators-p_max_pu": backwards.T, "loads-p_set": demand})
    assert n.generators_t.p_max_pu["2009", "wind"].tolist() == weather().values[1, :, 0].tolist()
    assert n.get_switchable_as_dense("Load", "p_set")["2010", "demand"].tolist() == [8.0] * 4


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({}, "must be an xarray Dataset"),
        ({"wind": weather()}, "names no attribute"),
        ({"generators-p": weather()}, "not an input"),
        ({"generators-capital_cost": weather()}, "cannot vary in time"),
        ({"generators-p_max_pu": weather().rename(snapshot="hour")}, "has the dimensions"),
        ({"generators-p_max_pu": weather()[:, :3]}, "3 snapshots, but the base network has 4"),
        ({"generators-p_max_pu": weather().drop_vars("name")}, "needs labels"),
        ({"generators-p_max_pu": weather().assign_coords(name=["sun"])}, "Generator 'sun'"),
        ({"generators-p_max_pu": weather().where(weather().year == 2010)}, "'wind' in year 2009"),
        ({"generators-p_max_pu": weather(), "generators-p_min_pu": weather()[:1]}, "has the years"),
        ({"generators-lifetime": weather()[:, 0]}, "same lifetime in all years"),
    ],
)
def test_bad_data_is_named(base, data, message):
    with pytest.raises(InputError, match=message):
        stochastic_network(base, data)
