"""An episode is one sequential run of the cuts, on some of a problem's years."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, field

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.execution.inline import Inline
from pypsa_benders.learning import perceptron
from pypsa_benders.methods.benders.method import Cuts
from pypsa_benders.methods.benders.regularization import TrustRegion
from pypsa_benders.methods.benders.rules import OurRules
from pypsa_benders.methods.benders.tuning import Tuning
from pypsa_benders.methods.driver import Driver
from pypsa_benders.methods.extensive import ExtensiveForm
from pypsa_benders.priority.adaptive import Adaptive, Bandit
from pypsa_benders.priority.base import Selector, SubproblemIndex, batch_size, recent
from pypsa_benders.priority.candidate import Candidate
from pypsa_benders.priority.cut_error import BanditTuning
from pypsa_benders.priority.guided import Guided
from pypsa_benders.priority.protocol import Features, Policy
from pypsa_benders.problem.joint import Problem
from pypsa_benders.proof.diagnosis import Ending, crossed_limits
from pypsa_benders.proof.ledger import Proof
from pypsa_benders.running.journal import Iteration
from pypsa_benders.running.method import Resources
from pypsa_benders.solvers.chain import Solvers

_FEWEST_YEARS = 4


@dataclass(frozen=True)
class Report:
    """What an episode took, and why it did not reach the gap.

    Each lesson has a row for each sub-problem: the network's inputs, and then the true error in their unit.
    """

    solves: int
    failure: str | None = None
    lessons: list[Floats] = field(default_factory=list)


@dataclass(frozen=True)
class Episode:
    """Without a ``policy``, the adaptive one plays. If ``taught``, hidden solves show the right answers."""

    problem: Problem
    solvers: Solvers
    gap: float
    policy: Policy | None = None
    taught: bool = False
    most_solves: float = math.inf

    def play(self) -> Report:
        def observe(row: Iteration) -> Ending | None:
            return Ending("iteration_limit", "It took too long.") if row.solves >= self.most_solves else None

        proof = Proof(self.problem, self.gap)
        selector = self._selector(proof)
        resources = Resources(self.solvers, Inline(time.time(), bool), observe=observe)
        tuning = Tuning()

        def cuts(resources: Resources) -> Cuts:
            return Cuts(proof, resources, OurRules(), TrustRegion(), selector, None, tuning, {})

        driver = Driver(proof, resources, [cuts], ExtensiveForm(proof, resources, tuning.search.extensive_form_columns))
        ending = crossed_limits(self.problem, self.solvers) or driver.run()
        failure = None if proof.closed else ending.message
        return Report(len(resources.journal.solves), failure, getattr(selector, "lessons", []))

    def _selector(self, proof: Proof) -> Selector:
        batch = batch_size(self.problem)
        if self.policy is None:
            return Bandit(SubproblemIndex.of(self.problem), Adaptive(reward="solve"), 0, batch, BanditTuning())
        return (_Pupil if self.taught else Guided)(proof, self.policy, 0, batch)


class Novice:
    """Plays before there is a network: it solves where the largest errors are expected."""

    def choose(self, features: Features) -> list[int]:
        ranking = np.argsort(-features["expected_error"] * (1 + features["waited"]), kind="stable")
        return [] if features["solved"].any() else ranking[: int(features["batch"][0])].tolist()


class _Pupil(Guided):
    """Lets the policy play unaided, so that the lessons are about the states that it gets itself into."""

    peeks = True

    def __init__(self, proof: Proof, policy: Policy, seed: int, batch: int) -> None:
        super().__init__(proof, policy, seed, batch)
        self.lessons: list[Floats] = []
        self._truths: dict[int, Floats] = {}

    def wanted(self, candidate: Candidate, to_beat: float) -> int:
        truth = recent(self._truths, candidate.iteration, lambda: self.observer.errors(candidate, candidate.estimates))
        if not candidate.complete:
            features = self.features(candidate)
            errors = truth / self.observer.total(candidate) / perceptron.unit(features)
            self.lessons.append(np.column_stack([perceptron.inputs(features), errors]).astype(np.float32))
        return super().wanted(candidate, to_beat)


def drawn(problem: Problem, random: np.random.Generator) -> Problem:
    """Return a variant with some of the years, and with other probabilities, so that one network gives many runs."""
    years = len(problem.parts)
    count = random.integers(min(years, _FEWEST_YEARS), years + 1)
    kept = np.sort(random.choice(years, count, replace=False))
    weights = (problem.weights[kept] + 0.01 / years) * random.lognormal(0, 0.3, count)
    names, parts = [problem.scenario_names[k] for k in kept], [problem.parts[k] for k in kept]
    return Problem(names, weights / weights.sum(), problem.risk, parts)
