import pypsa
import pytest
from audit import cost_of, optimized, solve
from small_networks import plain, stochastic

from pypsa_benders import InputError, evaluate

pytestmark = pytest.mark.long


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
        ((plan, capped(0)), {"prices": {"co2": 1}}, "'co2', which is no global or custom constraint.*It has 'CO2'"),
        ((plan, plain()), {"prices": {"CO2": "high"}}, "finite number"),
    ]:
        with pytest.raises(InputError, match=cause):
            evaluate(*arguments, **keywords)


def capped(limit, shedding=True, demand=1.0):
    n = plain()
    n.loads_t.p_set *= demand
    n.add("GlobalConstraint", "CO2", carrier_attribute="co2_emissions", sense="<=", constant=limit)
    if not shedding:
        n.generators.loc[["shed a", "shed b"], "p_nom"] = 0.0
    return n


def test_short_of_capacity_is_told_from_over_the_limit(plan):
    years = {"fine": capped(1e6, demand=0.5), "short": capped(1e6, demand=3), "over": capped(0, False, demand=0.7)}
    table = evaluate(plan, years | {"both": capped(20, demand=3)})
    causes = ["", "short of capacity", "over the limit 'CO2'", "short of capacity and over the limit 'CO2'"]
    assert list(table.cause) == causes
    assert list(table.feasible) == [True, True, False, True]
    short, over, both = (table.loc[name] for name in ("short", "over", "both"))
    assert (over.emissions, over.unserved_without_limits) == pytest.approx((0, 0), abs=1e-6)
    assert over.emissions_without_limits == pytest.approx(0.4 * over.unserved_energy, rel=1e-3)
    assert both.unserved_without_limits == pytest.approx(short.unserved_energy)
    assert both.unserved_energy > short.unserved_energy > 0
    assert short.peak_shortfall_time in plain().snapshots


def test_a_priced_limit_acts_like_a_tax_and_the_year_is_kept(plan, tmp_path):
    reference = plain()
    for (kind, name), size in plan.capacities.items():
        reference.components[kind].static.loc[name, ["p_nom", "p_nom_extendable"]] = size, False
    reference.generators.loc["gas", "marginal_cost"] += 0.4 * 2200
    reference = optimized(reference)
    tonnes = 0.4 * 3 * reference.generators_t.p["gas"].sum()

    row = evaluate(plan, {"dry": capped(0)}, prices={"CO2": 2200}, keep=tmp_path / "kept").iloc[0]
    assert row.emissions == pytest.approx(tonnes)
    assert row.operating_cost == pytest.approx(reference.objective - 2200 * tonnes)
    kept = pypsa.Network(tmp_path / "kept" / "dry.nc")
    assert kept.global_constraints.mu["CO2"] == -2200
    assert kept.generators.p_nom_max["gas"] == float("inf")
    assert kept.buses_t.marginal_price["b"].max() == pytest.approx(reference.buses_t.marginal_price["b"].max())
    assert cost_of(kept) == pytest.approx(row.total_cost)

    before = (tmp_path / "kept" / "dry.nc").read_bytes()
    with pytest.raises(InputError, match="would overwrite"):
        evaluate(plan, [tmp_path / "kept" / "dry.nc"], keep=tmp_path / "kept")
    assert (tmp_path / "kept" / "dry.nc").read_bytes() == before
