"""The least that any decomposition must do: build each year, and operate it once."""

from __future__ import annotations

import time
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_benders.api.choices import block_count, local_workers
from pypsa_benders.execution.cache import WorkerCache
from pypsa_benders.execution.choice import open_executor
from pypsa_benders.methods.benders.subproblem import Job, Subproblems
from pypsa_benders.methods.benders.tuning import SlackTuning
from pypsa_benders.network.build.recipes import Recipe, recipes
from pypsa_benders.network.copying import model_size
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.write.tables import extendable_capacities
from pypsa_benders.network.years.inputs import gather
from pypsa_benders.problem.joint import Problem
from pypsa_benders.problem.split import split
from pypsa_benders.proof.projection import project
from pypsa_benders.solvers.chain import Solvers


def measure_floor(solved: pypsa.Network, **model_keywords: Any) -> float:
    """Return the seconds to build each year and solve its blocks at the plan's capacities, on the default workers.

    Storage is at its lowest level at the borders between blocks, which hardly changes the time.
    """
    began = time.time()
    scenarios, solvers = gather(solved), Solvers.named("highs", {})
    operate = partial(_operate_once, extendable_capacities(solved), solvers)
    workers = local_workers(None, model_size(scenarios))
    with open_executor(None, workers) as place:
        list(place.map(operate, recipes(scenarios, ModelOptions.from_keywords(**model_keywords))))
    return time.time() - began


def _operate_once(capacities: pd.Series, solvers: Solvers, recipe: Recipe) -> None:
    model, _ = recipe.build()
    problem = Problem([recipe.name], np.ones(1), None, [split(model, block_count(model))])
    z = np.zeros(problem.size)
    z[: problem.shared] = [capacities.get((variable.split("-")[0], name), 0.0) for variable, name in problem.names]
    point = project(problem, z, solvers)
    jobs = [Job(sub, 1, point[inputs]) for sub, inputs in enumerate(problem.inputs)]
    WorkerCache(0, bool).run(jobs, Subproblems(problem, solvers, SlackTuning()).fresh)
