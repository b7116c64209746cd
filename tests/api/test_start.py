import dataclasses
import functools
import pickle
import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import samples
from audit import assert_matches, assert_sound, cost_of, optimized, solve
from marks import slow
from small_networks import plain, stochastic, with_storage

from pypsa_benders import InputError, load
from pypsa_benders.proof.cuts import pack, unpack
from pypsa_benders.warmstart.arrays import dual_arrays, packed_duals

pytestmark = pytest.mark.long

DATA = Path(__file__).parents[1] / "data"


def network(wind_cost=310.0):
    n = with_storage(plain(12))
    n.generators.loc["wind", "capital_cost"] = wind_cost
    return stochastic(n)


@functools.cache
def earlier():
    return solve(network(), blocks=3)


@functools.cache
def reference():
    return optimized(network(280.0))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    earlier().save(path := tmp_path_factory.mktemp("start") / "plan.nc")
    return path


def test_other_capital_costs_need_no_new_model_and_few_solves():
    result = solve(network(280.0), blocks=3, start=earlier())
    assert_matches(result, cost_of(reference()))
    assert_sound(result)
    assert result.network.objective_constant == pytest.approx(reference().objective_constant)
    assert "cuts, the models." in result.message
    assert "7 of 7 first-stage values, 3 of 3 years" in result.message
    assert len(result.solves) < len(earlier().solves) / 2


def test_a_saved_result_brings_its_blocks_and_duals(saved):
    result = solve(network(280.0), start=saved)
    assert_matches(result, cost_of(reference()))
    assert result.message.endswith(" cuts.")
    assert len(result.start_arrays["block_rows"]) == 3 * 3
    assert len(result.solves) < len(earlier().solves) / 2


def test_the_start_arrays_return_from_their_file_and_the_models_stay_out_of_a_pickle(saved):
    loaded = load(saved)
    assert loaded.start_arrays.keys() == earlier().start_arrays.keys()
    for name, array in earlier().start_arrays.items():
        np.testing.assert_array_equal(loaded.start_arrays[name], array, strict=True)
    assert earlier().memory.proof is not None
    assert pickle.loads(pickle.dumps(earlier().memory)).proof is None


@pytest.mark.parametrize("method", ["cuts", slow("barrier")])
def test_only_the_new_year_is_built_beside_other_costs_and_probabilities(method):
    def years(names, wind_cost):
        found = {name: with_storage(plain(12)) for name in names}
        for name, n in found.items():
            n.loads_t.p_set *= 0.8 + int(name) / 10
            n.generators.loc["wind", "capital_cost"] = wind_cost
        return found

    result = solve(years("5123", 280.0), method=method, start=solve(years("1234", 310.0), method=method))
    assert result.message.endswith("the models of 3 years.")
    cold = solve(years("5123", 280.0), max_iterations=1).network
    assert_matches(result, cost_of(optimized(cold)))
    assert_sound(result)


def change_load(n):
    n.loads_t.p_set["2", "a"] *= 1.2


@pytest.mark.slow
def test_a_network_that_was_solved_in_place_is_built_anew_only_in_the_years_that_have_changed():
    first = solve(n := network())
    n.generators.loc[(slice(None), "wind"), "capital_cost"] = 280.0
    second = solve(n, start=first)
    assert_matches(second, cost_of(reference()))
    assert "the models" in second.message
    change_load(n)
    change_load(other := network(280.0))
    third = solve(n, start=second)
    assert_matches(third, cost_of(optimized(other)))
    assert third.message.endswith("the models of 2 years.")


def test_a_capital_cost_that_stands_in_a_limit_has_the_model_built_anew():
    def limited(cost):
        n = plain()
        n.links[["capital_cost", "carrier"]] = cost, "DC"
        n.add("GlobalConstraint", "grid", type="transmission_expansion_cost_limit", carrier_attribute="DC", sense="<=")
        n.global_constraints["constant"] = 400.0
        return n

    result = solve(limited(20.0), start=solve(limited(13.0)))
    assert_matches(result, cost_of(optimized(limited(20.0))))
    assert result.capacities["Link", "ab"] == pytest.approx(20.0, rel=1e-2)


def test_false_numbers_in_a_start_prove_nothing():
    start_arrays = earlier().start_arrays
    duals = [
        (sub, place % 3 == 0, pack(50 * unpack(dual) + 1))
        for place, (sub, _, dual) in enumerate(packed_duals(start_arrays))
    ]
    false = (
        start_arrays
        | dual_arrays(duals)
        | {"plan_operation": 0 * start_arrays["plan_operation"], "point": start_arrays["point"] / 9}
    )
    start = dataclasses.replace(earlier(), start_arrays=false, memory=None, lower_bound=1e12, total_cost=1.0)
    assert_matches(solve(network(280.0), start=start), cost_of(reference()))


def test_an_unrelated_start_is_left_aside():
    other = plain()
    other.remove("Generator", "wind")
    other.add("Generator", "sun", bus="a", p_nom_extendable=True, capital_cost=200, p_max_pu=0.3)
    result = solve(other.copy(), start=samples.solved())
    assert_matches(result, cost_of(optimized(other)))
    assert result.message.endswith("nothing was reused.")


def test_a_checkpoint_starts_another_problem_and_stays_as_it_was(tmp_path):
    solve(network(), blocks=3, checkpoint=(path := tmp_path / "run"), max_iterations=8)
    content = path.read_bytes()
    result = solve(network(280.0), start=path)
    assert_matches(result, cost_of(reference()))
    assert "3 of 3 years" in result.message
    assert path.read_bytes() == content


def test_a_result_of_format_1_starts_a_run_and_is_saved_in_format_2(tmp_path):
    n = samples.four_years()
    result = solve(n.copy(), start=DATA / "format-1.nc")
    assert_matches(result, cost_of(optimized(n)))
    assert result.message.endswith("Reused from the start: 3 of 3 first-stage values.")
    old = load(DATA / "format-1.nc")
    old.save(tmp_path / "new.nc")
    with netCDF4.Dataset(tmp_path / "new.nc") as file:
        assert file["pypsa_benders"].format == 2
    new = load(tmp_path / "new.nc")
    assert (new.start_arrays, new.objective, new.total_cost) == ({}, None, old.total_cost)
    assert new.capacities.equals(old.capacities)


def test_a_checkpoint_without_names_is_a_start_too():
    assert_matches(solve(network(280.0), start=DATA / "format-1.checkpoint"), cost_of(reference()))


def cut_short(path):
    path.write_bytes(path.read_bytes()[:5000])


def with_rows_that_do_not_fit(path):
    with netCDF4.Dataset(path, "a") as file:
        file["pypsa_benders/legacy/block_rows"][0] += 1


def half_a_checkpoint(path):
    path.write_bytes((DATA / "format-1.checkpoint").read_bytes()[:3000])


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (cut_short, "damaged"),
        (with_rows_that_do_not_fit, "damaged: its arrays do not fit"),
        (half_a_checkpoint, "damaged"),
        (lambda path: path.write_text("notes"), "damaged"),
        (lambda path: plain().export_to_netcdf(path), "holds no result"),
        (Path.unlink, "no such file"),
    ],
)
def test_a_damaged_start_gets_one_line(saved, tmp_path, damage, cause):
    damage(path := Path(shutil.copy(saved, tmp_path)))
    with pytest.raises(InputError, match=cause) as error:
        solve(n := plain(), start=path)
    assert str(path) in str(error.value)
    assert "\n" not in str(error.value)
    assert not n.is_solved


def test_a_start_must_be_a_result_or_a_path():
    with pytest.raises(InputError, match="start must be a Result"):
        solve(plain(), start=3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"1": (0.5, 200.0), "2": (0.5, 500.0)}, {"1": (0.9, 200.0), "2": (0.1, 500.0)}),
        ({"1": (0.4, 200.0), "2": (0.3, 200.0), "3": (0.3, 800.0)}, {"1": (0.5, 200.0), "2": (0.5, 200.0)}),
        ({"1": (0.5, 200.0), "2": (0.5, 200.0)}, {"1": (0.3, 200.0), "2": (0.3, 200.0), "3": (0.4, 800.0)}),
    ],
    ids=["other probabilities", "a dear year less", "a dear year more"],
)
def test_old_models_do_not_carry_the_expected_capital_cost_of_other_years(before, after):
    def made(years):
        n = plain(12)
        n.set_scenarios({name: probability for name, (probability, _) in years.items()})
        for name, (_, cost) in years.items():
            n.generators.loc[(name, "wind"), "capital_cost"] = cost
        return n

    assert_matches(solve(made(after), start=solve(made(before))), cost_of(optimized(made(after))))
