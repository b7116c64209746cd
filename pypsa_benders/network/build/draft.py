"""One scenario's model while its rows and columns still have their names."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd
import pypsa
from scipy.sparse import csr_array, vstack

from pypsa_benders.arrays import Floats, Ints, Mask
from pypsa_benders.network import private
from pypsa_benders.network.build import extraction
from pypsa_benders.network.build.extraction import OBJECTIVE_CONSTANT, ModelColumns, ModelRows
from pypsa_benders.network.layout import SNAPSHOT, Family, Layout, keep_entries, of_families, spans
from pypsa_benders.problem.model import Excess, ScenarioModel


@dataclass(frozen=True)
class Draft:
    """A `ScenarioModel` and its `Layout` in one. ``shared`` marks the first-stage columns.

    With branches, ``groups`` names for each of those the scenarios that have it in common, or is empty for all.
    """

    columns: ModelColumns
    rows: ModelRows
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
    excesses: tuple[Excess, ...] = ()
    expected: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()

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

    def with_rows(self, rows: ModelRows) -> Draft:
        """Return the draft with further rows over its columns."""
        own = self.rows
        matrix = vstack([own.matrix, rows.matrix], format="csr")
        sides = np.append(own.lower, rows.lower), np.append(own.upper, rows.upper)
        return replace(self, rows=ModelRows(own.families + rows.families, matrix, *sides))

    def with_first_stage(self, family: Family) -> Draft:
        """Return the draft with further first-stage columns, which have no bound, no cost and no entry yet."""
        own, more, matrix = self.columns, (0, family.count), self.rows.matrix
        columns = replace(
            own,
            families=[*own.families, family],
            lower=np.pad(own.lower, more, constant_values=-np.inf),
            upper=np.pad(own.upper, more, constant_values=np.inf),
            integer=np.pad(own.integer, more),
        )
        wider = csr_array((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], len(columns.lower)))
        return replace(
            self,
            columns=columns,
            rows=replace(self.rows, matrix=wider),
            cost=np.pad(self.cost, more),
            quadratic=None if self.quadratic is None else np.pad(self.quadratic, more),
            shared=np.pad(self.shared, more, constant_values=True),
            charges=None if self.charges is None else np.pad(self.charges, more),
        )

    def without_rows(self, dropped: Mask) -> Draft:
        """Return the draft with only the other rows. Each family stays, if need be without entries."""
        rows, kept = self.rows, ~dropped
        matrix = rows.matrix[np.flatnonzero(kept)]
        return replace(
            self, rows=ModelRows(keep_entries(rows.families, kept), matrix, rows.lower[kept], rows.upper[kept])
        )

    def on_capacities(self) -> tuple[str, ...]:
        """Name the constraints without snapshots that hold first-stage columns alone."""
        matrix = self.rows.matrix
        return tuple(
            family.name
            for family, span in spans(self.rows.families)
            if SNAPSHOT not in family.axes
            and self.shared[matrix.indices[matrix.indptr[span.start] : matrix.indptr[span.stop]]].all()
        )

    def finish(self, *, relaxed: bool = False) -> tuple[ScenarioModel, Layout]:
        """Check that the model is one that we can solve, and part it from its names.

        If it may be ``relaxed``, integer operation is noted in the layout, and is no error.
        """
        own = self._without_idle_constant()
        columns = replace(own.columns, integer=own.columns.integer & own.shared) if relaxed else own.columns
        model = extraction.to_scenario_model(columns, own.rows, own.cost, own.quadratic, own.shared, own.steps)
        layout = Layout(
            columns=own.columns.families,
            rows=own.rows.families,
            snapshots=own.snapshots,
            objective_constant=own.objective_constant,
            added_constraints=own.added_constraints,
            added_variables=own.added_variables,
            on_capacities=own.on_capacities(),
            lifted=own.lifted,
            charges=own.charges,
            expected=own.expected,
            integer=own.columns.integer & ~own.shared if relaxed else None,
        )
        if own.groups:
            named = zip(model.shared_names, own.groups, strict=True)
            names = [(family, f"{label} ({group})" if group else label) for (family, label), group in named]
            model = replace(model, shared_names=names)
        return replace(model, excesses=own.excesses), layout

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
            groups=tuple(compress(self.groups, kept[self.shared])),
            charges=None if self.charges is None else self.charges[kept],
        )
