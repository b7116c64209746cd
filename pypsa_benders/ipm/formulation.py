"""A planning problem as the solver's block-angular program."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from pypsa_benders.arrays import Floats
from pypsa_benders.ipm.first_stage import FirstStage
from pypsa_benders.ipm.program import BlockAngularProgram
from pypsa_benders.ipm.year import BlockStructure, Tail, YearSource
from pypsa_benders.problem.joint import Problem

# However unlikely, a year counts for this share of an average one in the barrier, since it must be feasible.
_LEAST_PROBABILITY = 0.1


class Formulation:
    """The ``program`` of a problem whose first-stage columns are within ``limits``. With CVaR, its years must be whole.

    Its ``z`` holds the variables that the presolve of the ``first_stage`` leaves, then CVaR's threshold, and then the
    copies of each year's dense columns. Its costs are in units of the problem's money. In ``phase_one``, nothing costs
    but what the years' rows lack.

    Attributes
    ----------
    probabilities
        What each year counts for in the barrier.
    shapes
        The numbers of rows and columns of each year's block in the program.
    """

    def __init__(self, problem: Problem, limits: tuple[Floats, Floats], *, phase_one: bool = False) -> None:
        self.problem, self.limits, self._phase_one = problem, limits, phase_one
        self._risk = None if phase_one else problem.risk
        capital_cost = np.zeros(problem.size) if phase_one else problem.cost
        surveys = problem.map_blocks(BlockStructure.of)
        self._of_scenarios = np.maximum(problem.weights, _LEAST_PROBABILITY / len(problem.parts))
        self.probabilities = self._of_scenarios[problem.scenario_of]
        weights = self.probabilities * [summary.units.money / problem.units.money for summary in problem.summaries]
        tightening, moved_bounds = np.zeros(problem.size, bool), np.zeros(problem.size)
        for survey, inputs, weight in zip(surveys, problem.inputs, weights, strict=True):
            tightening[inputs] |= survey.tightening
            moved_bounds[inputs] += weight * survey.moved_bounds
        self.first_stage = stage = FirstStage(problem, capital_cost, limits, tightening)

        has_risk = self._risk is not None
        self._threshold = stage.basis.shape[1]
        first_dense = self._threshold + has_risk + np.cumsum([0, *(survey.dense_columns for survey in surveys)])
        self._size = int(first_dense[-1])
        self.years = [self._year(sub, int(first_dense[sub])) for sub in range(len(problem))]
        self.shapes = [(each.shape[0] + each.dense_columns + has_risk, each.shape[1] + has_risk) for each in surveys]

        more = 0, self._size - self._threshold
        cost = np.pad(capital_cost @ stage.basis / problem.units.money, more)
        if self._risk is not None:
            cost[self._threshold] = self._risk.omega * self._threshold_unit
        self.program = BlockAngularProgram(
            blocks=[*self.years],
            weights=weights,
            cost=cost,
            lower=np.pad(stage.lower, more, constant_values=-np.inf),
            upper=np.pad(stage.upper, more, constant_values=np.inf),
            matrix=self._widened(stage.matrix),
            row_lower=stage.row_lower,
            row_upper=stage.row_upper,
            constant=float(capital_cost @ stage.base / problem.units.money),
            # A capacity's own limit should count for more than one step's bound, and for less than all of them.
            first_stage_weight=float(np.sqrt(problem.summaries[0].steps) / 2 * weights.sum()),
            moved_bounds=np.pad(moved_bounds @ (stage.basis != 0), more),
            quadratic=not phase_one and any(summary.quadratic for summary in problem.summaries),
        )

    def constraint_duals(self, dual: Floats, reduced: Floats) -> Floats:
        """Return the duals of the problem's constraints from those of the first stage's rows, as `FirstStage` does."""
        in_money = dual * self.program.first_stage_weight * self.problem.units.money
        return self.first_stage.constraint_duals(in_money, reduced, self._of_scenarios)

    def at_capacities(self, subs: list[int], z: Floats) -> BlockAngularProgram:
        """Return the program of some years at the capacities of ``z``. They must have no CVaR."""
        years = [self.years[sub] for sub in subs]
        held = [replace(year, base=year.base + year.basis @ z, basis=csr_array(year.basis.shape)) for year in years]
        return independent_years(held, self.program.weights[subs], self._size, quadratic=self.program.quadratic)

    @property
    def _threshold_unit(self) -> int:
        return self.problem.summaries[0].steps

    def _year(self, sub: int, first_dense: int) -> YearSource:
        problem, stage, inputs = self.problem, self.first_stage, self.problem.inputs[sub]
        year = YearSource(
            stored=problem.stored[sub],
            sub=sub,
            inputs=inputs,
            base=stage.base[inputs],
            basis=self._widened(stage.basis[inputs]),
            unlimited=stage.unlimited[inputs],
            first_dense=first_dense,
            share=0.0 if self._phase_one else problem.weights[problem.scenario_of[sub]] / self.probabilities[sub],
            elastic=self._phase_one,
        )
        if (risk := self._risk) is None:
            return year
        unit = self._threshold_unit * problem.units.money / problem.summaries[sub].units.money
        threshold = unit * sparse.eye_array(1, self._size, k=self._threshold, format="csr")
        tail = Tail(year.share * risk.omega / (1 - risk.alpha), threshold)
        return replace(year, share=year.share * (1 - risk.omega), tail=tail)

    def _widened(self, matrix: csr_array) -> csr_array:
        return csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], self._size))


def independent_years(years: list[YearSource], weights: Floats, size: int, *, quadratic: bool) -> BlockAngularProgram:
    """Return the program of years that share nothing. ``z`` has this size, for the copies of their dense columns."""
    return BlockAngularProgram(
        blocks=[*years],
        weights=weights,
        cost=np.zeros(size),
        lower=np.full(size, -np.inf),
        upper=np.full(size, np.inf),
        matrix=csr_array((0, size)),
        row_lower=np.empty(0),
        row_upper=np.empty(0),
        constant=0.0,
        first_stage_weight=1.0,
        moved_bounds=np.zeros(size),
        quadratic=quadratic,
    )
