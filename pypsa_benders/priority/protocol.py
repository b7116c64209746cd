"""The public face of a policy: what it sees, what it answers, and what it is told."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from pypsa_benders.arrays import Floats
from pypsa_benders.errors import InputError

Features = Mapping[str, Floats]
"""Named arrays without units, with one entry for each sub-problem. `Policy` lists them."""


@dataclass(frozen=True)
class Outcome:
    """What a solve has shown.

    Attributes
    ----------
    sub
        The sub-problem's position in the features.
    error
        How far its cost lay above the cut model, times its probability, as a share of the total cost.
    seconds
        How long the solve took.
    """

    sub: int
    error: float
    seconds: float


@runtime_checkable
class Policy(Protocol):
    """Picks the sub-problems to solve. Pass one as ``surrogate``; a bad one costs time, never correctness.

    It needs no base class, and only the method `choose`. These members are used if it has them:

    - ``observe(outcome)`` is told of every solve, also of those that the policy did not ask for. The outcome has the
      position of the ``sub``-problem, the ``error`` that was found, and the solve's ``seconds``.
    - ``estimate(features)`` returns each sub-problem's error, in place of ``expected_error``. By these, the candidate
      is compared with the centre.
    - ``radius(features)`` returns the trust region's next radius, which counts up to a factor of 4 from the search's
      own. The features then also have that ``radius``, the ``step``'s length, the saving that it ``achieved``, and
      whether it was ``serious``.
    - ``check(features)`` tells whether to solve what the centre still lacks, and is asked again after each solve. The
      features are the centre's, with the search's own answer as ``due``. The paper's rules do not ask.
    - ``state`` is a dict of numbers, texts and arrays. A checkpoint saves it, and a resumed run sets it on a policy
      whose class has the same name.

    The features are read-only arrays with one finite number for each sub-problem, in the order of the years and then
    of their time blocks. An *error* is how far a sub-problem's cost lies above its cut model. Amounts of money are
    multiplied by the year's probability, and are shares of the total cost, as distances are.

    - ``solved`` is 1 if it has been solved at this candidate, and ``error`` is what was found. Both are 0 otherwise.
    - ``expected_error`` is the error that the adaptive policy expects.
    - ``last_error`` is that of its last solve, and ``mean_error`` a running mean.
    - ``probability`` is its year's, or more in the tail of CVaR.
    - ``waited`` counts the solves since its own last one, divided by the number of sub-problems.
    - ``distance`` is the length of the *step* to the candidate from the nearest of its last eight solves.
    - ``above`` is how far its cost at that solve lies above its cut model at the candidate.
    - ``rise`` is how far the cut models of its *peers*, the same block in up to twelve years, rise along the step.
      ``bend`` is how much of that their slopes at the step's start do not foresee.
    - ``spread`` is how far the peers' latest cuts disagree about the step, and ``turn`` by how much they rise more
      than its own cut.
    - ``mean_bend`` and ``mean_spread`` are running means at its solves.
    - ``cut_distance``, ``cut_above``, ``cut_rise``, ``cut_bend``, ``cut_spread`` and ``cut_turn`` are the same for the
      step from the solve whose cut is highest at the candidate.

    These are the same for all sub-problems:

    - ``usual_error`` is a running geometric mean of the errors of all solves.
    - ``room`` is the saving against the centre that the cuts promise. Errors that add up to more rule the
      candidate out.
    - ``gap`` is the estimated gap, and ``target`` the one to be reached.
    - ``batch`` is how many solves are worth a solve of the master: 1 with whole years, and 30 % of all time blocks.
    """

    def choose(self, features: Features) -> Iterable[int]:
        """Return the sub-problems to solve next at this candidate, the most urgent first, or none to leave it.

        It is asked again after those solves.
        """


def is_policy(surrogate: object) -> bool:
    """Tell a policy from a regressor or a name, and refuse the class of one."""
    if not callable(getattr(surrogate, "choose", None)):
        return False
    if isinstance(surrogate, type):
        name = surrogate.__name__
        raise InputError(f"surrogate must be an instance, not a class. Pass {name}() instead of {name}.")
    return True
