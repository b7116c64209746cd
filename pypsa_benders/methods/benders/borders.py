"""Soft borders: a block may miss the master's value for a link, at a moderate price.

A block that must reach a storage level at any cost sheds load for it. Its cuts are then steep, and the search
crawls. A price cap only relaxes the block, so its cuts stay valid, and what it misses tells where the link
should be instead.
"""

from __future__ import annotations

import numpy as np

from pypsa_benders.arrays import Floats, Mask
from pypsa_benders.methods.benders.tuning import SlackTuning
from pypsa_benders.problem.block import Block


class Borders:
    """The rows of a block that hold a link, and how much dearer than usual each has become."""

    def __init__(self, block: Block, tuning: SlackTuning) -> None:
        links = block.coupling[:, block.first_link :].tocsr()
        self.rows, self._tuning = np.flatnonzero(np.diff(links.indptr)), tuning
        first = links.indptr[self.rows]
        self._link, self._coefficient = block.first_link + links.indices[first], links.data[first]
        self._inputs, self._money = block.coupling.shape[1], block.units.money
        self._markup, self._streak = np.ones(len(self.rows)), np.zeros(len(self.rows), int)

    def penalties(self, price: float) -> Floats:
        """Return the scaled price of slack on each row, given the price of a unit of a link."""
        return price * self._markup / np.abs(self._coefficient) / self._money

    def raise_all(self, factor: float) -> None:
        self._markup *= factor

    def note(self, missed: Mask, *, insist: bool) -> None:
        """Raise the price of the rows that keep being missed."""
        self._streak = np.where(missed, self._streak + 1, 0)
        if insist and missed.any():
            # Raised one by one, the miss would hop from one storage to the next that is like it.
            self.raise_all(self._tuning.insistence)
        else:
            self._markup[missed & (self._streak % self._tuning.misses_in_a_row == 0)] *= 2

    def correction(self, slack: Floats) -> Floats:
        """Return the change of the block's inputs that would do what this slack on the rows does."""
        change = np.zeros(self._inputs)
        used = np.flatnonzero(slack)
        change[self._link[used]] = slack[used] / self._coefficient[used]
        return change
