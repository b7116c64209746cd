"""Keep one copy of the rows on capacities that every year brings."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pypsa_benders.problem.joint import Problem
from pypsa_benders.problem.split import SplitScenario


def without_repeats(problem: Problem) -> Problem:
    """Return the problem with each row on several first-stage columns only in the first year that has it."""
    rows = problem.rows
    on_links = np.diff(rows.matrix[:, problem.shared :].indptr) > 0
    is_first = rows.first_copies() == np.arange(len(rows.lower))
    kept = is_first | on_links | (np.diff(rows.matrix.indptr) < 2)
    if kept.all():
        return problem
    parts = [_with_rows(part, kept[rows.scenario == number]) for number, part in enumerate(problem.parts)]
    return Problem(problem.scenario_names, problem.weights, problem.risk, parts)


def _with_rows(part: SplitScenario, kept: np.ndarray) -> SplitScenario:
    sides = {"row_lower": part.row_lower[kept], "row_upper": part.row_upper[kept]}
    return replace(part, matrix=part.matrix[np.flatnonzero(kept)], rows=part.rows[kept], **sides)
