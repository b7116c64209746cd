import pandas as pd
import pytest
from small_networks import plain, stochastic, with_commitment, with_grid, with_limits, with_periods, with_storage

from pypsa_benders.network.copying import from_network
from pypsa_benders.network.fingerprint import distance, fingerprint, profile
from pypsa_benders.network.keywords import ModelOptions


def mark(n, **keywords):
    return fingerprint(from_network(n), ModelOptions(**keywords))


def test_every_input_but_capital_costs_changes_the_digest():
    n = stochastic(with_limits(with_storage(with_grid(plain()))))
    n.generators["tags"] = [["a", 1]] * len(n.generators)
    n.generators["rank"] = pd.array([None] * len(n.generators), "Int64")
    marks, first = [mark(n)], profile(from_network(n))
    n.generators["p_nom_opt"] = 5.0
    assert mark(n).with_costs == marks[0].with_costs
    n.generators["capital_cost"] *= 2
    assert (mark(n).digest, mark(n).with_costs == marks[0].with_costs) == (marks[0].digest, False)
    near = distance(first, profile(from_network(n)))
    for table, column, value in [
        (n.loads_t.p_set, ("2", "a"), 1.0),
        (n.generators, "bus", "a"),
        (n.stores, "e_cyclic", False),
        (n.global_constraints, "constant", 7.0),
        (n.snapshot_weightings, "stores", 2.0),
    ]:
        table[column] = value
        marks.append(mark(n))
    n.set_risk_preference(alpha=0.5, omega=0.5)
    marks += [mark(n), mark(n, transmission_losses=2)]
    assert len({each.digest for each in marks}) == len(marks)
    assert 0 < near < distance(first, profile(from_network(n)))


@pytest.mark.parametrize("feature", [with_commitment, with_periods])
def test_equal_networks_are_equal_unless_a_function_may_change_them(feature):
    first, second = feature(plain()), feature(plain())
    assert mark(first).with_costs == mark(second).with_costs
    assert distance(profile(from_network(first)), profile(from_network(second))) == 0
    assert (mark(first).is_complete, mark(first, extra_functionality=print).is_complete) == (True, False)


def changed_years(n, change):
    before = mark(n).years
    change(n)
    return [year for year, digest in mark(n).years.items() if digest != before[year]]


def more_load(n):
    n.loads_t.p_set["2", "a"] *= 1.2


def test_a_years_time_series_change_only_its_own_digest_unless_the_years_share_a_big_m():
    assert changed_years(stochastic(with_grid(plain())), more_load) == ["2"]
    assert changed_years(stochastic(with_commitment(plain())), more_load) == ["wet", "10", "2"]


@pytest.mark.parametrize(
    ("table", "place", "years"),
    [
        ("generators", ("2", "marginal_cost"), ["2"]),
        ("generators", ("2", "capital_cost"), []),
        ("lines", ("2", "x"), ["2"]),
        ("lines", ("wet", "x"), ["wet", "10", "2"]),
        ("buses", ("wet", "v_nom"), ["wet", "10", "2"]),
        ("scenario_weightings", ("2", "weight"), []),
    ],
)
def test_a_static_value_changes_the_digests_of_the_years_whose_models_it_enters(table, place, years):
    def change(n):
        getattr(n, table).loc[place] = 0.3 + 1e-6

    assert changed_years(stochastic(with_grid(plain())), change) == years


def test_a_growth_limit_of_one_year_changes_the_digests_of_all():
    n = stochastic(with_periods(plain()))
    before = mark(n, multi_investment_periods=True).years
    n.carriers.loc[("2", "wind"), "max_growth"] = 7.0
    assert not set(before.values()) & set(mark(n, multi_investment_periods=True).years.values())
