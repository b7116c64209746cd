import toy

from pypsa_benders.problem.interning import Interner
from pypsa_benders.problem.split import split


def test_rows_with_one_operating_column_become_bounds():
    part = split(toy.model(0), 1)
    assert part.blocks[0].matrix.shape[0] == toy.STEPS + 1
    assert not len(part.link_series)


def test_levels_at_borders_and_budgets_go_to_the_master():
    part = split(toy.model(0), 4)
    assert sorted(part.link_series) == [5] * 4 + [7] * 4
    assert len(split(toy.model(0), 1000).blocks) == toy.STEPS


def test_forty_scenarios_share_what_the_weather_leaves_alone():
    interner = Interner()
    blocks = [interner.intern(split(toy.model(seed), 1)).blocks[0] for seed in range(40)]
    assert len({id(block.matrix.indices) for block in blocks}) == 1
    assert len({id(block.row_lower) for block in blocks}) == 40
