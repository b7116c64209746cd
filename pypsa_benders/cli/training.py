"""``pypsa-benders train``. Heavy libraries load inside the command, so that ``--help`` is quick."""

from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated, Any

import typer

from pypsa_benders.cli import flags
from pypsa_benders.errors import InputError


def train(
    context: typer.Context,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="OUT.policy", help="The trained policy.")],
    inputs: Annotated[
        list[Path] | None, typer.Argument(metavar="[IN...]", help="Networks, each with several weather years.")
    ] = None,
    synthetic: Annotated[int, typer.Option(metavar="N", min=0, help="Train on this many synthetic networks too.")] = 0,
    rounds: Annotated[int | None, typer.Option(metavar="N", help="Rounds of reinforcement. Default: 5.")] = None,
    episodes: Annotated[
        int | None, typer.Option(metavar="N", help="Problems a round. Default: one a network, and at least 4.")
    ] = None,
    curve: Annotated[Path | None, typer.Option(metavar="OUT.png", help="Also draw the learning curve.")] = None,
    checkpoint: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the training here, and resume it if the file exists.")
    ] = None,
    progress: Annotated[bool, typer.Option(metavar="", help="Show each stage and round.")] = True,
    verbose: flags.Verbose = False,
    gap: flags.Gap = None,
    keyword: flags.Keywords = None,
    solver_name: flags.SolverName = None,
    solver_option: flags.SolverOptions = None,
    blocks: flags.Blocks = None,
    seed: flags.Seed = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
) -> None:
    """Learn which sub-problems to solve, and write a policy for solve --surrogate."""
    from pypsa_benders.api import training
    from pypsa_benders.examples.training_networks import training_network
    from pypsa_benders.execution.connect import connect
    from pypsa_benders.learning import policy_file

    given: dict[str, Any] = {"rounds": rounds, "episodes": episodes, "curve": curve}
    keywords = flags.keywords_from(context.params) | {name: value for name, value in given.items() if value is not None}
    if not inputs and not synthetic:
        raise InputError("Name at least one network to train on, or give --synthetic N.")
    policy_file.check_writable(output)
    for flag, path in (("--checkpoint", checkpoint), ("--curve", curve)):
        if path is not None and path.expanduser().resolve() == output.expanduser().resolve():
            raise InputError(f"--output and {flag} are the same file, {path}.")
    networks = [*(inputs or []), *map(training_network, range(synthetic))]
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(closing(connect(scheduler)))
        policy = training.train(networks, client=client, progress=progress, **keywords)
    policy.save(output)
    typer.echo(f"Wrote {output}" + (f" and {curve}." if curve else "."))
