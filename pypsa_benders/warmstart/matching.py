"""Match what an earlier run has left to a new problem: capacities, years and rows by their names."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from pypsa_benders.arrays import Floats, Ints, Mask
from pypsa_benders.problem.block import Block
from pypsa_benders.problem.joint import Problem
from pypsa_benders.proof.cuts import Cut, unpack
from pypsa_benders.proof.ledger import Proof
from pypsa_benders.warmstart.arrays import BUDGET, StartArrays, kept_in, names_in
from pypsa_benders.warmstart.repricing import priced_anew
from pypsa_benders.warmstart.start import UNMATCHED, Start


def match(
    old: StartArrays, problem: Problem, new: StartArrays, proof: Proof | None = None, stop: Callable[[], bool] = bool
) -> Start:
    """Return the start that ``old`` gives to a problem, which ``new`` describes. ``proof`` may still be at hand."""
    if "names" not in old:
        # An old checkpoint has no names, so its order is the only guide.
        known = old["point"][: problem.shared] if len(old["point"]) >= problem.shared else np.nan
        return Start(
            np.zeros(problem.shared) + known, np.full(len(problem.parts), UNMATCHED), np.full(problem.shared, UNMATCHED)
        )
    before, now = names_in(old), names_in(new)
    variables = _positions(map(tuple, before["variables"]), map(tuple, now["variables"]))
    scenarios = _positions(before["scenarios"], now["scenarios"])
    if len(before["scenarios"]) == len(scenarios) == 1:
        scenarios[0] = 0
    capacities = np.append(old["point"][: len(before["variables"])], np.nan)[variables]
    own = kept_in(old)
    if "row_series" not in old:
        return Start(capacities, scenarios, variables, own)
    # A new year has nothing of its own to go by, and so borrows from the most probable one.
    donors = np.where(scenarios == UNMATCHED, np.argmax(old["scenario_weight"]), scenarios)
    series = _positions(before["series"], now["series"])
    budget = now["series"].index(BUDGET) if BUDGET in now["series"] else UNMATCHED
    links = _links(old, new, old["point"][len(before["variables"]) :], donors, series, budget)
    close = any(
        np.array_equal(_edges(old, source), _edges(new, s))
        for s, source in enumerate(scenarios.tolist())
        if source != UNMATCHED
    )
    intact = {} if proof is None else _intact_cuts(proof, problem, scenarios)
    cuts = partial(_cuts, problem, _Carrier(old, new, series), donors, intact, stop)
    operation = _operation(old, new, scenarios)
    return Start(capacities, scenarios, variables, own, links, cuts, operation, close, frozenset(intact))


def _positions(old: Iterable[object], new: Iterable[object]) -> Ints:
    places = {name: place for place, name in enumerate(old)}
    return np.array([places.get(name, UNMATCHED) for name in new], int)


def _edges(described: StartArrays, scenario: int) -> Ints:
    """Return the step at which each of a scenario's blocks starts, and its number of steps."""
    starts = described["block_start"][described["block_scenario"] == scenario]
    return np.append(starts, described["scenario_steps"][scenario])


def _links(old: StartArrays, new: StartArrays, values: Floats, donors: Ints, series: Ints, budget: int) -> Floats:
    """Give each series of links its old values, spread over the year anew if the borders have moved."""
    links = np.full(len(new["link_series"]), np.nan)
    for scenario, donor in enumerate(donors.tolist()):
        own, theirs = new["link_scenario"] == scenario, old["link_scenario"] == donor
        for each in np.unique(new["link_series"][own]).tolist():
            places = np.flatnonzero(own & (new["link_series"] == each))
            known = values[theirs & (old["link_series"] == series[each])]
            if len(known) == len(places):
                links[places] = known
            elif len(known) and each != budget:
                now, before = (np.arange(1, count + 1) / count for count in (len(places), len(known)))
                links[places] = np.interp(now, before, known, period=1.0)
    return links


def _operation(old: StartArrays, new: StartArrays, scenarios: Ints) -> list[Floats | None]:
    """Return the old plan's operation for the blocks that have kept their shape."""
    pieces, found = _spans(old["block_columns"]), list[Floats | None]()
    for scenario, source in enumerate(scenarios.tolist() if len(old["plan_operation"]) else ()):
        sizes, theirs = new["block_columns"][new["block_scenario"] == scenario], old["block_scenario"] == source
        fits = np.array_equal(sizes, old["block_columns"][theirs])
        found += [old["plan_operation"][pieces[k]] for k in np.flatnonzero(theirs)] if fits else [None] * len(sizes)
    return found


def _intact_cuts(proof: Proof, problem: Problem, scenarios: Ints) -> dict[int, list[Cut]]:
    """Return the old cuts of each block that equals the old one to the last bit. They hold as they are."""
    heirs: dict[int, int] = {}
    for scenario, source in enumerate(scenarios.tolist()):
        pairs = zip(proof.problem.of_scenario(source).tolist(), problem.of_scenario(scenario).tolist(), strict=False)
        heirs |= {
            old: new for old, new in pairs if proof.problem.summaries[old].digest == problem.summaries[new].digest
        }
    found: dict[int, list[Cut]] = {}
    for cut in proof.cuts:
        if (sub := heirs.get(cut.sub)) is not None:
            found.setdefault(sub, []).append(cut.for_sub(sub))
    return found


def _cuts(
    problem: Problem, carrier: _Carrier, donors: Ints, intact: dict[int, list[Cut]], stop: Callable[[], bool]
) -> list[Cut]:
    def carried(sub: int) -> _Carried | None:
        if sub in intact or stop():
            return None
        scenario = int(problem.scenario_of[sub])
        return carrier.duals(sub, scenario, int(problem.block_of[sub]), int(donors[scenario]))

    subs = range(len(problem))
    priced = problem.map_blocks(_priced, subs, map(carried, subs))
    return [cut for each in (*intact.values(), *priced) for cut in each]


@dataclass(frozen=True)
class _Carried:
    """Old duals of a block's rows, which of them stood for feasibility cuts, and how much longer a step has become."""

    duals: Floats
    feasibility: Mask
    stretch: float


def _priced(block: Block, sub: int, carried: _Carried | None) -> list[Cut]:
    if carried is None:
        return []
    duals = carried.duals
    if carried.stretch != 1:
        # The dual of a step's own row grows with the step's length. What a stored unit is worth does not.
        duals = duals * np.where((block.row_time >= 0) & ~_carries_over(block), carried.stretch, 1.0)
    return priced_anew(sub, block, duals, carried.feasibility)


class _Carrier:
    """Carries old duals over to the rows of the same name and time of year."""

    def __init__(self, old: StartArrays, new: StartArrays, series: Ints) -> None:
        self.old, self.new, self.series = old, new, series
        self.old_rows, self.new_rows = (_spans(each["block_rows"]) for each in (old, new))
        self.packed = _spans(old["cut_dual_sizes"])

    def duals(self, sub: int, scenario: int, place: int, donor: int) -> _Carried | None:
        """Return the donor's duals for a block, if it has any."""
        old, new, rows = self.old, self.new, self.new_rows[sub]
        before, now = _edges(old, donor), _edges(new, scenario)
        stretch = before[-1] / now[-1]
        times = np.where(new["row_time"][rows] < 0, -1, (new["row_time"][rows] + 0.5) * stretch).astype(np.int64)
        first, last = np.searchsorted(before, (now[place : place + 2] + np.array([0.5, -0.5])) * stretch, "right") - 1
        sources = np.flatnonzero(old["block_scenario"] == donor)[first : last + 1]
        chosen = [np.flatnonzero(old["cut_sub"] == source) for source in sources]
        if len(sources) > 1:
            # Only the certificate's duals agree on what a storage is worth on both sides of an old border.
            chosen = [each[~old["cut_feasibility"][each]][:1] for each in chosen]
        if not (len(sources) and len(times) and all(len(each) for each in chosen)):
            return None
        theirs = slice(self.old_rows[sources[0]].start, self.old_rows[sources[-1]].stop)
        duals = np.hstack([[unpack(old["cut_duals"][self.packed[k]].tobytes()) for k in each] for each in chosen])
        known = old["row_series"][theirs].astype(np.int64) * (before[-1] + 1) + old["row_time"][theirs] + 1
        found = _lookup(known, self.series[new["row_series"][rows]] * (before[-1] + 1) + times + 1)
        factors = np.append(old["row_price"][theirs], 0.0)[found] / new["row_price"][rows]
        return _Carried(np.pad(duals, ((0, 0), (0, 1)))[:, found] * factors, old["cut_feasibility"][chosen[0]], stretch)


def _spans(sizes: Ints) -> list[slice]:
    return list(itertools.starmap(slice, itertools.pairwise([0, *np.cumsum(sizes).tolist()])))


def _lookup(known: Ints, wanted: Ints) -> Ints:
    """Return where each wanted key stands among the known ones, or ``UNMATCHED``."""
    order = np.append(np.argsort(known, kind="stable"), UNMATCHED)
    places = order[np.searchsorted(known[order[:-1]], wanted)]
    return np.where(np.append(known, -1)[places] == wanted, places, UNMATCHED)


def _carries_over(block: Block) -> Mask:
    """Mark the series of rows that reach into another step."""
    entries = block.matrix.tocoo()
    reaching = entries.row[block.row_time[entries.row] != block.column_time[entries.col]]
    return np.isin(block.row_series, block.row_series[reaching])
