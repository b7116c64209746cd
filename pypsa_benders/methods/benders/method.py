"""The method of cuts from its start, or a checkpoint, to its prices."""

from __future__ import annotations

import logging
from collections.abc import Mapping

import numpy as np

from pypsa_benders.errors import InterruptError, SolverError
from pypsa_benders.execution.dispatch import Dispatcher
from pypsa_benders.methods.benders import algorithm, recovery
from pypsa_benders.methods.benders.asynchronous import Dynamic, Static
from pypsa_benders.methods.benders.candidates import open_candidate
from pypsa_benders.methods.benders.master.cut_selection import Selection
from pypsa_benders.methods.benders.master.plain import PlainMaster
from pypsa_benders.methods.benders.master.request import Master, MasterState
from pypsa_benders.methods.benders.regularization import Regularization
from pypsa_benders.methods.benders.rules import Rules
from pypsa_benders.methods.benders.start import first_candidate, first_stage
from pypsa_benders.methods.benders.state import Benders, State
from pypsa_benders.methods.benders.subproblem import Subproblems
from pypsa_benders.methods.benders.tuning import Tuning
from pypsa_benders.methods.benders.warm_start import warm_candidate
from pypsa_benders.priority.base import Selector
from pypsa_benders.priority.candidate import EXACT, Candidate
from pypsa_benders.proof.bound import Certificate, Multipliers
from pypsa_benders.proof.diagnosis import INACCURATE, Ending, infeasible
from pypsa_benders.proof.ledger import Proof
from pypsa_benders.running.method import EndedError, HandOver, Resources
from pypsa_benders.running.packing import packed, unpacked

logger = logging.getLogger(__name__)


class Cuts:
    """A `Method`. Without a ``schedule``, the master and the sub-problems take turns."""

    name = "cuts"

    def __init__(
        self,
        proof: Proof,
        resources: Resources,
        rules: Rules,
        regularization: Regularization | None,
        policy: Selector,
        schedule: Static | Dynamic | None,
        tuning: Tuning,
        saved: Mapping[str, np.ndarray],
    ) -> None:
        problem, self.proof, self._schedule, self._saved = proof.problem, proof, schedule, saved
        memory = MasterState(
            Selection(), np.ones(problem.size), np.zeros(problem.size), tuning.master.least_distance_price
        )
        name = type(regularization).__name__
        state = unpacked(State(first_stage(problem, rules, tuning.search), memory, name), "cuts", saved)
        master = Master(proof, resources, regularization, rules.age, tuning.master)
        states = Subproblems(problem, resources.solvers, tuning.slack)
        dispatcher = Dispatcher(states, resources.executor, resources.stop, resources.notify)
        pinned = isinstance(schedule, Static)
        self.benders = Benders(proof, resources, rules, master, policy, dispatcher, pinned, tuning, state)
        if not saved or state.regularization != name:
            state.regularization = name
            self.benders.reset_steps()

    def run(self) -> Ending | HandOver:
        run = self.benders
        iterate = algorithm.iterate if self._schedule is None else self._schedule.iterate
        try:
            ending = self.begin() or iterate(run)
        except EndedError as ended:
            ending = ended.ending
        if ending == INACCURATE and self.proof.plan is None:
            # The master may have overlooked feasibility cuts of a tiny part of the network.
            ending = infeasible(run.problem, self.proof.cuts, run.resources.solvers)
        if ending == INACCURATE:
            return HandOver("The model's numbers lie too far apart for the master to resolve.")
        return ending

    def begin(self) -> Ending | None:
        """Take steps 0.2 and 4 for the first candidate."""
        run, start = self.benders, self.benders.resources.start
        first: Candidate | Ending
        if self._saved:
            first = self._resumed()
        else:
            first = first_candidate(run) if start is None else warm_candidate(run, start)
        if isinstance(first, Ending):
            return first
        algorithm.initialise_centre(run, first, resumed=bool(self._saved))
        if self._saved and np.isinf(self.proof.lower):
            self._certify(first.z, run.state.saving, hold_modules=False)
        return algorithm.end_iteration(run, first)

    def _resumed(self) -> Candidate:
        run, plan, z = self.benders, self.proof.plan, self._saved["cuts.centre"]
        if plan is None or not (self.proof.closed or (np.array_equal(plan.z, z) and run.state.stage == EXACT)):
            return open_candidate(run, z, check=True)
        centre = open_candidate(run, plan.z, check=True)
        centre.values, centre.primals, centre.sent[:] = plan.values.copy(), dict(enumerate(plan.primals)), True
        return centre

    def seconds_to_finish(self) -> float:
        return recovery.seconds_to_finish(self.benders)

    def finish_early(self) -> None:
        try:
            recovery.finish_early(self.benders)
        except EndedError as ended:
            logger.warning("The last solves gave no plan. %s", ended.ending.message)

    def prices(self) -> Certificate:
        """Solve the master once more, if there is time, so that the prices know of the plan's own solves."""
        proof, problem, plan, last = self.proof, self.proof.problem, self.proof.plan, None
        assert plan is not None
        try:
            last = self._certify(plan.z, (proof.upper - proof.lower) / self.benders.state.scale, hold_modules=True)
        except (InterruptError, SolverError) as error:
            logger.info("The master was not solved again for the prices: %r.", error)
        if found := (last if problem.integer.any() else None) or proof.certificate:
            return found
        logger.warning("The master gave no multipliers, so the prices are those of operating the plan as it is.")
        cuts = proof.cuts.view()
        tight = np.flatnonzero(cuts.highest(cuts.heights(plan.z)) & ~cuts.feasibility)
        weights = problem.risk_weights(plan.values)[problem.scenario_of[cuts.sub[tight]]]
        multipliers = Multipliers([cuts.cuts[k] for k in tight], weights, np.zeros(len(problem.constraints.lower)))
        return Certificate(-np.inf, multipliers, np.zeros(problem.size))

    def _certify(self, z: np.ndarray, share: float, *, hold_modules: bool) -> Certificate | None:
        run, scale = self.benders, self.benders.state.scale
        plain = PlainMaster(run.master, run.pool(), run.state.memory.metric, scale)
        found = plain.certificate_at(z, np.clip(share, 1e-6, 1.0) * scale, hold_modules=hold_modules)
        if found is not None and not (hold_modules and run.problem.integer.any()):
            self.proof.offer_multipliers(found.multipliers, z)
        return found

    def saved(self) -> dict[str, np.ndarray]:
        state = self.benders.state
        if state.centre is None:
            return {}
        return packed(state, "cuts") | {"cuts.centre": state.centre.z} | self.benders.policy.saved()

    def kept(self) -> dict[str, np.ndarray]:
        return {}
