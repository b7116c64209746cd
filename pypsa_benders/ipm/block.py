"""One block where it lives: its part of the iterate, and its factors.

All that it exchanges with the solver is over the first stage ``z``, and carries the block's weight.
"""

from __future__ import annotations

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.ipm import newton, variables
from pypsa_benders.ipm.kkt.base import KKT, Scaling
from pypsa_benders.ipm.kkt.cholesky import Machine, Multifrontal
from pypsa_benders.ipm.kkt.symbolic import Analysis, analyse, pattern_key
from pypsa_benders.ipm.newton import DUAL_RESIDUAL, Columns, Target
from pypsa_benders.ipm.presolve import presolve
from pypsa_benders.ipm.program import BlockPoint, BlockSource
from pypsa_benders.ipm.residuals import Residuals, column_residuals
from pypsa_benders.ipm.settings import Settings
from pypsa_benders.ipm.standard_form import StandardForm
from pypsa_benders.ipm.start import first_variables
from pypsa_benders.ipm.step_length import Rates, count_rates
from pypsa_benders.ipm.variables import Direction, PrimalDual, Step, Variables

_ANALYSES_KEPT = 4


class Analyses:
    """The latest symbolic analyses of one process, by pattern."""

    def __init__(self) -> None:
        self._known: dict[bytes, Analysis] = {}
        self._lock = threading.Lock()

    @classmethod
    def among(cls, hints: dict[Any, Any]) -> Analyses:
        return hints.setdefault(cls, cls())

    def of(self, form: StandardForm) -> Analysis:
        key = pattern_key(form.matrix)
        with self._lock:
            analysis = self._known.pop(key, None) or analyse(form.matrix, form.coupling_pattern())
            self._known = dict([*self._known.items(), (key, analysis)][-_ANALYSES_KEPT:])
        return analysis


class BlockIterate:
    """An iteration is `scale` and `factorize`, `eliminate` and `back_substitute` for each corrector, and `take_step`.

    The predictor is the first corrector of a direction of zero.

    Attributes
    ----------
    number
        The block's place in its program.
    z, dual
        The first stage, and the duals ``λ`` of the form's rows.
    feasible_dual
        Duals near ``λ`` that prove a lower bound, once the solver has found some.
    """

    def __init__(
        self, number: int, source: BlockSource, weight: float, settings: Settings, machine: Machine, analyses: Analyses
    ) -> None:
        self.number, self.source, self.weight = number, source, weight
        self.settings, self.machine = settings, machine
        form, postsolve = presolve(source.program())
        analysis = analyses.of(form)
        form = form.with_rows(analysis.order)
        column_order = np.argsort(form.first_rows(), kind="stable")
        self.postsolve = postsolve.reordered(analysis.order, column_order)

        # Memory goes first to what changes most often.
        storage, size = machine.storage, len(column_order)
        inputs = len(form.input_cost) + 1
        direction, corrector = (
            Direction(storage.empty(size), storage.empty(size), storage.empty(size), np.zeros(inputs)) for _ in range(2)
        )
        point = Variables._make(storage.empty(size) for _ in Variables._fields)
        dual_residual, theta, gain = (storage.empty(size) for _ in range(3))
        self.form = form = form.with_columns(column_order).kept_in(storage)
        self.columns = Columns(form.compressed, form.bounds, point, dual_residual, theta, gain, direction, corrector)
        self.kkt: KKT = Multifrontal(form, analysis, machine)
        self.dual_regularization = 0.0

    def start(self, z: Floats, mu: float, given: BlockPoint | None) -> None:
        self.z = z
        if given is not None:
            given = self.postsolve.presolved(self.source.program(), z, given)
        first = first_variables(self.form, z, mu, given, self.settings.start)
        for kept, values in zip(self.columns.point, first, strict=True):
            kept[:] = values
        self.dual = np.zeros(len(self.form.rhs)) if given is None else given.dual
        self.feasible_dual = self.dual

    def count_bounds(self) -> float:
        point = self.columns.point
        return self.weight * (np.count_nonzero(point.lower_dual) + np.count_nonzero(point.upper_dual))

    def point(self) -> BlockPoint:
        """Return the iterate in the terms of the block's own program."""
        y = self.postsolve.primal(self.source.program(), self.z, self.columns.point.y)
        return BlockPoint(y, self.postsolve.dual(self.dual))

    def gradient(self) -> Floats:
        """Return ``c + Q y``."""
        form = self.form
        return form.cost + form.quadratic * self.columns.point.y if len(form.quadratic) else form.cost

    def residuals(self) -> Residuals:
        form = self.form
        parts = self._over_columns(column_residuals, self.columns, form.cost, form.quadratic, self.dual)
        activity, objective, complementarity = map(_total, zip(*parts, strict=True))
        residual = form.rhs - form.coupling @ self.z - activity
        return Residuals(
            cost=self.weight * float(form.constant + form.input_cost @ self.z + objective),
            complementarity=self.weight * float(complementarity),
            primal=float(np.abs(residual).max(initial=0)),
            priced_primal=self.weight * float(self.dual @ residual),
        )

    def scale(self, mu: float) -> Floats:
        """Set ``Θ``, ``G`` and ``δ``, and begin a direction. Return the bounds' diagonal in the Schur complement."""
        columns, settings = self.columns, self.settings
        self.dual_regularization = mu / settings.dual_regularization_distance**2
        for part in columns.direction:
            part[:] = 0.0
        self._dual_direction = np.zeros(len(self.dual))
        distance = settings.primal_regularization_distance
        return self.weight * _total(self._over_columns(newton.scale, columns, self.form.quadratic, mu, distance))[:-1]

    def scale_by(self, below: Floats, above: Floats, curvature: Floats | float) -> Floats:
        """Set ``Θ`` and ``G`` for other ``D_l``, ``D_u`` and ``Q``, and return the bounds' diagonal as `scale` does."""
        bounds, theta, gain = self.form.bounds, self.columns.theta, self.columns.gain
        theta[:] = 1 / (below + above + curvature)
        gain[:] = theta * (below * bounds.lower_slope + above * bounds.upper_slope)
        diagonal = below * above * (bounds.upper_slope - bounds.lower_slope) ** 2
        diagonal += curvature * (below * bounds.lower_slope**2 + above * bounds.upper_slope**2)
        return self.weight * np.bincount(bounds.source, theta * diagonal, len(self.z) + 1)[:-1]

    def factorize(self, schur: Floats | None, weight: float, more_regularization: Floats | float = 0.0) -> None:
        """Factorize the normal equations, and add the weighted Schur complement to ``schur``, if that is given."""
        scaling = Scaling(self.columns.theta, self.columns.gain, self.dual_regularization + more_regularization)
        self.kkt.factorize(scaling, schur, weight)

    def eliminate(self, target: Target, weights: PrimalDual | None) -> Floats:
        """Add the last corrector with these ``weights``, and begin the next.

        Returns the block's part of the right-hand side for ``Δz``, which is ``B' M⁻¹ r`` less its dual residual in
        ``z``.
        """
        form = self.form
        if weights is not None:
            self._add_corrector(weights)
        parts = self._over_columns(newton.eliminate, self.columns, target, len(form.rhs))
        activity, of_bounds = map(_total, zip(*parts, strict=True))
        self._rhs = -activity
        if target.kind != DUAL_RESIDUAL:
            self._rhs += form.rhs - form.coupling @ (self.z + self.columns.direction.z[:-1])
        gradient = form.input_cost - (self.dual + self._dual_direction) @ form.coupling + of_bounds[:-1]
        return self.weight * (self.kkt.reduce(self._rhs) - gradient)

    def solve_for_duals(self, dz: Floats) -> None:
        """Find the ``corrected_dual`` that the direction which `eliminate` has begun leads to."""
        self.corrected_dual = self.dual + self.kkt.solve(self._rhs, dz)

    def back_substitute(self, dz: Floats, weights: Floats, keep: float) -> Rates:
        """Finish the corrector, and return how slacks and duals fall if it is added with each of these ``weights``."""
        self.columns.corrector.z[:-1] = dz
        self._dual_corrector = self.kkt.solve(self._rhs, dz)
        self._over_columns(newton.back_substitute, self.columns, self._dual_corrector)
        return Rates.total(self._over_columns(count_rates, self.columns, weights, keep), self.weight)

    def take_step(self, weights: PrimalDual, step: Step) -> Residuals:
        """Add the last corrector with these ``weights``, and move along the direction."""
        columns = self.columns
        self._add_corrector(weights)
        self._over_columns(variables.take_step, columns.point, columns.bounds, columns.direction, step)
        self.z = self.z + step.lengths.primal * columns.direction.z[:-1]
        self.dual = self.dual + step.lengths.dual * self._dual_direction
        return self.residuals()

    def _add_corrector(self, weights: PrimalDual) -> None:
        direction, corrector = self.columns.direction, self.columns.corrector
        self._over_columns(variables.add_corrector, direction, corrector, weights)
        direction.z[:] += weights.primal * corrector.z
        self._dual_direction += weights.dual * self._dual_corrector

    def _over_columns(self, kernel: Any, *arguments: Any) -> list[Any]:
        return self.machine.team.over_columns(len(self.form.cost), kernel, *arguments)


def _total(parts: Sequence[Floats]) -> Floats:
    """Add up what the threads have found."""
    return sum(parts[1:], parts[0])
