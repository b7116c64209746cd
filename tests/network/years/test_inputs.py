import functools

import numpy as np
import pandas as pd
import pypsa
import pytest
from stacking import solve_stacked

import pypsa_benders
from pypsa_benders.errors import InputError, UnsupportedError
from pypsa_benders.network.read.files import read_network
from pypsa_benders.network.years import joining
from pypsa_benders.network.years.inputs import gather

HOURS = 1500.0


def around_february(year):
    """Five days in a common year, six in a leap year."""
    return pd.date_range(f"{year}-02-26", f"{year}-03-02")


def weather_year(year, snapshots=None, hours=HOURS, backwards=False):
    """Two buses with synthetic weather, seeded by the year."""
    return _built(year, snapshots, hours, backwards).copy()


@functools.cache
def _built(year, snapshots, hours, backwards):
    snapshots = around_february(year) if snapshots is None else snapshots
    rng = np.random.default_rng(year)
    wind, demand = rng.uniform(0, 1, len(snapshots)), rng.uniform(50, 100, len(snapshots))
    n = pypsa.Network()
    n.set_snapshots(snapshots)
    n.snapshot_weightings.loc[:, ["objective", "generators"]] = hours
    order = slice(None, None, -1 if backwards else 1)
    n.add("Bus", ["north", "south"][order])
    generators = {
        "wind": {"bus": "north", "capital_cost": 2e5, "p_max_pu": wind},
        "gas": {"bus": "south", "capital_cost": 4e4, "marginal_cost": 70.0},
    }
    for name in list(generators)[order]:
        n.add("Generator", name, carrier=name, p_nom_extendable=True, **generators[name])
    n.add("Load", "city", bus="south", p_set=demand)
    n.add("Line", "cable", bus0="north", bus1="south", x=0.1, s_nom_extendable=True, capital_cost=1e4)
    battery = {"p_nom_extendable": True, "cyclic_state_of_charge": True, "efficiency_store": 0.9}
    n.add("StorageUnit", "battery", bus="north", capital_cost=2e4, **battery)
    return n


def padded_reference(years, weights):
    """The joint problem for n.optimize(). On a day that a year lacks, nothing is needed or available."""
    n = weather_year(2012)
    n.generators_t.p_max_pu["gas"] = 1.0
    n.set_scenarios(dict(zip(map(str, years), weights, strict=True)))
    for year in years:
        own = weather_year(year)
        for table, asset, values in (
            (n.generators_t.p_max_pu, "wind", own.generators_t.p_max_pu["wind"].to_numpy()),
            (n.generators_t.p_max_pu, "gas", np.ones(len(own.snapshots))),
            (n.loads_t.p_set, "city", own.loads_t.p_set["city"].to_numpy()),
        ):
            table[str(year), asset] = values if len(values) == 6 else np.insert(values, 3, 0.0)
    assert n.optimize(include_objective_constant=False, log_to_console=False)[1] == "optimal"
    return n


def statistics_total(n):
    costs = pd.concat([n.statistics.capex(), n.statistics.opex()])
    return costs.groupby("scenario").sum() @ n.scenario_weightings["weight"]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("years")
    weather_year(2011).export_to_netcdf(folder / "2011.nc")
    weather_year(2012).export_to_netcdf(folder / "2012.nc")
    weather_year(2013, backwards=True).export_to_csv_folder(folder / "2013")
    return [folder / "2011.nc", folder / "2012.nc", folder / "2013"]


@pytest.mark.long
def test_one_file_a_year_with_a_leap_year_and_rows_in_another_order(files, tmp_path):
    reference = padded_reference([2011, 2012, 2013], [0.2, 0.5, 0.3]).objective
    result = pypsa_benders.solve(files, weights=[2, 5, 3], progress=False)
    assert result.condition == "optimal"
    assert result.lower_bound * (1 - 1e-9) <= reference <= result.total_cost * (1 + 1e-9)
    assert result.total_cost <= reference * (1 + 1e-3)

    result.network.export_to_netcdf(tmp_path / "joint.nc")
    n = read_network(tmp_path / "joint.nc")
    assert statistics_total(n) == pytest.approx(result.total_cost, rel=1e-5)
    for year, days in {2011: [0, 1, 2, 4, 5], 2012: range(6), 2013: [0, 1, 2, 4, 5]}.items():
        supply = n.generators_t.p[str(year)].sum(axis=1) + n.storage_units_t.p[str(year), "battery"]
        expected = np.zeros(6)
        expected[days] = weather_year(year).loads_t.p_set["city"]
        assert supply.tolist() == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("order", [1, -1])
def test_a_year_that_lacks_a_line_is_named_with_its_file(files, tmp_path, order):
    n = weather_year(2013)
    n.remove("Line", "cable")
    n.export_to_netcdf(tmp_path / "cut off.nc")
    with pytest.raises(InputError, match=r"cut off\.nc lacks Line 'cable', which .*2011\.nc has"):
        pypsa_benders.solve([files[0], tmp_path / "cut off.nc"][::order], progress=False)


def test_one_network_is_its_own_joint():
    n = weather_year(2011)
    assert gather(n).joint is n
    n.set_scenarios({"wet": 0.2, "dry": 0.8})
    assert gather(n).joint is n
    assert gather([n]).names == ["wet", "dry"]


def test_years_of_equal_length_make_a_true_stochastic_network(files):
    scenarios = gather([files[0], str(files[2])], weights=[1, 3])
    assert (scenarios.names, scenarios.positions) == (["2011", "2013"], None)
    scenarios.joint.optimize(include_objective_constant=False, log_to_console=False)
    reference = padded_reference([2011, 2013], [0.25, 0.75])
    assert scenarios.joint.objective == pytest.approx(reference.objective, rel=1e-9)


def test_each_year_keeps_its_own_snapshots(files):
    scenarios = gather(files)
    assert scenarios.joint.snapshots.equals(around_february(2012))
    assert scenarios.positions["2011"].tolist() == [0, 1, 2, 4, 5]
    for year in (2011, 2012, 2013):
        own, expected = scenarios.network(str(year)), weather_year(year)
        assert own.snapshots.tolist() == expected.snapshots.tolist()
        assert own.loads_t.p_set["city"].tolist() == expected.loads_t.p_set["city"].tolist()


@pytest.mark.slow
def test_statistics_hold_when_weightings_differ(tmp_path):
    years = {2011: weather_year(2011, hours=1752.0), 2012: weather_year(2012, hours=1400.0)}
    for n in years.values():
        n.generators.loc["gas", ["overnight_cost", "discount_rate", "lifetime"]] = 5e5, 0.07, 25
    scenarios = gather(years)
    for year, n in years.items():
        own = scenarios.network(str(year))
        assert own.snapshot_weightings.to_numpy().tolist() == n.snapshot_weightings.to_numpy().tolist()
        assert own.c.generators.capital_cost.tolist() == pytest.approx(n.c.generators.capital_cost.tolist())

    total = solve_stacked(scenarios)
    scenarios.joint.export_to_netcdf(tmp_path / "joint.nc")
    joint = read_network(tmp_path / "joint.nc")
    assert statistics_total(joint) == pytest.approx(total, rel=1e-7)
    gas = joint.generators.p_nom_opt["2011", "gas"]
    unused = gas * 8760 - joint.generators_t.p["2011", "gas"].sum() * 1752
    assert joint.statistics.curtailment()["Generator", "2011", "gas"] == pytest.approx(unused)


def test_unlike_weightings_are_refused_when_they_would_not_fit(monkeypatch):
    monkeypatch.setattr(joining, "_MOST_UNUSED_BYTES", 1000)
    with pytest.raises(UnsupportedError, match="Aggregate all years to the same time steps"):
        gather([weather_year(year, hours=float(year)) for year in (2009, 2010, 2011)])


def test_a_series_in_one_year_meets_a_constant_in_another_and_old_results_go():
    first, second = weather_year(2010), weather_year(2011)
    first.generators_t.marginal_cost["gas"] = [1.0, 2.0, 3.0, 4.0, 5.0]
    first.generators["p_nom_opt"] = 9.0
    first.generators_t.p["gas"] = 9.0
    first.lines_t["loss"] = pd.DataFrame({"cable": 9.0}, first.snapshots)
    joint = gather({"a": first, "b": second}).joint
    assert joint.generators_t.marginal_cost.to_numpy().T.tolist() == [[1, 2, 3, 4, 5], [70] * 5]
    assert joint.generators_t.p.empty
    assert "loss" not in joint.lines_t
    assert not joint.generators.p_nom_opt.any()
    assert first.generators_t.p["gas"].tolist() == [9.0] * 5


@pytest.mark.slow
def test_ports_periods_and_line_types_survive_the_join():
    def build(year):
        n = weather_year(year, range(3))
        n.lines.loc["cable", ["type", "length"]] = "Al/St 240/40 4-bundle 380.0", 100.0
        n.add("Bus", "heat")
        ports = {"bus0": "north", "bus1": "south", "bus2": "heat"}
        n.add("Link", "chp", **ports, p_nom=50, efficiency=0.5, efficiency2=[0.3, 0.4, 0.5])
        n.add("Load", "homes", bus="heat", p_set=4.0)
        n.set_investment_periods([2030, 2040])
        n.investment_period_weightings.loc[:, "objective"] = [1.0, 0.5]
        return n

    alone = build(2010)
    alone.optimize(multi_investment_periods=True, include_objective_constant=False, log_to_console=False)
    scenarios = gather([alone, build(2010)])
    assert solve_stacked(scenarios, multi_investment_periods=True) == pytest.approx(alone.objective, rel=1e-8)

    other = build(2011)
    other.investment_period_weightings.loc[:, "objective"] = 1.0
    with pytest.raises(InputError, match="differ in their investment periods"):
        gather([alone, other])


def test_names_come_from_what_tells_the_years_apart(tmp_path):
    a, b = weather_year(2010), weather_year(2011)
    assert gather([a, b]).names == ["2010", "2011"]
    assert gather([a, a]).names == ["year-1", "year-2"]
    paths = [tmp_path / folder / "networks" / "grid.nc" for folder in ("wet", "dry")]
    for path in paths:
        path.parent.mkdir(parents=True)
        a.export_to_netcdf(path)
    assert gather(paths).names == ["wet", "dry"]
    a.name, b.name = "mild", "cold"
    assert gather(iter([a, b])).names == ["mild", "cold"]
    collected = gather(pypsa.NetworkCollection([a, b], index=[10, 2]), weights={2: 1, 10: 0})
    assert (collected.names, collected.weights.tolist()) == (["10", "2"], [0.0, 1.0])


@pytest.mark.parametrize(
    ("table", "asset", "attribute", "value"),
    [
        ("generators", "gas", "bus", "north"),
        ("generators", "wind", "p_nom_extendable", False),
        ("generators", "wind", "p_nom_set", 3.0),
        ("lines", "cable", "x", 0.2),
    ],
)
def test_what_must_be_equal_is_checked_by_name(table, asset, attribute, value):
    odd = weather_year(2011, backwards=True)
    getattr(odd, table).loc[asset, attribute] = value
    with pytest.raises(InputError, match=f"'{asset}' has {attribute} = {value!r} in network 'odd'"):
        gather({"usual": weather_year(2010), "odd": odd})


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1], "1 entries for 2 years"),
        ({"a": 1, "c": 1}, "the years are named"),
        ([0, 0], "All weights are zero"),
        ("11", "must be a list"),
        *(([1, bad], "weight of 'b'") for bad in (-1, np.nan, np.inf, "much", None)),
    ],
)
def test_bad_weights_are_named(files, weights, message):
    with pytest.raises(InputError, match=message):
        gather({"a": files[0], "b": files[1]}, weights=weights)


def test_bad_sources_are_named(files):
    stochastic = weather_year(2010)
    stochastic.set_scenarios(["wet", "dry"])
    for source, keywords, message in [
        (None, {}, "not NoneType"),
        ([], {}, "empty"),
        ([files[0], 2012], {}, "Entry 2"),
        ({1: files[0], "1": files[1]}, {}, "two are named '1'"),
        ([files[0], "absent.nc"], {}, "absent.nc does not exist"),
        ([stochastic, files[0]], {}, "scenarios of its own"),
        (stochastic, {"weights": [1, 1]}, "weights of its own"),
        (stochastic, {"split_years": True}, "has scenarios"),
        (files[0], {"weights": [1]}, "needs several years"),
        (files, {"split_years": True}, "3 networks were passed"),
    ]:
        with pytest.raises(InputError, match=message):
            gather(source, **keywords)
