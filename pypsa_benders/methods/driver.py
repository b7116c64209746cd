"""Run methods in turn on one proof, and record why each one gave way to the next."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pypsa_benders.errors import AccuracyError, UnsupportedError
from pypsa_benders.proof.bound import Certificate
from pypsa_benders.proof.diagnosis import INACCURATE, OPTIMAL, Ending
from pypsa_benders.proof.ledger import Proof
from pypsa_benders.running.journal import Journal
from pypsa_benders.running.method import Attempt, HandOver, Method, Polisher, Resources

logger = logging.getLogger(__name__)

# At this gap, what an interior point sheds without need is below the solvers' rounding.
POLISHED_GAP = 2e-6


class Driver:
    """Each of the ``methods`` is made when its turn comes. If all hand over, the ``fallback`` makes a last attempt.

    If the user has ``insisted`` on the first method, its refusal of the problem is an error and no hand-over. A
    ``polisher`` is made for a plan of a method that cannot polish it itself. Without one, the run ends at its gap.

    Attributes
    ----------
    method
        The latest of the methods. It finishes a run that is stopped.
    reasons
        A sentence on each hand-over.
    """

    def __init__(
        self,
        proof: Proof,
        resources: Resources,
        methods: Sequence[Callable[[Resources], Method]],
        fallback: Attempt,
        *,
        insisted: bool = False,
        polisher: Callable[[Resources], Polisher] | None = None,
    ) -> None:
        self.proof = proof
        self.method = methods[0](resources)
        self.reasons: list[str] = []
        self._resources = resources
        self._waiting = list(methods[1:])
        self._fallback = fallback
        self._insisted = insisted
        self._make_polisher = polisher
        self._polished_by: Polisher | None = None
        self._was_stopped = False
        self._names = [self.method.name]
        self._saved: dict[str, np.ndarray] = {}
        self._kept: dict[str, np.ndarray] = {}
        self._failure: AccuracyError | None = None

    @property
    def name(self) -> str:
        """The methods that have run, such as ``"barrier+cuts"``."""
        return "+".join(self._names)

    def run(self) -> Ending:
        """Go on until an attempt ends the run. If none does and a solve has failed, raise that failure."""
        answer = self._run(self.method)
        while isinstance(answer, HandOver) and self._waiting:
            self._saved = self.saved()
            self._kept = self.kept()
            self._insisted = False
            self.method = self._waiting.pop(0)(replace(self._resources, start=answer.start))
            self._names.append(self.method.name)
            answer = self._run(self.method)
        if isinstance(answer, HandOver):
            answer = self._run(self._fallback)
        if isinstance(answer, Ending):
            return answer
        if self._failure is not None:
            raise self._failure
        return INACCURATE

    def _run(self, attempt: Attempt) -> Ending | HandOver:
        try:
            answer = attempt.run()
        except UnsupportedError as refusal:
            if self._insisted:
                raise
            answer = HandOver(str(refusal))
        except AccuracyError as failure:
            self._failure = self._failure or failure
            answer = HandOver(str(failure))
        if not isinstance(answer, HandOver):
            self._was_stopped = answer != OPTIMAL
            return self.proof.verdict(answer)
        if self.proof.closed or self.proof.fault is not None:
            logger.info("The %s gave up after the proof was decided. %s", attempt.name, answer.reason)
            return self.proof.verdict(None)
        self.reasons.append(f"The {attempt.name} gave up: {answer.reason}")
        logger.info("%s", self.reasons[-1])
        return answer

    @property
    def is_polished(self) -> bool:
        return self._polished_by is not None or self.proof.gap <= POLISHED_GAP

    @property
    def has_final_plan(self) -> bool:
        """Whether there is a plan that needs no `Method.finish_early`."""
        is_provisional = isinstance(self.method, Polisher) and self.method.has_provisional_plan
        return self.proof.plan is not None and not is_provisional

    def polish(self) -> None:
        """Go on from a closed gap, if that is wanted and nothing has stopped the run."""
        if self._make_polisher is None or self._was_stopped or not self.proof.closed:
            return
        if self.is_polished and self.has_final_plan:
            return
        polisher: Polisher
        try:
            if isinstance(self.method, Polisher):
                polisher, reason = self.method, self.method.polish(POLISHED_GAP)
            else:
                # It begins far from the plan, so its iterations would only blur the history of the method.
                polisher = self._make_polisher(replace(self._resources, journal=Journal(), observe=lambda row: None))
                with self._resources.journal.timing("polish"):
                    reason = polisher.polish(POLISHED_GAP)
        except (UnsupportedError, AccuracyError) as error:
            reason = str(error)
        if reason is None:
            self._polished_by = polisher
        else:
            self.reasons.append(f"The polish gave up: {reason}")
            logger.info("%s", self.reasons[-1])

    def prices(self) -> Certificate:
        """Return the multipliers from which to make the plan's prices."""
        return (self._polished_by or self.method).prices()

    def saved(self) -> dict[str, np.ndarray]:
        """Return the state of the latest method that has one."""
        return self.method.saved() or self._saved

    def kept(self) -> dict[str, np.ndarray]:
        """Return what all methods keep for a later run."""
        return self._kept | self.method.kept()
