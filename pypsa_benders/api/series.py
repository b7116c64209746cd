"""Solve several networks one after another, save each result, and lose none to a later failure."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from pypsa_benders.api.options import Options
from pypsa_benders.api.result import Result, load
from pypsa_benders.api.rounds import solve_in_rounds
from pypsa_benders.api.session import Call, without_plan
from pypsa_benders.api.study import save_or_warn
from pypsa_benders.api.warm_start import WarmStart
from pypsa_benders.errors import BendersError, InputError, SolverError, UnsupportedError
from pypsa_benders.files import signals
from pypsa_benders.network.build.screening import screen
from pypsa_benders.network.copying import with_own_joint
from pypsa_benders.network.expansion_settings import ExpansionSettings
from pypsa_benders.network.fingerprint import distance, fingerprint, profile
from pypsa_benders.network.scenarios import Scenarios
from pypsa_benders.network.write.result_folder import ResultFolder
from pypsa_benders.proof.diagnosis import Ending
from pypsa_benders.report.summary import UNSOLVABLE
from pypsa_benders.report.text import printable
from pypsa_benders.running.progress import Progress
from pypsa_benders.running.stopping import STOPS, Stopper
from pypsa_benders.warmstart.arrays import as_array

logger = logging.getLogger(__name__)


def saved_result(path: Path) -> Result:
    """Read a result from the folder of a series."""
    result = load(path)
    if result.condition not in UNSOLVABLE:
        WarmStart.of(result)  # raises if the result could not serve as a start
    return result


@dataclass(frozen=True)
class Variant:
    """What is kept of a variant until its turn. Its ``digest`` is None if the network alone does not tell the model."""

    name: Any
    read: Callable[[], Scenarios]
    profile: pd.Series
    digest: str | None
    files: tuple[Path, ...]
    kind: str = "Variant"

    @classmethod
    def of(
        cls, name: Any, read: Callable[[], Scenarios], call: Call, tried: set[str], kind: str = "Variant"
    ) -> Variant:
        """Read and check a variant. ``tried`` has the digests of the years that PyPSA is known to take, and grows."""
        with naming(kind, name):
            scenarios = read()
            mark = fingerprint(scenarios, call.model_options)
            if call.stopper.seconds_left > 0:
                # The first variant needs no trial, since it is built before anything is solved.
                first_year = mark.years[scenarios.names[0]]
                screen(scenarios, call.model_options, trial=bool(tried) and first_year not in tried)
                tried.add(first_year)
        return cls(name, read, profile(scenarios), mark.with_costs if mark.is_complete else None, scenarios.files, kind)

    def is_settled_by(self, saved: Result, options: Options) -> bool:
        same = "inputs" in saved.start_arrays and saved.start_arrays["inputs"].tobytes() == str(self.digest).encode()
        is_exact_enough = saved.gap <= options.gap and (saved.polished or not options.polish)
        return same and (saved.condition in UNSOLVABLE or (saved.condition == "optimal" and is_exact_enough))


@dataclass
class Series:
    """The variants that are ``done``. Each starts from the nearest of them, or ``in_order`` from the last."""

    call: Call
    expansion: ExpansionSettings | None
    folder: ResultFolder | None
    progress: Progress
    in_order: bool = False
    done: list[tuple[Variant, Result]] = field(default_factory=list)
    unsaved: list[Any] = field(default_factory=list)
    has_solved: bool = False

    def settle(self, variant: Variant, saved: Result | None, title: str) -> None:
        """Take the saved result if it still answers the variant. Otherwise solve, unless the sweep has stopped."""
        if saved is not None and variant.is_settled_by(saved, self.call.options):
            self.done.append((variant, saved))
            self.progress.note(f"{title}, is finished already")
            return
        if self.call.stopper.seconds_left <= 0:
            return
        start, whence = self._start(variant, saved)
        self.progress.note(title + whence)
        result = self._solve(variant, start)
        if result is None:
            return
        if variant.digest is not None and result.start_arrays:
            result = replace(result, start_arrays=result.start_arrays | {"inputs": as_array(variant.digest)})
        self.done.append((variant, result))
        self.has_solved = True
        # A run that stopped before it knew anything must not replace one that knew more.
        is_worth_saving = "point" in result.start_arrays or result.condition in UNSOLVABLE
        if self.folder is not None and is_worth_saving and not save_or_warn(result, self.folder, variant.name):
            self.unsaved.append(variant.name)
        if result.condition in STOPS:
            self.call.stopper.interrupt()

    def _start(self, variant: Variant, saved: Result | None) -> tuple[WarmStart | None, str]:
        if saved is not None and saved.status == "ok":
            return WarmStart.of(saved), ", from its saved result"
        if planned := [(other, result) for other, result in self.done if result.status == "ok"]:
            choice = planned[-1:] if self.in_order else reversed(planned)
            nearest, result = min(choice, key=lambda pair: distance(pair[0].profile, variant.profile))
            return WarmStart.of(result), f", from {printable(nearest.name)}"
        if saved is not None and saved.condition not in UNSOLVABLE:
            return WarmStart.of(saved), ", from its saved result"
        return self.call.start, ""

    def _solve(self, variant: Variant, start: WarmStart | None) -> Result | None:
        """Return None if the variant can no longer be read. Raise only while that costs no other variant's result."""
        # Each variant has a clock of its own, and stops when the sweep must.
        stopper, outer = Stopper(), self.call.stopper
        stopper.limit_to(outer.seconds_left)

        def interrupt(number: int) -> None:
            outer.interrupt()
            stopper.interrupt()

        call, scenarios = replace(self.call, stopper=stopper, start=start), None
        try:
            with signals.caught(interrupt), naming(variant.kind, variant.name):
                scenarios = variant.read()
                if any(scenarios.joint is network for network in scenarios.given):
                    scenarios = with_own_joint(scenarios)
                return solve_in_rounds(scenarios, call, self.expansion)
        except (BendersError, MemoryError) as error:
            if isinstance(error, SolverError) and error.result is not None:
                return error.result
            if not self.has_solved:
                raise
            cause = str(error) or "The memory ran out."
        logger.warning("The study is left without a plan for %r. %s", variant.name, cause)
        return None if scenarios is None else without_plan(scenarios, call, Ending("error", cause))


@contextmanager
def naming(kind: str, name: Any) -> Iterator[None]:
    """Let an error say which variant it is about."""
    try:
        yield
    except (InputError, UnsupportedError) as error:
        raise type(error)(f"{kind} {name!r}: {error}") from error
