"""Where blocks start, how many there are, and what is known of them before any solve."""

import numpy as np
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from small_networks import plain, with_storage
from toy import HIGHS, pool_of

from pypsa_benders.api.choices import Sizes, block_count
from pypsa_benders.examples import case_study
from pypsa_benders.methods.benders.borders import Borders
from pypsa_benders.methods.benders.master.metric import distance_metric, scarce_link_price
from pypsa_benders.methods.benders.storage_range import storage_range_cuts
from pypsa_benders.methods.benders.subproblem import Job, Subproblem
from pypsa_benders.methods.benders.tuning import MasterTuning, SlackTuning
from pypsa_benders.network.build.recipes import recipes
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.years.inputs import gather
from pypsa_benders.problem.coarsen import coarsen
from pypsa_benders.problem.joint import Problem
from pypsa_benders.problem.linking import link
from pypsa_benders.problem.split import split
from pypsa_benders.problem.timing import first_steps
from pypsa_benders.proof.cuts import Cut
from pypsa_benders.proof.projection import project


def model_of(network):
    return next(recipes(gather(network), ModelOptions())).build()[0]


@pytest.fixture(scope="module")
def ten_days():
    return model_of(case_study(1, hours=1, days=10))


@seed(0)
@settings(database=None, deadline=None)
@given(st.integers(1, 60), st.integers(1, 60), st.sets(st.integers(1, 59)))
def test_parts_start_at_zero_and_none_is_empty(steps, parts, preferred):
    parts = min(parts, steps)
    starts = first_steps(steps, parts, np.array(sorted(step for step in preferred if step < steps), int))
    assert (len(starts), starts[0]) == (parts, 0)
    assert (np.diff([*starts, steps]) > 0).all()


def test_blocks_start_where_a_daily_balance_is_settled(ten_days):
    assert list(link(ten_days, 3).starts) == [0, 72, 168]


def test_coarse_steps_do_not_straddle_a_daily_balance(ten_days):
    block = split(ten_days, 3).blocks[0]
    _, refine = coarsen(block, 5)
    for rows in refine.T.tolil().rows:
        assert len(set(block.row_time[rows] // 24)) == 1


def test_many_capacities_do_not_make_blocks_of_any_size(ten_days):
    columns = len(ten_days.cost) - len(ten_days.shared)
    assert 7_500 < columns / block_count(ten_days, Sizes(block_balance=0.0, whole_columns=0)) <= 15_000 < columns


def test_a_storage_is_denied_only_the_levels_that_it_cannot_reach():
    problem = Problem(["year"], np.ones(1), None, [split(model_of(with_storage(plain())), 4)])
    cuts, random, denied, operable = storage_range_cuts(problem), np.random.default_rng(0), 0, 0
    subproblems = [Subproblem(sub, block, 1, HIGHS, SlackTuning()) for sub, block in enumerate(problem.blocks)]
    for _ in range(20):
        z = project(problem, 10 ** random.uniform(0, 3, problem.size), HIGHS)
        for sub, subproblem in enumerate(subproblems):
            inputs = z[problem.inputs[sub]]
            forbidden = any(cut.at(inputs) > 1e-6 for cut in cuts if cut.sub == sub)
            feasible = subproblem.solve(Job(sub, 1, inputs)).feasible
            assert not (forbidden and feasible)
            denied, operable = denied + forbidden, operable + feasible
    assert min(denied, operable) >= 5


def test_a_block_is_asked_for_no_more_energy_than_its_capacity_gives():
    n = plain()
    n.generators.loc["gas", "e_sum_min"] = 1.0
    problem = Problem(["year"], np.ones(1), None, [split(model_of(n), 2)])
    gas = [name for _, name in problem.names].index("gas")
    cuts = storage_range_cuts(problem)
    assert [cut.sub for cut in cuts] == [0, 1]
    for cut, budget in zip(cuts, problem.links(0), strict=True):
        z = np.zeros(problem.size)
        z[gas], z[budget] = 10.0, 10.0 * problem.blocks[cut.sub].steps
        assert cut.at(z[problem.inputs[cut.sub]]) == pytest.approx(0, abs=1e-9)
        z[budget] += 1
        assert cut.at(z[problem.inputs[cut.sub]]) > 0


def test_noise_in_the_slopes_of_links_counts_as_no_slope():
    problem = Problem(["year"], np.ones(1), None, [split(model_of(with_storage(plain())), 4)])
    usual, found = problem.units.money / problem.units.quantity, []
    for slope in (0.0, 1e-5 * usual):
        cuts = [Cut(sub, 0.0, np.full(len(inputs), slope), False, b"") for sub, inputs in enumerate(problem.inputs)]
        found.append(
            [
                scarce_link_price(problem, cuts),
                *distance_metric(pool_of(problem, cuts), *np.ones((2, problem.size)), 1e6, MasterTuning()),
            ]
        )
    assert found[0] == found[1]


def test_insisting_on_one_border_makes_all_borders_of_its_block_dearer():
    borders = Borders(split(model_of(with_storage(plain())), 3).blocks[1], SlackTuning())
    usual, missed = borders.penalties(1.0), np.arange(len(borders.rows)) == 0
    assert len(usual) > 1
    borders.note(np.zeros_like(missed), insist=True)
    assert (borders.penalties(1.0) == usual).all()
    borders.note(missed, insist=True)
    assert (borders.penalties(1.0) > usual).all()
