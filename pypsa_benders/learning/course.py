"""The order of a training: baselines, two passes of imitation, and the rounds of reinforcement."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.errors import InputError
from pypsa_benders.execution.base import Executor
from pypsa_benders.learning.episodes import Episode, Novice, Report, drawn
from pypsa_benders.learning.imitation import imitate
from pypsa_benders.learning.record import TrainingState
from pypsa_benders.learning.reinforcement import reinforce, trials
from pypsa_benders.learning.trained import HABITS, TrainedPolicy
from pypsa_benders.priority.protocol import Policy
from pypsa_benders.problem.joint import Problem
from pypsa_benders.running.progress import Progress
from pypsa_benders.solvers.chain import Solvers

# The second pass teaches the network about the states that its own first version leads to.
_PASSES = 2
# An episode that takes this many times the adaptive policy's solves has shown enough.
_PATIENCE = 3
# Each use of chance has a stream of its own, so that neither a resume nor the number of workers changes anything.
_PRACTICE, _LESSONS, _FIT, _TRIALS = range(4)


@dataclass(frozen=True)
class Course:
    """``save`` is called whenever the ``record`` has grown."""

    problems: Sequence[Problem]
    solvers: Solvers
    executor: Executor
    progress: Progress
    record: TrainingState
    save: Callable[[], None]

    def run(self, rounds: int) -> TrainedPolicy:
        """Go on from the record until it has this many rounds of reinforcement."""
        record, count = self.record, self.record.settings["episodes"]
        practice = [self._drawn(_PRACTICE, number) for number in range(count)]
        self._measure_baselines(practice)
        while record.fits < _PASSES:
            self._imitate(count)
        if not record.curve:
            habits = np.tile(record.weights["habits"], (count, 1, 1))
            self._conclude(self._try(practice, habits, "Testing the imitation"))
        while (number := len(record.curve)) <= rounds:
            tried = trials(record.weights["habits"], count, self._random(_TRIALS, number))
            solves = self._try(practice, tried, f"Reinforcement, round {number} of {rounds}")
            record.weights["habits"] = reinforce(record.weights["habits"], tried, solves, number)
            self._conclude(solves)
        return TrainedPolicy(record.weights, record.settings | {"rounds": len(record.curve) - 1}, record.curve)

    def _measure_baselines(self, practice: list[Problem]) -> None:
        baselines = self.record.baselines
        episodes = [self._episode(problem) for problem in practice[len(baselines) :]]
        for report in self._play(episodes, "Measuring the adaptive policy"):
            if report.failure is not None:
                place = len(baselines) % len(self.problems) + 1
                raise InputError(f"Network {place} cannot be trained on, since it does not solve. {report.failure}")
            baselines.append(report.solves)
            self.save()

    def _imitate(self, count: int) -> None:
        record = self.record
        player = TrainedPolicy(record.weights) if record.fits else Novice()
        numbers, most = range(record.taught, (record.fits + 1) * count), _PATIENCE * max(record.baselines)
        episodes = [self._episode(self._drawn(_LESSONS, number), player, most, taught=True) for number in numbers]
        for report in self._play(episodes, f"Imitation, pass {record.fits + 1} of {_PASSES}"):
            record.lessons += report.lessons
            record.taught += 1
            self.save()
        self.progress.phase(f"Fitting the network to {len(record.lessons)} choices of the perfect surrogate")
        record.weights = imitate(record.lessons, self._random(_FIT, record.fits)) | {"habits": np.zeros(len(HABITS))}
        record.fits += 1
        if record.fits == _PASSES:
            record.lessons = []
        self.save()

    def _try(self, practice: list[Problem], tried: Floats, title: str) -> Floats:
        """Return the solves that each problem takes with each of its habits. A failure counts as a run too long."""
        episodes = [
            self._episode(problem, TrainedPolicy(self.record.weights | {"habits": habits}), _PATIENCE * baseline)
            for problem, baseline, own in zip(practice, self.record.baselines, tried, strict=True)
            for habits in own
        ]
        reports = zip(self._play(episodes, title), episodes, strict=True)
        solves = [episode.most_solves if report.failure else report.solves for report, episode in reports]
        return np.reshape(solves, tried.shape[:2]).astype(float)

    def _conclude(self, solves: Floats) -> None:
        curve, logarithms = self.record.curve, np.log(solves).mean(axis=1) - np.log(self.record.baselines)
        ratio, error = math.exp(logarithms.mean()), logarithms.std() / math.sqrt(max(len(logarithms) - 1, 1))
        figures = {"solves": solves.mean(), "against_adaptive": ratio, "standard_error": ratio * error}
        curve.append({"round": len(curve)} | {name: round(float(figure), 4) for name, figure in figures.items()})
        self.save()
        self.progress.note(f"round {len(curve) - 1:3d}  solves {solves.mean():8.1f}  against adaptive {ratio - 1:+.1%}")

    def _play(self, episodes: list[Episode], title: str) -> Iterator[Report]:
        if episodes:
            self.progress.phase(f"{title}: {len(episodes)} runs")
        return self.executor.map(Episode.play, episodes)

    def _episode(
        self, problem: Problem, policy: Policy | None = None, most_solves: float = math.inf, *, taught: bool = False
    ) -> Episode:
        return Episode(problem, self.solvers, self.record.settings["gap"], policy, taught, most_solves)

    def _drawn(self, stream: int, number: int) -> Problem:
        return drawn(self.problems[number % len(self.problems)], self._random(stream, number))

    def _random(self, stream: int, number: int) -> np.random.Generator:
        return np.random.default_rng([self.record.settings["seed"], stream, number])
