"""The choices that shape a search."""

from __future__ import annotations

from dataclasses import dataclass

from pypsa_benders.benders.regularization import Regularization
from pypsa_benders.priority.candidate import Fidelity


@dataclass(frozen=True)
class Settings:
    """How to search.

    Attributes
    ----------
    paper_checks
        Follow the paper's Algorithm 3: an exact check is made at the current candidate, when the estimated
        gap is closed or the candidate hardly moves, and the centre goes there whatever it costs.
    patience, recall
        A cut leaves the master after this many idle rounds, and returns when violated. Without ``recall``,
        idle iterations are counted, and it is gone for good.
    stages
        The fidelities at which the search converges first, before it goes on with the real model.
    """

    gap: float
    regularization: Regularization | None
    paper_checks: bool = False
    patience: float = 3.0
    recall: bool = True
    stages: tuple[Fidelity, ...] = ()
