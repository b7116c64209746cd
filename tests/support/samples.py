"""Results to test with: a small one that is solved, and synthetic ones of any size."""

import dataclasses
import functools

import numpy as np
import pandas as pd
import pypsa

import pypsa_benders
from pypsa_benders.api.result import Result

HOSTILE = "</text></svg><img src=x onerror=alert(1)>"
NOT_MATHEMATICS = r"$\nonsense{$ & $x^2$"
WEIGHTS = {"wet": 0.5, "dry": 0.1, "10": 0.15, "2": 0.25}


def one_year(wind=(0.9, 0.6, 0.8, 0.7)):
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=4, freq="12h"))
    n.snapshot_weightings["objective"] = [3.0, 1.0, 2.0, 3.0]
    n.add("Bus", "town")
    n.add("Load", "demand", bus="town", p_set=pd.Series([60.0, 100, 80, 70], n.snapshots))
    new = {"bus": "town", "p_nom_extendable": True}
    n.add("Generator", "wind", carrier="wind", p_nom=20, capital_cost=100, **new)
    n.generators_t.p_max_pu["wind"] = list(wind)
    n.add("Generator", "old wind", bus="town", carrier="wind", p_nom=5, p_max_pu=0.2)
    n.add("Generator", "gas", carrier="gas", capital_cost=60, marginal_cost=50, **new)
    n.add("Generator", "shedding", bus="town", carrier="shedding", p_nom=1e4, marginal_cost=3000)
    n.add("Store", "tank", bus="town", carrier="tank", e_nom_extendable=True, capital_cost=4, e_cyclic=True)
    return n


def four_years():
    """Four years in no alphabetical order, of which only "dry" lacks wind."""
    n = one_year()
    n.set_scenarios(WEIGHTS)
    n.generators_t.p_max_pu["dry", "wind"] = [0.2, 0.05, 0.1, 0.3]
    n.generators_t.p_max_pu["wet", "wind"] = 1.0
    n.generators_t.p_max_pu["10", "wind"] = [0.9, 0.95, 0.9, 1.0]
    n.generators_t.p_max_pu["2", "wind"] = [1.0, 0.9, 0.85, 0.9]
    return n


@functools.cache
def solved():
    """Shared by many tests, which must not change it."""
    n = four_years()
    n.set_risk_preference(alpha=0.8, omega=0.1)
    return pypsa_benders.solve(n, gap=1e-6, progress=False)


def two_countries():
    """Two years of four days in North and South, with a CO2 limit that binds in "calm" and a peak that is shed."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=4, freq="D"))
    n.snapshot_weightings.loc[:, :] = 24.0
    n.add("Carrier", ["AC", "H2", "wind", "gas"], co2_emissions=[0, 0, 0, 0.2], color=["", "", "#123456", "no colour"])
    n.add("Bus", ["n", "s", "s H2"], carrier=["AC", "AC", "H2"], country=["North", "South", ""])
    n.add("Load", "s", bus="s", p_set=[2000.0, 3000, 9000, 2500])
    new = {"p_nom_extendable": True}
    n.add("Generator", "wind", bus="n", carrier="wind", capital_cost=1500, p_max_pu=[0.9, 0.7, 0.1, 0.5], **new)
    n.add("Generator", "gas", bus="s", carrier="gas", p_nom=2500, marginal_cost=50, efficiency=0.5)
    n.add("Generator", "shedding", bus="s", p_nom=1e4, marginal_cost=400)
    n.add("Link", "cable", bus0="n", bus1="s", carrier="DC", efficiency=0.97, capital_cost=100, **new)
    n.add("Link", "in", bus0="s", bus1="s H2", carrier="electrolysis", efficiency=0.7, capital_cost=200, **new)
    n.add("Link", "out", bus0="s H2", bus1="s", carrier="turbine", efficiency=0.5, p_nom=4000, marginal_cost=1)
    n.add("Store", "cavern", bus="s H2", carrier="H2", e_nom_extendable=True, e_cyclic=True, capital_cost=1)
    n.add("GlobalConstraint", "CO2", carrier_attribute="co2_emissions", sense="<=", constant=30_000)
    n.set_scenarios({"windy": 0.75, "calm": 0.25})
    n.generators_t.p_max_pu["calm", "wind"] = [0.3, 0.1, 0.02, 0.1]
    return n


@functools.cache
def solved_countries():
    """Shared by many tests, which must not change it."""
    return pypsa_benders.solve(two_countries(), gap=1e-8, progress=False)


@functools.cache
def solved_periods():
    """Demand of 10 MW and then 30 MW. Gas of at most 8 MW serves 2030, and solar is added in 2040."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=2, freq="D"))
    n.snapshot_weightings.loc[:, :] = 24.0
    n.investment_periods = [2030, 2040]
    n.investment_period_weightings.loc[:, ["objective", "years"]] = [[9.0, 10.0], [3.0, 5.0]]
    n.add("Carrier", "gas", co2_emissions=0.5)
    n.add("Bus", "town")
    n.add("Load", "demand", bus="town", p_set=[10.0, 6, 30, 30])
    new = {"bus": "town", "p_nom_extendable": True, "lifetime": 10, "capital_cost": 48}
    n.add("Generator", "gas", carrier="gas", build_year=2030, p_nom_max=8, marginal_cost=20, **new)
    n.add("Generator", "solar", carrier="solar", build_year=2040, p_max_pu=[1, 1, 0.5, 1], **new)
    n.add("Generator", "shedding", bus="town", p_nom=100, marginal_cost=1000)
    return pypsa_benders.solve(n, multi_investment_periods=True, gap=1e-8, progress=False)


def synthetic(years=4, blocks=1, rounds=12, generators=12, workers=2, solved_share=0.6, names=(), snapshots=0):
    """A result with invented numbers. ``names`` go to the first generators and their carriers.

    With ``snapshots``, it is operated over a year.
    """
    rng = np.random.default_rng(0)
    years = [str(1990 + year) for year in range(years)] if isinstance(years, int) else years
    assets = [*names, *(f"plant {number}" for number in range(len(names), generators))]
    carriers = [*names, *(f"carrier {number % 25}" for number in range(len(names), generators))]
    existing = rng.choice([0, 2000], generators)
    built = existing + rng.exponential(9000, generators).round() + 9e4 * (np.arange(generators) < len(names))

    n = pypsa.Network()
    if snapshots:
        n.set_snapshots(pd.date_range("2030", "2031", snapshots + 1)[:-1])
    n.add("Bus", "town")
    n.add("Load", "demand", bus="town")
    n.add("Generator", assets, bus="town", carrier=carriers, p_nom=existing, p_nom_opt=built)
    n.add("StorageUnit", "battery", bus="town", max_hours=4, p_nom=1000, p_nom_opt=9000)
    n.add("Store", "cavern", bus="town", e_nom=1e5, e_nom_opt=6e4)
    n.set_scenarios(years)
    for table, name, values in (
        (n.loads_t.p, "demand", np.ones(len(years))),
        (n.buses_t.marginal_price, "town", rng.lognormal(sigma=0.8, size=len(years))),
    ):
        table[[(year, name) for year in years]] = np.tile(values, (len(n.snapshots), 1))
    if snapshots:
        n.buses_t.marginal_price *= rng.lognormal(size=(snapshots, len(years)))
        n.generators_t.p = pd.DataFrame(rng.random((snapshots, len(n.generators))), n.snapshots, n.generators.index)
        walk = rng.normal(size=(snapshots, len(years))).cumsum(axis=0)
        seasons = 3e4 + 2e4 * np.sin(np.linspace(0, 2 * np.pi, snapshots))[:, None]
        n.stores_t.e = pd.DataFrame(seasons + 100 * walk, n.snapshots, n.stores.index)
    capacities = {("Generator", name): size for name, size in zip(assets, built, strict=True)}
    capacities |= {("StorageUnit", "battery"): 9000, ("Store", "cavern"): 6e4}
    costs = pd.DataFrame(
        {
            "weight": 1 / len(years),
            "investment_cost": 3e10,
            "operating_cost": rng.normal(1e10, 1.5e9, len(years)),
        },
        pd.Index(years, name="scenario"),
    )
    cost = float(costs.weight @ (costs.investment_cost + costs.operating_cost))

    grid = [range(rounds), years, range(blocks)]
    solves = pd.MultiIndex.from_product(grid, names=["iteration", "scenario", "block"]).to_frame(index=False)
    solves = solves[(solves.iteration % 5 == 0) | (rng.random(len(solves)) < solved_share)].reset_index(drop=True)
    turn = solves.groupby("iteration").cumcount()
    round_seconds = 1.2 * len(years) * blocks / workers * 0.1 + 0.2
    exact = rng.normal(1e10, 1.5e9, len(solves)) / blocks * np.where(solves.iteration == 0, 50, 1)
    error = rng.random((2, len(solves))) * 0.8 ** solves.iteration.to_numpy()
    solves = solves.assign(
        worker=[f"tcp://127.0.0.1:{40000 + number}" for number in turn % workers],
        start=1 + solves.iteration * round_seconds + turn // workers * 0.1,
        seconds=rng.uniform(0.07, 0.1, len(solves)),
        estimate=np.where(solves.iteration > 1, exact * (1 + 0.4 * (error[0] - error[1])), np.nan),
        cut_value=np.where(solves.iteration > 0, exact * (1 - error[0]), -np.inf),
        exact=exact,
        kind="solve",
    )
    distance = np.geomspace(40, 4e-4, rounds)
    history = pd.DataFrame(
        {
            "iteration": range(rounds),
            "seconds": 1 + np.arange(1, rounds + 1) * round_seconds,
            "lower_bound": np.r_[-np.inf, cost * (1 - 2 * distance[1:])],
            "upper_bound": np.r_[np.inf, cost * (1 + distance[1:] - distance[-1])],
            "exact": np.arange(rounds) % 5 == 0,
        }
    )
    history["gap"] = ((history.upper_bound - history.lower_bound) / history.upper_bound).fillna(np.inf)
    return Result(
        status="ok",
        condition="optimal",
        message="The gap is proven.",
        total_cost=cost,
        lower_bound=history.lower_bound.iloc[-1],
        gap=history.gap.iloc[-1],
        capacities=pd.Series(capacities, dtype=float, name="capacity").rename_axis(["component", "name"]),
        scenario_costs=costs,
        network=n,
        history=history,
        solves=solves,
        timings={"build": 1.0, "master": 0.2 * rounds, "total": history.seconds.iloc[-1] + 0.5},
    )


def without_plan(result, condition="time_limit"):
    return dataclasses.replace(
        result,
        status="warning",
        condition=condition,
        total_cost=np.inf,
        lower_bound=-np.inf,
        gap=np.inf,
        capacities=pd.Series(dtype=float),
        scenario_costs=pd.DataFrame(),
        history=pd.DataFrame(),
        solves=pd.DataFrame(),
        timings={},
    )
