"""Train a policy on a user's networks."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterable, Mapping, Set
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from pypsa_benders.api.choices import builds_at_once, local_workers
from pypsa_benders.api.keyword_types import (
    FilePath,
    PyPSAKeywords,
    WeatherYears,
)
from pypsa_benders.api.options import Options, choose_solvers
from pypsa_benders.api.preparation import prepare
from pypsa_benders.errors import InputError
from pypsa_benders.execution.base import Executor
from pypsa_benders.execution.choice import open_executor
from pypsa_benders.files import signals
from pypsa_benders.files.atomic import Kind, atomic_path, check_writable
from pypsa_benders.learning.course import Course
from pypsa_benders.learning.record import resumed
from pypsa_benders.learning.trained import TrainedPolicy
from pypsa_benders.network.build.recipes import recipes
from pypsa_benders.network.copying import model_size
from pypsa_benders.network.keywords import KEYWORDS, ModelOptions
from pypsa_benders.network.scenarios import Scenarios
from pypsa_benders.network.years.inputs import gather
from pypsa_benders.priority.torch_extra import import_torch
from pypsa_benders.problem.joint import Problem
from pypsa_benders.report.learning_curve import learning_curve
from pypsa_benders.running.progress import Progress
from pypsa_benders.validation import checks_keywords, require, require_count

if TYPE_CHECKING:
    from distributed import Client

_FEWEST_EPISODES = 4


@checks_keywords(KEYWORDS)
def train(
    networks: WeatherYears | Iterable[WeatherYears],
    *,
    rounds: int = 5,
    episodes: int | None = None,
    gap: float = 1e-3,
    blocks: int | str = "auto",
    seed: int = 0,
    client: Client | None = None,
    workers: int | None = None,
    checkpoint: FilePath | None = None,
    curve: FilePath | None = None,
    progress: bool = True,
    solver_name: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    **model_keywords: Unpack[PyPSAKeywords],
) -> TrainedPolicy:
    """Learn which sub-problems to solve, and return a policy to pass as ``surrogate`` or to ``save``.

    The policy first imitates the perfect surrogate, and then improves by reinforcement. It serves any number of years
    and capacities. This needs the ``torch`` extra, and takes hundreds of runs, so use small networks.
    They stay unchanged.

    Parameters
    ----------
    networks
        A network with weather years, or a list of them. Each entry may be whatever `solve` takes.
    rounds
        The rounds of reinforcement. With 0, the policy only imitates.
    episodes
        How many problems are drawn from the networks' years. Each round solves each of them twice. The default is
        one for each network, and at least four.
    gap, blocks, solver_name, solver_options, **model_keywords
        As in `solve`.
    seed
        The same seed gives the same policy, whatever the workers.
    client, workers
        A ``distributed.Client``, or else the number of local workers. Each takes one run at a time.
    checkpoint
        A file that the training is saved to, and goes on from if it exists, also for more rounds.
    curve
        A PNG file, in which the learning curve is drawn after each round.
    progress
        Whether to show each stage and round on standard error.

    Returns
    -------
    TrainedPolicy
        With its learning ``curve``, and ``save`` to keep it.

    Raises
    ------
    InputError
        Also if a network has only one sub-problem, or no optimum.

    Examples
    --------
    >>> n = pypsa_benders.examples.case_study(years=4, hours=24, days=2)
    >>> policy = pypsa_benders.train(n, rounds=0, episodes=1, gap=0.05, progress=False)
    >>> pypsa_benders.solve(n, surrogate=policy, gap=0.05, progress=False).condition
    'optimal'
    """
    signals.deliver_pending()
    require_count("rounds", rounds, least=0)
    require_count("episodes", 1 if episodes is None else episodes)
    options = Options(
        gap=gap,
        polish=False,
        method="cuts",
        blocks=blocks,
        seed=seed,
        client=client,
        workers=workers,
        checkpoint=checkpoint,
        progress=progress,
    )
    model_options = ModelOptions.from_keywords(**model_keywords)
    solvers, _ = choose_solvers(solver_name, solver_options, model_options.env, client)
    _check_curve(curve, checkpoint)
    import_torch("Training")
    sources = _listed(networks)
    count = max(len(sources), _FEWEST_EPISODES) if episodes is None else int(episodes)
    require("episodes", episodes, count >= len(sources), f"at least {len(sources)}, the number of networks")
    settings = {"networks": len(sources), "episodes": count, "gap": float(gap), "seed": int(seed)}
    record = resumed(checkpoint, settings | {"blocks": str(blocks) if isinstance(blocks, str) else int(blocks)})
    gathered = [gather(source, snapshots=model_options.snapshots) for source in sources]

    def save() -> None:
        if checkpoint is not None:
            record.save(checkpoint)
        if curve is not None and record.curve:
            with atomic_path(curve, Kind.PICTURE) as temporary:
                learning_curve(record.curve).savefig(temporary, format="png", dpi=110)

    local = local_workers(workers, max(map(model_size, gathered)))
    with (
        Progress(enabled=progress) as shown,
        open_executor(client, local, notify=shown.warn, in_process=solvers.chosen.threads_only) as executor,
    ):
        shown.phase(f"Building {len(sources)} {'networks' if sources[1:] else 'network'}")
        problems = [_built(place, each, options, model_options, executor) for place, each in enumerate(gathered, 1)]
        fingerprints = list(map(_fingerprint, problems))
        if record.fingerprints not in ([], fingerprints):
            raise InputError(f"The checkpoint {checkpoint} is from other networks. Choose another path.")
        record.fingerprints = fingerprints
        policy = Course(problems, solvers, executor, shown, record, save).run(rounds)
    save()
    return policy


def _check_curve(curve: Any, checkpoint: Any) -> None:
    if curve is not None:
        is_png = isinstance(curve, str | os.PathLike) and Path(curve).suffix.lower() == ".png"
        require("curve", curve, is_png, "the path of a .png file")
        check_writable(curve, Kind.PICTURE)
        if checkpoint is not None and Path(curve).expanduser().resolve() == Path(checkpoint).expanduser().resolve():
            raise InputError(f"curve and checkpoint are the same file, {curve}.")


def _listed(networks: Any) -> list[Any]:
    """Only a plain sequence is several problems. A mapping or a collection holds the years of one, as in `solve`."""
    is_one = isinstance(networks, str | bytes | Mapping | Set) or hasattr(networks, "snapshots")
    if is_one or not isinstance(networks, Iterable):
        return [networks]
    if not (listed := list(networks)):
        raise InputError("No networks were passed: the list is empty.")
    return listed


def _built(place: int, scenarios: Scenarios, options: Options, model: ModelOptions, executor: Executor) -> Problem:
    # As for a run that stays here, since the two ways to build order the rows differently.
    models = recipes(scenarios, model, at_once=builds_at_once(Options(), model_size(scenarios)))
    blocks = None if isinstance(options.blocks, str) else int(options.blocks)
    problem, _, _ = prepare(scenarios, models, blocks, executor.map)
    if len(problem) < 2:
        raise InputError(
            f"Network {place} has only one sub-problem, so a policy has nothing to choose. Give it several weather "
            "years, or set blocks. To train on one network a year, pass them as one entry: train([[n1, n2]])."
        )
    return problem


def _fingerprint(problem: Problem) -> str:
    digest = hashlib.sha256(repr((problem.names, problem.risk)).encode())
    arrays = [problem.weights, problem.cost, problem.lower, problem.upper]
    for block in problem.blocks:
        arrays += [block.cost, block.row_lower, block.row_upper, block.matrix.data, block.coupling.data]
    for array in arrays:
        digest.update(np.ascontiguousarray(array + 0.0, "<f8").data)
    return digest.hexdigest()
