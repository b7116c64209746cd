import pytest
from audit import solve
from small_networks import plain, stochastic

from pypsa_benders import InputError, evaluate


@pytest.fixture(scope="module")
def plan():
    return solve(stochastic(weights={"wet": 0.4, "dry": 0.6}), gap=1e-6)


def test_the_plans_own_years_cost_what_they_did(plan):
    table = evaluate(plan.network, stochastic(weights={"wet": 0.4, "dry": 0.6}), workers=2)
    assert list(table.index) == ["wet", "dry"]
    assert table.feasible.all()
    assert table.weight @ table.total_cost == pytest.approx(plan.total_cost, rel=1e-6)


def test_unserved_energy_with_and_without_shedding(plan):
    def calm(shedding):
        n = plain()
        n.generators_t.p_max_pu["wind"] = 0.0
        n.links["efficiency"] = 1.0
        n.loads_t.p_set.loc[:, :] = [10.0, 900.0]
        if not shedding:
            n.remove("Generator", ["shed a", "shed b"])
        return n

    gas = plan.capacities["Generator", "gas"]
    shed, short = (evaluate(plan, calm(shedding)).iloc[0] for shedding in (True, False))
    assert (shed.feasible, short.feasible) == (True, False)
    assert shed.unserved_energy == pytest.approx(18 * (910 - gas))
    assert short.unserved_energy == pytest.approx(18 * (910 - gas))
    assert short.operating_cost == pytest.approx(18 * gas * 51, rel=1e-5)


def test_what_does_not_fit_is_named(plan):
    lacking = plain()
    lacking.remove("Generator", "gas")
    for arguments, keywords, cause in [
        ((plan, lacking), {}, "lacks the plan's Generator 'gas'"),
        ((plain(), plain()), {}, "not been solved"),
        ((plan, plain()), {"shedding": ["blackout"]}, "'blackout'"),
    ]:
        with pytest.raises(InputError, match=cause):
            evaluate(*arguments, **keywords)
