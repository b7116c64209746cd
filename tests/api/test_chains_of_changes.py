"""After any chain of changes, a run that starts from the one before gives what a run from nothing gives."""

import os

import numpy as np
import pandas as pd
import pypsa
import pytest
from audit import assert_matches, cost_of, optimized, solve
from marks import slow

STEPS, GAP = 5, 1e-6
FIRST, DRAWS = 1000 * int(os.environ.get("RANDOM_SEED", 0)), int(os.environ.get("RANDOM_NETWORKS", 0))


class System:
    """The numbers of a small synthetic network. Each method whose name starts with ``change`` alters some at random."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.years = {name: self.new_year() for name in "abc"}
        self.weights = {"a": 1.0, "b": 0.0, "c": 2.0}
        self.risk, self.tonnes = None, 150.0

    def new_year(self):
        draw = self.random.uniform
        series = {"demand": draw(50, 150, STEPS), "wind": draw(0.1, 0.9, STEPS)}
        return series | {"wind cost": draw(80, 200), "fuel": draw(30, 70), "reactance": 1.0}

    def some_year(self):
        return self.years[self.random.choice(list(self.years))]

    def change_weights(self):
        values = self.random.uniform(0.1, 1, len(self.years)) * (self.random.random(len(self.years)) < 0.6)
        values[self.random.integers(len(values))] = 1.0
        self.weights = dict(zip(self.years, values, strict=True))

    def change_to_equal_weights(self):
        self.weights = dict.fromkeys(self.years, 1.0)

    def change_a_capital_cost(self):
        self.some_year()["wind cost"] *= self.random.choice([0.5, 2.0])

    def change_a_running_cost(self):
        self.some_year()["fuel"] *= self.random.choice([0.5, 2.0])

    def change_a_series(self):
        self.some_year()["demand"] = self.random.uniform(50, 150, STEPS)

    def change_an_impedance(self):
        self.some_year()["reactance"] = self.random.choice([1.0, 6.0])

    def change_the_order(self):
        self.years = dict(reversed(self.years.items()))

    def change_the_years(self):
        name = str(self.random.choice(list("abcd")))
        if name in self.years and len(self.years) > 2:
            del self.years[name]
            self.change_weights()
        else:
            self.years[name] = self.new_year()
            self.weights[name] = 0.5

    def change_the_risk(self):
        self.risk = None if self.risk else (self.random.uniform(0.3, 0.8), self.random.choice([0.4, 1.0]))

    def change_the_limit(self):
        self.tonnes = self.random.uniform(60, 200)

    def network(self):
        n = pypsa.Network()
        n.set_snapshots(pd.RangeIndex(STEPS))
        n.add("Carrier", ["AC", "gas"], co2_emissions=[0, 0.4])
        n.add("Bus", ["town", "coast"])
        n.add("Line", ["old", "new"], bus0="coast", bus1="town", x=1.0, s_nom=[25.0, 90.0])
        n.add("Load", "town", bus="town", p_set=np.ones(STEPS))
        n.add("Generator", "wind", bus="coast", p_max_pu=np.ones(STEPS), p_nom=20, p_nom_extendable=True)
        n.add("Generator", "gas", bus="town", carrier="gas", capital_cost=60, p_nom_extendable=True)
        n.add("Generator", "import", bus="town", p_nom=200, marginal_cost=400)
        n.add("GlobalConstraint", "co2", sense="<=", constant=self.tonnes)
        total = sum(self.weights[name] for name in self.years)
        n.set_scenarios({name: self.weights[name] / total for name in self.years})
        for name, year in self.years.items():
            n.loads_t.p_set[name, "town"] = year["demand"]
            n.generators_t.p_max_pu[name, "wind"] = year["wind"]
            n.generators.loc[(name, "wind"), "capital_cost"] = year["wind cost"]
            n.generators.loc[(name, "gas"), "marginal_cost"] = year["fuel"]
            n.lines.loc[(name, "new"), "x"] = year["reactance"]
        if self.risk:
            n.set_risk_preference(*self.risk)
        return n


CHANGES = [name for name in vars(System) if name.startswith("change")]


def assert_each_year_has_its_own_costs(result):
    n = result.network
    for year, costs in result.scenario_costs.iterrows():
        plants = n.generators.loc[year]
        built = (plants.capital_cost * plants.p_nom_opt).sum()
        burnt = (n.generators_t.p[year] * plants.marginal_cost).sum().sum()
        assert [costs.investment_cost, costs.operating_cost] == pytest.approx([built, burnt], rel=1e-6, abs=1e-6)


def assert_is_as_if_cold(system, result):
    reference = optimized(system.network())
    assert_matches(result, cost_of(reference), gap=GAP)
    assert result.network.objective_constant == pytest.approx(reference.objective_constant)
    assert_each_year_has_its_own_costs(result)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(FIRST, FIRST + DRAWS) or [0, *map(slow, range(1, 8))])
def test_a_chain_of_warm_starts_ends_as_pypsa_does(seed):
    system, method = System(seed), ("cuts", "barrier")[seed % 2]
    result = solve(system.network(), method=method, gap=GAP)
    assert_each_year_has_its_own_costs(result)
    for _ in range(4):
        for change in system.random.choice(CHANGES, system.random.integers(1, 3)):
            getattr(system, change)()
        result = solve(system.network(), method=method, gap=GAP, start=result)
        assert_is_as_if_cold(system, result)


@pytest.mark.slow
def test_the_model_of_a_year_without_weight_serves_at_any_weight():
    system = System(0)
    start = solve(system.network(), gap=GAP)
    system.weights = {"a": 0.0, "b": 3.0, "c": 1.0}
    system.years["b"]["wind cost"] *= 0.7
    system.years["c"]["fuel"] *= 1.5
    result = solve(system.network(), gap=GAP, start=start)
    assert result.message.endswith("the models of 2 years.")
    assert_is_as_if_cold(system, result)
