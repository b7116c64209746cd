"""What a run leaves to later ones, as named arrays of numbers. docs/formats.md describes them.

Cuts are not among them, only their duals: a later run prices those on its own data, and so needs to trust nothing.
"""

from __future__ import annotations

import itertools
import json
import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.problem.joint import Problem
from pypsa_benders.problem.split import SplitScenario
from pypsa_benders.proof.bound import Certificate
from pypsa_benders.proof.cuts import pack, unpack
from pypsa_benders.proof.ledger import Proof
from pypsa_benders.proof.prices import block_duals

StartArrays = dict[str, np.ndarray]

DESCRIPTION = (
    *("names", "scenario_steps", "scenario_weight", "block_scenario", "block_start", "block_rows", "block_columns"),
    *("row_series", "row_time", "row_price", "link_scenario", "link_series"),
)
BUDGET = "a sum over time"
# A sub-problem leaves at most this many duals, and fewer where all together would have more than this many entries.
_MOST_DUALS, _FEWEST_DUALS, _MOST_ENTRIES = 20, 4, 2e7
_NEAR = 0.1


def describe(problem: Problem, row_names: Sequence[Sequence[str]]) -> StartArrays:
    """Say what the master's columns and the blocks' rows stand for. ``row_names`` has each scenario's row series."""
    words: dict[str, int] = {}

    def numbered(names: Sequence[str]) -> np.ndarray:
        return np.array([words.setdefault(name, len(words)) for name in names], np.int32)

    series, times, prices, links = [], [], [], []
    for part, names, rows in zip(problem.parts, row_names, problem.map_scenarios(_rows_of), strict=True):
        own_series, own_times, own_prices = rows
        unnamed = own_series.max(initial=0) + 1 - len(names)
        numbers = numbered([*names, *map(str, range(unnamed))])
        names_of_links = [*part.series_names, BUDGET]
        links.append(numbered([names_of_links[each] for each in part.link_series]))
        series.append(numbers[own_series])
        times.append(own_times)
        prices.append(own_prices)
    lists = {"scenarios": problem.scenario_names, "variables": problem.names, "series": list(words)}
    return {
        "names": as_array(json.dumps(lists)),
        "scenario_steps": np.array([part.steps for part in problem.parts]),
        "scenario_weight": problem.weights,
        "block_scenario": problem.scenario_of,
        "block_start": np.array([summary.start for summary in problem.summaries]),
        "block_rows": np.array([summary.rows for summary in problem.summaries]),
        "block_columns": np.array([summary.columns for summary in problem.summaries]),
        "row_series": np.concatenate(series),
        "row_time": np.concatenate(times),
        "row_price": np.concatenate(prices),
        "link_scenario": np.repeat(np.arange(len(links)), [len(each) for each in links]),
        "link_series": np.concatenate(links),
    }


def _rows_of(part: SplitScenario) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return for each row of a scenario's blocks its series, its snapshot, and what a unit of its dual is worth."""
    operating = part.operating
    series, times, prices = [], [], []
    for block, placement in zip(operating.blocks, operating.placements, strict=True):
        series.append(block.row_series)
        times.append(np.where(block.row_time < 0, -1, block.row_time + placement.start).astype(np.int32))
        prices.append((placement.row_scales * part.units.money / part.units.quantity).astype(np.float32))
    return np.concatenate(series), np.concatenate(times), np.concatenate(prices)


def of_capacities(scenarios: list[str], values: Mapping[tuple[str, str], float]) -> StartArrays:
    """Return the arrays of a run of which only the first-stage values are known."""
    names = {"scenarios": scenarios, "variables": list(values), "series": []}
    return {"names": as_array(json.dumps(names)), "point": np.array(list(values.values()), float)}


def kept_in(arrays: StartArrays) -> StartArrays:
    """Return the arrays that a method has kept for its own next start. Only the barrier keeps any."""
    return {name: array for name, array in arrays.items() if name.startswith("barrier.")}


def as_array(text: str) -> np.ndarray:
    """Return a text as UTF-8 bytes."""
    return np.frombuffer(text.encode(), np.uint8)


def names_in(start_arrays: StartArrays) -> dict[str, Any]:
    """Return the lists of ``scenarios``, first-stage ``variables`` and ``series``."""
    return json.loads(start_arrays["names"].tobytes())


def point_and_duals(proof: Proof, z: Floats, certificate: Certificate | None) -> StartArrays:
    """Return the point ``z`` and the duals that say most about it. A sub-problem's first is its certificate's mean."""
    problem, view = proof.problem, proof.cuts.view()
    found: list[tuple[int, bool, bytes]] = []
    if certificate is not None:
        for scenario, (weight, duals) in enumerate(block_duals(problem, certificate.multipliers)):
            if weight > 0:
                subs = problem.of_scenario(scenario).tolist()
                found += [(sub, False, pack(dual / weight)) for sub, dual in zip(subs, duals, strict=True)]
    rows = sum(summary.rows for summary in problem.summaries)
    most = int(np.clip(_MOST_ENTRIES / max(rows, 1), _FEWEST_DUALS, _MOST_DUALS))
    near = np.nan_to_num(z)
    heights = view.heights(near)
    # A feasibility cut has no unit, so it is judged by the share of its terms that it has to spare.
    terms = np.abs(view.constant) + abs(view.matrix) @ np.abs(near)
    heights = np.where(view.feasibility, heights / np.where(terms > 0, terms, 1.0), heights)
    ranks = view.ranks(heights)
    chosen = np.flatnonzero(np.where(view.feasibility, (ranks < most // 4) & (heights > -_NEAR), ranks < most))
    cuts = (view.cuts[k] for k in chosen[np.argsort(ranks[chosen], kind="stable")].tolist())
    found = list(dict.fromkeys([*found, *((cut.sub, cut.feasibility, cut.packed_dual) for cut in cuts)]))
    plan = proof.plan
    fits = plan is not None and plan.z is z and sum(map(len, plan.primals)) <= _MOST_ENTRIES
    return {
        "point": z,
        "plan_operation": np.concatenate(plan.primals) if plan is not None and fits else np.empty(0),
        **dual_arrays(found),
    }


def dual_arrays(duals: Sequence[tuple[int, bool, bytes]]) -> StartArrays:
    """Join packed duals, each with its sub-problem and whether it stands for a feasibility cut."""
    return {
        "cut_sub": np.array([sub for sub, _, _ in duals], np.int64),
        "cut_feasibility": np.array([feasibility for _, feasibility, _ in duals], bool),
        "cut_duals": np.frombuffer(b"".join(dual for _, _, dual in duals), np.uint8),
        "cut_dual_sizes": np.array([len(dual) for _, _, dual in duals], np.int64),
    }


def packed_duals(arrays: StartArrays) -> list[tuple[int, bool, bytes]]:
    """Undo `dual_arrays`."""
    joined, ends = arrays["cut_duals"].tobytes(), [0, *np.cumsum(arrays["cut_dual_sizes"]).tolist()]
    duals = (joined[start:end] for start, end in itertools.pairwise(ends))
    return list(zip(arrays["cut_sub"].tolist(), arrays["cut_feasibility"].tolist(), duals, strict=True))


def latest_duals(arrays: StartArrays) -> StartArrays:
    """Thin out a checkpoint's duals to each sub-problem's latest, the very latest first."""
    counts, kept = Counter[tuple[int, bool]](), []
    for sub, feasibility, dual in reversed(packed_duals(arrays)):
        counts[sub, feasibility] += 1
        if counts[sub, feasibility] <= (_MOST_DUALS // 4 if feasibility else _MOST_DUALS):
            kept.append((sub, feasibility, dual))
    return dual_arrays(kept)


def is_sound(start_arrays: StartArrays) -> bool:
    """Tell whether the arrays fit together. Their values are checked where they are used."""
    try:
        names = names_in(start_arrays)
        texts = [*names["scenarios"], *names["series"], *(part for pair in names["variables"] for part in pair)]
        sound = all(isinstance(text, str) for text in texts) and start_arrays["point"].dtype.kind == "f"
        sound &= start_arrays["point"].shape == (len(names["variables"]) + len(start_arrays.get("link_series", ())),)
        return sound and ("row_series" not in start_arrays or _has_sound_blocks(start_arrays, len(names["scenarios"])))
    except (LookupError, TypeError, ValueError, zlib.error):
        return False


def _has_sound_blocks(start_arrays: StartArrays, scenarios: int) -> bool:
    rows, operation = start_arrays["block_rows"], len(start_arrays["plan_operation"])
    sizes = {"scenario": scenarios, "block": len(rows), "row": rows.sum(), "link": len(start_arrays["link_series"])}
    return (
        all(start_arrays[name].shape == (sizes[name.split("_")[0]],) for name in DESCRIPTION[1:])
        and np.array_equal(np.unique(start_arrays["block_scenario"]), np.arange(scenarios))
        and operation in (0, start_arrays["block_columns"].sum())
        and all(sub >= 0 and len(unpack(dual)) == rows[sub] for sub, _, dual in packed_duals(start_arrays))
    )
