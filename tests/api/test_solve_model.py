import pytest
from audit import assert_matches, cost_of, optimized
from small_networks import plain, stochastic, with_periods

from pypsa_benders import InputError, UnsupportedError, solve_model

pytestmark = pytest.mark.long


def prepared(n, change, **keywords):
    n.optimize.create_model(include_objective_constant=True, **keywords)
    change(n, None)
    return n


def reserve(n, snapshots):
    n.model.add_constraints(n.model["Generator-p_nom"].loc["gas"] >= 400, name="reserve")


def risky():
    n = stochastic()
    n.set_risk_preference(alpha=0.6, omega=0.5)
    return n


@pytest.mark.parametrize(
    ("build", "keywords"),
    [
        (risky, {}),
        (plain, {"snapshots": plain().snapshots[2:5]}),
        pytest.param(lambda: with_periods(plain()), {"multi_investment_periods": True}, marks=pytest.mark.long),
    ],
)
def test_the_prepared_model_is_solved_and_stays(build, keywords):
    reference = optimized(build(), extra_functionality=reserve, **keywords)
    n = prepared(build(), reserve, **keywords)
    model = n.model
    result = solve_model(n, gap=1e-6, progress=False)
    assert_matches(result, cost_of(reference), 1e-6)
    assert result.network is n
    assert n.model is model
    assert result.shadow_prices == {"reserve": pytest.approx(reference.model.constraints["reserve"].dual.item())}
    assert n.generators_t.p.sum(axis=1).to_numpy() == pytest.approx(reference.generators_t.p.sum(axis=1), rel=1e-3)


def test_a_function_changes_only_a_copy_of_the_model():
    n = prepared(plain(), lambda n, snapshots: None)
    assert solve_model(n, extra_functionality=reserve, progress=False).capacities["Generator", "gas"] >= 400
    assert "reserve" not in n.model.constraints
    assert solve_model(n, progress=False).capacities["Generator", "gas"] < 400


def test_what_cannot_be_solved_is_named():
    with pytest.raises(InputError, match="create_model"):
        solve_model(plain())
    with pytest.raises(InputError, match=r"needs a pypsa\.Network"):
        solve_model("grid.nc")

    def dearer(n, snapshots):
        n.model.objective += n.model["Generator-p"].sum()

    n = prepared(risky(), dearer)
    with pytest.raises(InputError, match="cannot take transmission_losses"):
        solve_model(n, transmission_losses=2)
    with pytest.raises(UnsupportedError, match="may not change operating costs"):
        solve_model(n)
    assert "Generator-p" in n.model.variables
