"""Keep one copy of the rows on capacities that every year brings."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pypsa_benders.problem.joint import Problem
from pypsa_benders.problem.split import SplitScenario


def without_repeats(problem: Problem) -> Problem:
    """Return the problem with each row on several first-stage columns only in the first year that has it."""
    rows, seen = problem.rows, set[tuple[bytes, bytes, float, float]]()
    matrix, kept = rows.matrix.sorted_indices(), np.ones(len(rows.lower), bool)
    on_links = np.diff(matrix[:, problem.shared :].indptr) > 0
    for row in np.flatnonzero(problem.is_constraint & ~on_links & (np.diff(matrix.indptr) > 0)):
        entries = slice(*matrix.indptr[row : row + 2])
        key = matrix.indices[entries].tobytes(), matrix.data[entries].tobytes(), rows.lower[row], rows.upper[row]
        kept[row] = key not in seen
        seen.add(key)
    if kept.all():
        return problem
    parts = [_with_rows(part, kept[rows.scenario == number]) for number, part in enumerate(problem.parts)]
    return Problem(problem.scenario_names, problem.weights, problem.risk, parts)


def _with_rows(part: SplitScenario, kept: np.ndarray) -> SplitScenario:
    sides = {"row_lower": part.row_lower[kept], "row_upper": part.row_upper[kept]}
    return replace(part, matrix=part.matrix[np.flatnonzero(kept)], rows=part.rows[kept], **sides)
