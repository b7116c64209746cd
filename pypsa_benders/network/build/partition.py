"""Cut the model of all scenarios into one model for each.

A row that reaches into several scenarios, such as a limit on expected emissions, is cut exactly: each
scenario's part of it is bounded by a first-stage column, its share, and the row sums the shares.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.sparse import coo_array, csr_array

from pypsa_benders.arrays import Ints, Mask
from pypsa_benders.network.build.draft import Draft
from pypsa_benders.network.build.extraction import ModelColumns, ModelRows
from pypsa_benders.network.build.joint_model import NOBODY, JointModel, scenario_numbers
from pypsa_benders.network.layout import SHARE, Family, keep_entries, spans


def partition(joint: JointModel, names: list[str], snapshots: Ints | None) -> Iterator[Draft]:
    """Each scenario's model in turn. All of them have all first-stage columns."""
    home, coupling = _homes(joint, names)
    rows, shares, share_owner = _with_shares(joint, coupling, names)
    home = np.concatenate([home, share_owner])
    extra = len(share_owner)
    columns = ModelColumns(
        joint.columns.families + shares,
        np.append(joint.columns.lower, np.full(extra, -np.inf)),
        np.append(joint.columns.upper, np.full(extra, np.inf)),
        np.append(joint.columns.integer, np.zeros(extra, bool)),
        joint.columns.position,
    )
    owner = np.append(joint.owner, np.full(extra, NOBODY))
    cost = np.pad(joint.cost, (0, extra))
    quadratic = None if joint.quadratic is None else np.pad(joint.quadratic, (0, extra))

    for number, name in enumerate(names):
        own_columns = (owner == number) | (owner == NOBODY)
        own_rows = (home == number) | (home == NOBODY)
        cost[np.flatnonzero(joint.owner == NOBODY)] = joint.first_stage_costs[number]
        part = columns.keep(own_columns)
        part.families = [family.in_scenario(name) for family in part.families]
        families = [family.in_scenario(name) for family in keep_entries(rows.families, own_rows)]
        matrix = rows.matrix[np.flatnonzero(own_rows)][:, np.flatnonzero(own_columns)]
        curved = quadratic is not None and quadratic[own_columns].any()
        added = joint.added_constraints
        if added.index.nlevels > 1:
            added = added[added.index.get_level_values(0) == name].droplevel(0)
        yield Draft(
            part,
            ModelRows(families, matrix, rows.lower[own_rows], rows.upper[own_rows]),
            cost[own_columns],
            quadratic[own_columns] if quadratic is not None and curved else None,
            owner[own_columns] == NOBODY,
            joint.steps,
            snapshots,
            float(joint.objective_constants[number]),
            added if len(added) else None,
        )


def _homes(joint: JointModel, names: list[str]) -> tuple[Ints, Mask]:
    """The scenario whose model gets each row, or ``NOBODY`` if all get it, and whether it has columns of another."""
    matrix = joint.rows.matrix
    owner = joint.owner[matrix.indices]
    filled = np.flatnonzero(np.diff(matrix.indptr))
    last = np.full(matrix.shape[0], NOBODY)
    first = np.full(matrix.shape[0], len(names))
    last[filled] = np.maximum.reduceat(owner, matrix.indptr[filled])
    first[filled] = np.minimum.reduceat(np.where(owner == NOBODY, len(names), owner), matrix.indptr[filled])
    label = scenario_numbers(joint.rows.families, names) if len(names) > 1 else np.zeros_like(last)
    home = np.where(label != NOBODY, label, np.where(first == last, last, 0))
    if joint.is_standard:
        # Each scenario's own model would have such a row, for example a growth limit.
        home[(label == NOBODY) & (last == NOBODY)] = NOBODY
    return home, (last != NOBODY) & ((first != home) | (last != home))


def _with_shares(joint: JointModel, coupling: Mask, names: list[str]) -> tuple[ModelRows, list[Family], Ints]:
    """The rows with one more row and column for each share, the shares' families, and their scenarios."""
    rows, count = joint.rows, len(names)
    if not coupling.any():
        return rows, [], np.empty(0, int)
    height, width = rows.matrix.shape
    entries = rows.matrix.tocoo()
    moved = coupling[entries.row] & (joint.owner[entries.col] != NOBODY)
    key = entries.row[moved].astype(np.int64) * count + joint.owner[entries.col[moved]]
    keys, share = np.unique(key, return_inverse=True)
    source, scenario = np.divmod(keys, count)
    # A share is in the unit of the scenario's variables, whatever weight the row gives to them.
    size = np.zeros(len(keys))
    np.maximum.at(size, share, np.abs(entries.data[moved]))
    row, new = entries.row.copy(), np.arange(len(keys))
    row[moved] = height + share
    matrix = coo_array(
        (
            np.concatenate([entries.data, size, -size]),
            (
                np.concatenate([row, source, height + new]),
                np.concatenate([entries.col, width + new, width + new]),
            ),
        ),
        shape=(height + len(keys), width + len(keys)),
    )
    families = []
    for family, span in spans(rows.families):
        own = (source >= span.start) & (source < span.stop)
        if own.any():
            labels = zip(family.label(source[own] - span.start), scenario[own], strict=True)
            axis = pd.Index([f"{label}, {names[number]}" if label else names[number] for label, number in labels])
            families.append(Family.of(f"{SHARE} in {family.name}", {SHARE: axis}, np.ones(len(axis), bool)))
    lower = np.append(rows.lower, np.where(np.isfinite(rows.lower[source]), 0.0, -np.inf))
    upper = np.append(rows.upper, np.where(np.isfinite(rows.upper[source]), 0.0, np.inf))
    return ModelRows(rows.families + families, csr_array(matrix), lower, upper), families, scenario
