"""The state that all schedules share, and the steps of the algorithm on it."""

from __future__ import annotations

from collections.abc import Container, Iterable

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.benders.journal import Journal, Solve
from pypsa_benders.benders.master import Brief, Master, Proposal
from pypsa_benders.benders.metric import cost_scale, distance_weights
from pypsa_benders.benders.pool import CutPool
from pypsa_benders.benders.regularization import Feedback
from pypsa_benders.benders.settings import Settings
from pypsa_benders.benders.stall import Stall
from pypsa_benders.benders.subproblem import Job
from pypsa_benders.errors import AccuracyError
from pypsa_benders.execution.base import Done
from pypsa_benders.priority.base import Policy
from pypsa_benders.priority.candidate import EXACT, Candidate, Fidelity
from pypsa_benders.proof.cuts import Cut
from pypsa_benders.proof.diagnosis import INACCURATE, Ending, infeasible, unbounded_operation
from pypsa_benders.proof.ledger import Proof

# A candidate this close to the last is checked: the paper's h, as a share of the total cost; ours, of a step.
_PAPER_PROXIMITY, _PROXIMITY = 1e-4, 1e-3
# The plain master is solved after this many rounds; with few coefficients it is quick, and solved more often.
_BOUND_ROUNDS, _SMALL_BOUND_ROUNDS, _SMALL_MASTER = 4.0, 0.5, 6_000
# Coarse steps have given what they can once the master promises less than this share of the total cost.
_COARSE_SAVING = 0.01
# A start whose cost is off by this factor says nothing about the size of the costs.
_POOR_START = 100.0
_RELAXATION_GAP = 1e-3
# Mending soft borders lowers the cost a little, so it is worth trying at this multiple of the gap.
_MENDING_GAIN = 1.4


class Search:
    """Candidates come from `brief`, the master and `adopt`; solves go to `absorb`; `weigh` moves the centre.

    Attributes
    ----------
    centre
        The candidate that is believed to be best. The belief may rest on estimates, and it may need slack.
    anchor
        The best of the candidates that were solved in full, to which the centre falls back.
    stages
        The fidelities still to come, the current one first.
    integer
        Whether integer columns are enforced yet. The search first converges without.
    size, length, saving
        The regularization's size, and the last step's length and promised saving as shares of the total cost.
    """

    def __init__(self, proof: Proof, settings: Settings, policy: Policy, master: Master) -> None:
        self.problem, self.settings, self.policy, self.master = proof.problem, settings, policy, master
        self.proof, self.journal = proof, Journal()
        self.stages = [*settings.stages, EXACT]
        self.border_price = np.inf
        self.integer = False
        self._reset_steps()
        self.iteration = 0
        self.centre: Candidate | None = None
        self.anchor: Candidate | None = None
        self.ending: Ending | None = None
        self._open: dict[int, Candidate] = {}
        self._previous: Candidate | None = None
        self._stall = Stall(settings.gap)
        self._briefed_cuts = self._unbriefed_solves = 0
        self._since_bound = 0.0

    def _reset_steps(self) -> None:
        regularization = self.settings.regularization
        self.length = self.saving = 0.01
        self.size = self.length if regularization is None else regularization.first_size

    # Candidates

    def open(self, z: Floats, model: Floats | None = None, *, check: bool = False) -> Candidate:
        """Make ``z`` a candidate. Without a ``model``, the master must be idle."""
        problem = self.problem
        if model is None:
            pool = self.synchronised_pool()
            model = pool.model(pool.heights(z))
        self.iteration += 1
        emphasis = problem.emphasis(model)[problem.scenario_of]
        position, predicted = z * self.master.weights, problem.total(z, model)
        candidate = Candidate(self.iteration, z, position, model, emphasis, predicted, self.stages[0])
        candidate.check = check or self.policy.solves_all
        if self.centre is not None:
            candidate.estimates = self.policy.estimate(candidate)
        self._open[candidate.iteration] = candidate
        return candidate

    def release(self, wanted: Iterable[Candidate] = (), under_way: Container[int] = ()) -> None:
        """Forget the other candidates and their operation, unless a solve for their iteration is under way."""
        keep = [*wanted, self.centre, self.anchor]
        for iteration, candidate in list(self._open.items()):
            if candidate not in keep and iteration not in under_way:
                del self._open[iteration]
                candidate.primals = {}

    def wanted(self, candidate: Candidate) -> int:
        """Return how many more sub-problems to solve at a candidate."""
        if candidate.check:
            return int((~candidate.solved).sum())
        return self.policy.wanted(candidate, self.to_beat)

    def jobs(self, candidate: Candidate, subs: Iterable[int]) -> list[Job]:
        subs = [int(sub) for sub in subs]
        candidate.sent[subs] = True
        coarsening, soft = candidate.fidelity
        how = coarsening, self.border_price if soft else np.inf, candidate.mending > 0
        return [Job(sub, candidate.iteration, candidate.z[self.problem.inputs[sub]], *how) for sub in subs]

    def value(self, candidate: Candidate | None) -> float:
        """Return what a candidate is believed to cost."""
        return np.inf if candidate is None else self.problem.total(candidate.z, candidate.expected)

    @property
    def to_beat(self) -> float:
        return self.value(self.centre)

    @property
    def nearly_done(self) -> bool:
        """Whether the centre is believed to close the gap, once it is mended."""
        room = _MENDING_GAIN if self.stages[0].soft else 1.0
        return self.proof.gap_from(self.to_beat) <= room * self.settings.gap

    def is_whole(self, candidate: Candidate) -> bool:
        whole = candidate.z[self.problem.integer]
        return bool((whole == np.round(whole)).all())

    def advance(self, fidelity: Fidelity, *, afresh: bool = False) -> None:
        """Go on to a later stage. Its first candidate becomes the centre."""
        self.stages = self.stages[self.stages.index(fidelity) :]
        self._stall.reset()
        if afresh:
            self._reset_steps()

    # Results of sub-problems

    def absorb(self, done: Done) -> None:
        """Keep a solve's cuts, however late they come. Its value counts only for its own candidate."""
        job, sub, outcome = done.task, done.task.sub, done.value
        if outcome.failure is not None:
            raise AccuracyError(f"The operation of {self.problem.label(sub)} failed: {outcome.failure}.")
        if outcome.unbounded is not None:
            self.ending = unbounded_operation(self.problem, sub, outcome.unbounded)
            return
        self.proof.cuts += outcome.cuts
        self._unbriefed_solves += 1
        candidate = None if job.ray else self._open.get(job.iteration)
        value, estimate, cut_value = outcome.value, np.nan, np.nan
        if candidate is not None:
            estimate, cut_value = candidate.estimates[sub], candidate.model[sub]
            if outcome.primal is None:
                value = max([value, cut_value, *(cut.at(job.z) for cut in outcome.cuts if not cut.feasibility)])
        timing, exact = (
            (done.worker, done.start, done.seconds),
            value if job.kind == "solve" else np.nan,
        )
        self.journal.solves.append(Solve(job.iteration, sub, *timing, estimate, cut_value, exact, job.kind))
        if candidate is None:
            return
        candidate.values[sub], candidate.feasible[sub] = value, outcome.feasible
        if outcome.primal is not None:
            candidate.primals[sub] = outcome.primal
        if outcome.correction is not None:
            candidate.corrections[sub] = outcome.correction
        if self.centre is not None:
            self.policy.learn(candidate, sub, done.seconds)
        self.offer(candidate)

    def offer(self, candidate: Candidate) -> None:
        if len(candidate.primals) == len(self.problem):
            self.proof.offer_plan(candidate.z, [candidate.primals[sub] for sub in range(len(self.problem))])

    def calibrate(self, first: Candidate, *, resumed: bool) -> None:
        """Take the scale of costs and distances from the first candidate, and let the policy learn from it."""
        self.master.useful = np.abs(first.z)
        if not resumed:
            self.master.scale = cost_scale(self.problem, first.z, first.model, first.values)
            self.master.weights = distance_weights(
                self.problem, self.synchronised_pool(), first.z, np.abs(first.z), self.master.scale
            )
        first.position = first.z * self.master.weights
        seconds = {solve.sub: solve.seconds for solve in self.journal.solves}
        for sub in range(len(self.problem)):
            self.policy.learn(first, sub, seconds[sub])

    # The centre

    def weigh(self, candidate: Candidate) -> None:
        """Move the centre if the candidate is believed to be better, and adapt the regularization."""
        if candidate.fidelity != self.stages[0]:
            return
        self._update_estimates(candidate)
        if self.centre is None or self.centre.fidelity != candidate.fidelity or candidate.mending:
            self.centre = self.anchor = candidate
            return
        centre, before, value = self.centre, self.to_beat, self.value(candidate)
        # A centre that is no plan may cost less than any plan, and must then give way.
        nothing_promised = candidate.predicted >= before - 1e-9 * self.master.scale
        cornered = self._outdated(centre) or (nothing_promised and not self._admissible(centre))
        forced = self.settings.paper_checks and candidate.check and not self.policy.solves_all
        if (value < before and not self._outdated(candidate)) or cornered or forced:
            self.centre = candidate
        if candidate.complete and (value < self.value(self.anchor) or cornered or self._outdated(self.anchor)):
            self.anchor = candidate
        if not (forced or cornered or self._outdated(self.anchor)) and self.value(self.anchor) < self.to_beat:
            self.centre = self.anchor
        if candidate is not centre:
            self._adapt(candidate, centre, before, value)
        if self.centre is candidate and candidate.feasible.all():
            size = cost_scale(self.problem, candidate.z, candidate.expected, candidate.expected)
            if size < self.master.scale / _POOR_START or self.proof.lower > _POOR_START * self.master.scale:
                self.master.scale = size
                self._reset_steps()

    def reconsider(self, candidate: Candidate) -> None:
        """Move the centre to a candidate that was weighed before, if later solves show that it is better."""
        if self.centre is not None and not candidate.check and candidate.fidelity == self.centre.fidelity:
            self._update_estimates(candidate)
            if self.value(candidate) < self.to_beat:
                self.centre = candidate

    def _update_estimates(self, candidate: Candidate) -> None:
        if not candidate.complete:
            candidate.estimates = np.where(candidate.solved, candidate.estimates, self.policy.estimate(candidate))

    def _admissible(self, candidate: Candidate) -> bool:
        return bool(candidate.feasible.all()) and (self.is_whole(candidate) or not self.integer)

    def _outdated(self, candidate: Candidate | None) -> bool:
        if candidate is None or (self.integer and not self.is_whole(candidate)):
            return True
        return not candidate.feasible.all() and self.value(candidate) < self.proof.lower

    def _adapt(self, candidate: Candidate, centre: Candidate, before: float, value: float) -> None:
        scale, moved = self.master.scale, self.centre is candidate
        # Only what is proven may shrink the step, or a gloomy surrogate would bring the search to a halt.
        reached = value if moved else self.problem.total(candidate.z, candidate.known)
        feedback = Feedback(
            length=float(np.linalg.norm((candidate.z - centre.z) * self.master.weights)),
            predicted=(before - candidate.predicted) / scale,
            achieved=(before - reached) / scale,
            moved=moved,
            share=float(candidate.solved.mean()),
            gap=(before - self.proof.lower) / scale,
        )
        if self.settings.regularization is not None:
            self.size = float(np.clip(self.settings.regularization.resize(self.size, feedback), 1e-12, 1e8))
        self.length = max(feedback.length, self.length / 4, 1e-9)
        self.saving = max(min(feedback.predicted, 1.0), self.saving / 4, 1e-10)

    # The master

    def synchronised_pool(self) -> CutPool:
        """Return the pool with all cuts so far. The master must be idle."""
        self.master.pool.add(self._fresh_cuts())
        return self.master.pool

    def _fresh_cuts(self) -> list[Cut]:
        fresh, self._briefed_cuts = self.proof.cuts[self._briefed_cuts :], len(self.proof.cuts)
        return fresh

    def brief(self) -> Brief:
        """Hand the new cuts and the centre to the master."""
        assert self.centre is not None
        bounds, pool = self.proof, self.master.pool
        rounds, self._unbriefed_solves = self._unbriefed_solves / len(self.problem), 0
        self._since_bound += rounds
        self._stall.spend(rounds)
        value = self.to_beat
        if self.integer and not self._admissible(self.centre):
            value = min(bounds.upper, bounds.lower + 2 * (value - bounds.enough_for(value)))
        small = pool.matrix.nnz * pool.active.sum() < _SMALL_MASTER * len(pool)
        due = self._since_bound >= (_SMALL_BOUND_ROUNDS if small else _BOUND_ROUNDS)
        # Near the end a round takes about half a target off the gap.
        rounds_to_go = 2 * (bounds.gap_from(value) / self.settings.gap - 1)
        return Brief(
            cuts=self._fresh_cuts(),
            centre=self.centre.z,
            value=value,
            bound=bounds.lower,
            enough=np.inf if self.stages[0].coarsening > 1 else bounds.enough_for(min(value, bounds.upper)),
            size=self.size,
            length=self.length,
            saving=self.saving * self.master.scale,
            rounds=rounds,
            want_bound=bool(due or np.isinf(bounds.lower)),
            skip_bound=not small and self._since_bound < rounds_to_go,
            plain=self._stall.stuck and self.stages[0] == EXACT and self.iteration % 2 == 0,
            integer=self.integer,
            soft=self.stages[0].soft,
        )

    def adopt(self, brief: Brief, proposal: Proposal) -> Candidate | None:
        """Take the master's bound, and return the candidate to work on next, if any."""
        centre, bounds = self.centre, self.proof
        assert centre is not None
        if proposal.bound == np.inf:
            solvers, has_plan = self.master.solvers, bounds.plan is not None
            self.ending = (
                INACCURATE if has_plan else infeasible(self.problem, self.proof.cuts, solvers, integer=self.integer)
            )
            return None
        if proposal.bound != brief.bound or brief.want_bound:
            self._since_bound = 0.0
        if proposal.certificate is not None:
            bounds.offer_certificate(proposal.certificate)
        elif brief.integer:
            bounds.accept_bound(proposal.bound)
        if brief.centre is centre.z:
            centre.model = np.maximum(centre.model, proposal.centre_model)
            # With slack, a value is only a lower limit, which later cuts may overtake.
            relaxed = [sub for sub in np.flatnonzero(centre.solved) if sub not in centre.primals]
            centre.values[relaxed] = np.maximum(centre.values, centre.model)[relaxed]
        if proposal.z is None or proposal.model is None or bounds.closed:
            return None
        gap = bounds.gap_from(self.to_beat)
        self._stall.observe(abs(gap), bounds.gap_from(self.value(self.anchor)), bounds.gap)
        promised = (self.to_beat - self.problem.total(proposal.z, proposal.model)) / self.master.scale
        coarse = self.stages[0].coarsening > 1
        if self.stages[0] != EXACT and (self._stall.stuck or (coarse and promised < _COARSE_SAVING)):
            # If stuck, the steps have shrunk for a reason that does not hold in the next stage.
            self.advance(self.stages[1], afresh=self._stall.stuck)
            return self.open(centre.z, check=True)
        if not coarse and not self.integer and self.problem.integer.any():
            if gap <= max(self.settings.gap, _RELAXATION_GAP):
                self.integer = True
                self._stall.reset()
                return None
        elif not coarse and self.nearly_done and not centre.complete and not self.settings.paper_checks:
            centre.check = True
            return centre
        candidate = self.open(proposal.z, proposal.model)
        candidate.check |= brief.plain or self._needs_check(candidate, gap)
        if brief.plain and self._stall.repeats(candidate.z):
            self.ending = INACCURATE
        self._previous = candidate
        return candidate

    def _needs_check(self, candidate: Candidate, gap: float) -> bool:
        """Apply the paper's two conditions, and one that holds whatever the estimates do."""
        moved = np.inf if self._previous is None else np.linalg.norm(candidate.position - self._previous.position)
        if self.settings.paper_checks:
            return bool(gap <= self.settings.gap or moved <= _PAPER_PROXIMITY or self._stall.slow)
        return bool(moved <= _PROXIMITY * self.length or self._stall.slow)
