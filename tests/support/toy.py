"""A planning problem in plain arrays, so that the decomposition can be tested without PyPSA."""

import time
from functools import cache

import numpy as np
from scipy import sparse
from stacking import solve_models

from pypsa_benders.api.choices import choose_methods
from pypsa_benders.api.optimisation import optimise
from pypsa_benders.api.options import Options
from pypsa_benders.execution.choice import open_executor
from pypsa_benders.execution.inline import Inline
from pypsa_benders.methods.benders.master.cut_selection import CutPool, Selection
from pypsa_benders.problem.joint import Problem
from pypsa_benders.problem.model import TIMELESS, ScenarioModel
from pypsa_benders.problem.split import split
from pypsa_benders.proof.cuts import CutStore
from pypsa_benders.proof.ledger import Proof
from pypsa_benders.running.method import Resources
from pypsa_benders.solvers.chain import Solvers

STEPS = 24
WEIGHTS = np.array([0.1, 0.3, 0.15, 0.25, 0.2])
HIGHS = Solvers.named("highs", {})


def model(seed, shedding=True, curved=False):
    """Build wind, gas and a cyclic store; operate them and shed load, under a limit on gas."""
    random = np.random.default_rng(seed)
    wind, load = random.uniform(0, 1, STEPS) ** 2, random.uniform(50, 100, STEPS) * random.uniform(0.7, 1.3)
    one, column = sparse.eye_array(STEPS), lambda values: sparse.csr_array(np.ones(STEPS)[:, None] * values)
    fill = one - 0.99 * sparse.csr_array(np.roll(np.eye(STEPS), 1, axis=0))
    matrix = sparse.block_array(
        [
            [None, None, None, one, one, -fill, one],
            [column(-wind[:, None]), None, None, one, None, None, None],
            [None, column(-1), None, None, one, None, None],
            [None, None, column(-1), None, None, one, None],
            [None, None, None, None, sparse.csr_array(np.ones((1, STEPS))), None, None],
        ],
        format="csr",
    )
    steps = np.arange(STEPS)
    return ScenarioModel(
        matrix=matrix,
        row_lower=np.concatenate([load, np.full(3 * STEPS + 1, -np.inf)]),
        row_upper=np.concatenate([load, np.zeros(3 * STEPS), [25.0 * STEPS]]),
        cost=np.concatenate([[400.0, 250.0, 60.0], np.repeat([0.0, 40.0, 0.0, 2000.0], STEPS)]),
        quadratic=np.concatenate([np.zeros(3), np.repeat([0, 0.5, 0, 0], STEPS)]) if curved else None,
        lower=np.zeros(3 + 4 * STEPS),
        upper=np.concatenate([np.full(3 + 3 * STEPS, np.inf), np.full(STEPS, 1e3 * shedding)]),
        shared=np.arange(3),
        shared_names=[("capacity", name) for name in ("wind", "gas", "store")],
        shared_integer=np.zeros(3, bool),
        steps=STEPS,
        column_time=np.concatenate([np.full(3, TIMELESS), np.tile(steps, 4)]),
        row_time=np.append(np.tile(steps, 4), TIMELESS),
        column_series=np.concatenate([np.arange(3), np.repeat(np.arange(3, 7), STEPS)]),
        row_series=np.append(np.repeat(np.arange(4), STEPS), 4),
        series_names=["wind size", "gas size", "store size", "wind", "gas", "level", "shedding"],
    )


def models(**kind):
    return [model(seed, **kind) for seed in range(len(WEIGHTS))]


def problem(blocks=1, risk=None, **kind):
    return Problem(list("abcde"), WEIGHTS, risk, [split(each, blocks) for each in models(**kind)])


@cache
def optimum(risk=None, **kind):
    """The cost of the one large model."""
    return solve_models(models(**kind), WEIGHTS, risk)[1]


def pool_of(decomposed, cuts):
    store = CutStore(decomposed)
    store.extend(cuts)
    return CutPool(store.view(), Selection())


def run(decomposed, workers=0, solvers=HIGHS, **keywords):
    """Optimise to the end, as `solve` does."""
    with open_executor(None, workers) as executor:
        return optimise(decomposed, Options(**{"max_iterations": 2000} | keywords), solvers, executor)


def begun(decomposed, watch=None, **keywords):
    """The method of cuts after its first iteration. ``watch`` is shown the search at the end of each."""
    options = Options(**{"schedule": "sequential"} | keywords)
    resources = Resources(HIGHS, Inline(time.time(), bool), observe=lambda row: watch and watch(method.benders))
    method = choose_methods(Proof(decomposed, options.gap), options, resources, {}).method
    method.begin()
    return method.benders


def assert_proven(outcome, reference):
    room, proof = 1e-7 * abs(reference), outcome.proof
    assert outcome.ending.condition == "optimal", outcome.ending
    assert proof.lower - room <= reference <= proof.upper + room
    lower, upper = (outcome.journal.table("history")[name] for name in ("lower_bound", "upper_bound"))
    assert (lower <= reference + room).all()
    assert (upper >= reference - room).all()
    assert (lower[1:] >= lower[:-1] - room).all()
