"""Share the assembly tree among threads, and give each update matrix its place on a stack."""

from __future__ import annotations

import heapq
from dataclasses import dataclass

import numpy as np

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.ipm.compiled import compiled
from pypsa_benders.ipm.kkt.symbolic import Analysis, Supernodes, subtree_sums

# Subtrees are split until none has more than this part of one thread's share, or there are too many.
_LARGEST_SUBTREE = 0.25
_MOST_SPLITS = 200


@dataclass(frozen=True)
class Subtrees:
    """The supernodes of each thread's ``shares``, which are independent, and the ``top`` that waits for all of them."""

    shares: list[Ints]
    top: Ints


def shared_out(analysis: Analysis, work: Floats, threads: int) -> Subtrees:
    """Split the heaviest subtree again and again, and deal the subtrees out as in Geist and Ng's mapping."""
    count, tree = len(work), analysis.supernodes
    if threads == 1:
        return Subtrees([], np.arange(count))
    total = subtree_sums(analysis.parent, work)
    sizes = subtree_sums(analysis.parent, np.ones(count)).astype(int)
    roots = [(-total[root], root) for root in np.flatnonzero(analysis.parent < 0).tolist()]
    heapq.heapify(roots)

    owner = np.full(count, -1)
    for _ in range(_MOST_SPLITS):
        if not roots or _is_even([-load for load, _ in roots], threads):
            break
        _, heaviest = heapq.heappop(roots)
        for child in tree.children[tree.child_start[heaviest] : tree.child_start[heaviest + 1]].tolist():
            heapq.heappush(roots, (-total[child], child))

    loads = np.zeros(threads)
    for _, root in sorted(roots):
        thread = np.argmin(loads)
        owner[root + 1 - sizes[root] : root + 1] = thread
        loads[thread] += total[root]
    return Subtrees([np.flatnonzero(owner == thread) for thread in range(threads)], np.flatnonzero(owner < 0))


def _is_even(loads: list[float], threads: int) -> bool:
    return max(loads) <= _LARGEST_SUBTREE * sum(loads) / threads


def stack_places(subtrees: Subtrees, tree: Supernodes, sizes: Ints) -> tuple[Ints, int]:
    """Return where each update matrix of these ``sizes`` begins, and how many entries all stacks take."""
    start = np.full(len(sizes), -1)
    end = 0
    for nodes in (*subtrees.shares, subtrees.top):
        end = _stack(nodes, tree, sizes, start, end)
    return start, end


@compiled
def _stack(nodes: Ints, tree: Supernodes, sizes: Ints, start: Ints, base: int) -> int:
    """Put each update matrix in the place of its children's on a stack that begins at ``base``. Return its peak."""
    height = peak = base
    for node in nodes:
        for child in tree.children[tree.child_start[node] : tree.child_start[node + 1]]:
            if start[child] >= base:
                height = min(height, start[child])
        start[node] = height
        height += sizes[node]
        peak = max(peak, height)
    # An empty update matrix at the peak must not seem to be on the next stack.
    return peak + 1
