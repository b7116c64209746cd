"""Check the keywords that `solve` shares with the studies, before anything is read or built."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pypsa_benders.api.options import OPTION_NAMES, Options, choose_solvers
from pypsa_benders.api.session import Call
from pypsa_benders.api.warm_start import WarmStart
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.running.progress import begin_log
from pypsa_benders.running.stopping import Stopper


def checked_call(stopper: Stopper, keywords: Mapping[str, Any]) -> Call:
    """Check the keywords of `solve`, but for those on the years and on line expansion, and start the time limit."""
    of_model = dict(keywords)
    chosen = {name: of_model.pop(name) for name in OPTION_NAMES if name in of_model}
    start = of_model.pop("start", None)
    solver_name, solver_options = of_model.pop("solver_name", None), of_model.pop("solver_options", None)

    model_options = ModelOptions.from_keywords(**of_model)
    solvers, solver_time_limit = choose_solvers(solver_name, solver_options, model_options.env, chosen.get("client"))
    if chosen.get("time_limit") is None:
        chosen["time_limit"] = solver_time_limit
    asked = of_model.get("log_to_console")
    chosen["progress"] = _shows_progress(chosen.get("progress"), asked, model_options.log_to_console)
    options = Options(**chosen)
    warm_start = None if start is None else WarmStart.of(start)
    if model_options.log_fn is not None:
        begin_log(model_options.log_fn)
    stopper.limit_to(options.time_limit)
    return Call(options, model_options, solvers, stopper, warm_start)


def _shows_progress(progress: Any, asked: bool | None, by_default: bool | None) -> Any:
    """Our log is the progress, so either keyword turns it on."""
    if progress is None:
        return by_default is None or bool(by_default)
    return True if asked and progress is False else progress
