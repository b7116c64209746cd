"""`extra_functionality` for years with time axes of their own.

No one model holds such years, so a constraint on operation has no single meaning. One on capacities has.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace

import linopy
import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from pypsa_benders.errors import UnsupportedError
from pypsa_benders.network import private
from pypsa_benders.network.build import extraction
from pypsa_benders.network.build.extraction import ModelColumns, ModelRows
from pypsa_benders.network.build.joint_model import call_extra_functionality, modelled_copy
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.layout import SNAPSHOT, Family, describe, entry_names
from pypsa_benders.network.scenarios import Scenarios

_REFUSAL = (
    "The years have different time axes, so extra_functionality may only add constraints on capacities. "
    "Here it {}. Write it for one year and pass it as each_year, or give all years the same snapshots, "
    "for example by dropping the leap day."
)


@dataclass(frozen=True)
class CapacityRules:
    """Rows over the first-stage columns in `names`."""

    rows: ModelRows
    names: list[tuple[str, str]]

    def over(self, columns: ModelColumns) -> ModelRows:
        """These rows over one year's columns."""
        shared = extraction.timeless(columns.families)
        place = dict(zip(entry_names(columns.families, shared), np.flatnonzero(shared), strict=True))
        own = self.rows.matrix
        indices = np.array([place[name] for name in self.names], np.int32)[own.indices]
        return replace(self.rows, matrix=csr_array((own.data, indices, own.indptr), (own.shape[0], len(shared))))


def capacity_rules(scenarios: Scenarios, options: ModelOptions) -> CapacityRules:
    """Call `extra_functionality` on the network that holds all years, and keep the rows it adds."""
    chosen = (
        None
        if options.snapshots is None or scenarios.has_chosen
        else scenarios.joint.snapshots.get_indexer(options.snapshots)
    )
    network = modelled_copy(scenarios.joint, options, chosen)
    model, times = network.model, private.model_snapshots(network)
    standard = set(model.constraints)
    before = _fingerprint(model, times, standard)
    call_extra_functionality(scenarios, network, options)
    if _fingerprint(model, times, standard & set(model.constraints)) != before:
        raise UnsupportedError(_REFUSAL.format("changes the variables, the objective or PyPSA's constraints"))
    columns = extraction.read_columns(model, times)
    rows = extraction.read_rows(model, times, columns, set(model.constraints) - standard)
    private.release_model(network)
    used = np.bincount(rows.matrix.indices, minlength=len(columns.lower)) > 0
    first_stage = [set(family.axes) == {"name"} for family in columns.families]
    operating = used & ~np.repeat(first_stage, [family.count for family in columns.families])
    if operating.any():
        raise UnsupportedError(_REFUSAL.format(f"uses {describe(columns.families, operating)}"))
    families = [
        # The joint snapshots are not the year's.
        Family(f.name, {"time" if n == SNAPSHOT else n: axis for n, axis in f.axes.items()}, f.bits, f.count)
        for f in rows.families
    ]
    matrix = rows.matrix[:, np.flatnonzero(used)]
    return CapacityRules(ModelRows(families, matrix, rows.lower, rows.upper), entry_names(columns.families, used))


def _fingerprint(model: linopy.Model, times: pd.Index, constraints: set[str]) -> bytes:
    columns = extraction.read_columns(model, times)
    digest = hashlib.sha256()
    for array in (columns.lower, columns.upper, columns.integer, *extraction.read_costs(model.objective, columns)):
        digest.update(b"" if array is None else array.tobytes())
    for name in sorted(constraints):
        rows = extraction.read_rows(model, times, columns, [name])
        for array in (rows.matrix.data, rows.matrix.indices, rows.lower, rows.upper):
            digest.update(array.tobytes())
    return digest.digest()
