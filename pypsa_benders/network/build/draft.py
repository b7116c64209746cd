"""One scenario's model while its rows and columns still have their names."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pypsa
from scipy.sparse import csr_array, vstack

from pypsa_benders.arrays import Floats, Ints, Mask
from pypsa_benders.network import private
from pypsa_benders.network.build import extraction
from pypsa_benders.network.build.extraction import OBJECTIVE_CONSTANT, Columns, Rows
from pypsa_benders.network.layout import SNAPSHOT, Layout, keep_entries, of_families, spans
from pypsa_benders.problem.model import ScenarioModel


@dataclass(frozen=True)
class Draft:
    """A `ScenarioModel` and its `Layout` in one. ``shared`` marks the first-stage columns."""

    columns: Columns
    rows: Rows
    cost: Floats
    quadratic: Floats | None
    shared: Mask
    steps: int
    snapshots: Ints | None
    objective_constant: float
    added_constraints: pd.DataFrame | None = None
    added_variables: tuple[str, ...] = ()
    lifted: tuple[str, ...] = ()
    charges: Floats | None = None

    @classmethod
    def of(cls, network: pypsa.Network, snapshots: Ints | None) -> Draft:
        """Read the model of a network without scenarios."""
        model, times = network.model, private.model_snapshots(network)
        extraction.refuse_special_forms(model)
        columns = extraction.read_columns(model, times)
        rows = extraction.read_rows(model, times, columns, model.constraints)
        cost, quadratic = extraction.read_costs(model.objective, columns)
        # The total cost is the objective plus the constant, so this usually cancels PyPSA's fixed variable.
        constant = of_families(columns.families, (OBJECTIVE_CONSTANT,))
        cost[constant] += 1.0
        shared = extraction.timeless(columns.families) & ~constant
        return cls(columns, rows, cost, quadratic, shared, len(times), snapshots, network.objective_constant or 0.0)

    def with_rows(self, rows: Rows) -> Draft:
        """Return the draft with further rows over its columns."""
        own = self.rows
        matrix = vstack([own.matrix, rows.matrix], format="csr")
        sides = np.append(own.lower, rows.lower), np.append(own.upper, rows.upper)
        return replace(self, rows=Rows(own.families + rows.families, matrix, *sides))

    def without_rows(self, dropped: Mask) -> Draft:
        """Return the draft with only the other rows. Each family stays, if need be without entries."""
        rows, kept = self.rows, ~dropped
        matrix = rows.matrix[np.flatnonzero(kept)]
        return replace(self, rows=Rows(keep_entries(rows.families, kept), matrix, rows.lower[kept], rows.upper[kept]))

    def on_capacities(self) -> tuple[str, ...]:
        """Name the constraints without snapshots that hold first-stage columns alone."""
        matrix = self.rows.matrix
        return tuple(
            family.name
            for family, span in spans(self.rows.families)
            if SNAPSHOT not in family.axes
            and self.shared[matrix.indices[matrix.indptr[span.start] : matrix.indptr[span.stop]]].all()
        )

    def finish(self) -> tuple[ScenarioModel, Layout]:
        """Check that the model is one that we can solve, and part it from its names."""
        own = self._without_idle_constant()
        model = extraction.to_scenario_model(own.columns, own.rows, own.cost, own.quadratic, own.shared, own.steps)
        return model, Layout(
            own.columns.families,
            own.rows.families,
            own.snapshots,
            own.objective_constant,
            own.added_constraints,
            own.added_variables,
            own.on_capacities(),
            own.lifted,
            own.charges,
        )

    def _without_idle_constant(self) -> Draft:
        idle = of_families(self.columns.families, (OBJECTIVE_CONSTANT,)) & (np.abs(self.cost) < 1e-9)
        idle[self.rows.matrix.indices] = False
        if not idle.any():
            return self
        kept, matrix = ~idle, self.rows.matrix
        place = (np.cumsum(kept) - 1).astype(matrix.indices.dtype)
        narrower = csr_array((matrix.data, place[matrix.indices], matrix.indptr), (matrix.shape[0], int(kept.sum())))
        return replace(
            self,
            columns=self.columns.keep(kept),
            rows=replace(self.rows, matrix=narrower),
            cost=self.cost[kept],
            quadratic=None if self.quadratic is None else self.quadratic[kept],
            shared=self.shared[kept],
            charges=None if self.charges is None else self.charges[kept],
        )
