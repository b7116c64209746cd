"""A fill-reducing order of the normal equations, by nested dissection."""

from __future__ import annotations

from importlib.util import find_spec

import numpy as np
from scipy import sparse
from scipy.sparse import csc_array, csr_array

from pypsa_benders.arrays import Ints

# A row is dense if its degree exceeds this many times the square root of the number of rows, as in AMD.
_DENSE = 10.0


def by_metis(lower: csr_array) -> Ints:
    """Order a graph, given as its strictly lower triangle, by METIS."""
    import pymetis

    graph = csr_array(lower + lower.T)
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    return np.asarray(pymetis.nested_dissection(adjacency=adjacency)[0])


def by_feral(lower: csr_array) -> Ints:
    """Order a graph by FERAL. Its separators are wider than those of METIS, and cost about twice the flops."""
    import feral

    matrix = csc_array(lower + sparse.eye_array(lower.shape[0]))
    return np.asarray(feral.analyze(feral.from_scipy(matrix), ordering="metis").perm)


# pyproject.toml installs PyMetis wherever it has a wheel, and FERAL elsewhere.
dissect = by_metis if find_spec("pymetis") else by_feral


def nested_dissection(graph: csr_array) -> Ints:
    """Return the rows in their order of elimination. Dense rows, such as yearly sums, come last."""
    dense = np.diff(graph.indptr) > _DENSE * np.sqrt(graph.shape[0])
    ordinary = np.flatnonzero(~dense)
    lower = csr_array(sparse.tril(graph[ordinary][:, ordinary], -1))
    return np.append(ordinary[dissect(lower)] if lower.nnz else ordinary, np.flatnonzero(dense))
