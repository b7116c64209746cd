"""Solve variants of a network, each from the nearest one that is finished."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from pypsa_benders.api.series import Series, Variant, saved_result
from pypsa_benders.api.solve import checked_call
from pypsa_benders.api.study import Study
from pypsa_benders.errors import InputError
from pypsa_benders.files import signals
from pypsa_benders.network.expansion_settings import ExpansionSettings
from pypsa_benders.network.write.result_folder import ResultFolder
from pypsa_benders.network.years.inputs import gather
from pypsa_benders.report.text import printable
from pypsa_benders.running.progress import Progress
from pypsa_benders.running.stopping import Stopper
from pypsa_benders.validation import require


def sweep(
    variants: Mapping[Any, Any],
    *,
    checkpoint: str | os.PathLike[str] | None = None,
    weights: Any = None,
    split_years: bool | int | str | None = None,
    transmission_iterations: bool | Mapping[str, Any] | None = None,
    **keywords: Any,
) -> Study:
    """Solve each variant, one after another on all workers. The networks are left as they are.

    Parameters
    ----------
    variants
        By name, anything that `solve` takes as its network.
    checkpoint
        A folder in which each result is saved as ``NAME.nc``. Called again, the sweep goes on from these.

    The other keywords are those of `solve`. ``time_limit`` is for the whole sweep, and ``start`` for its first variant.

    Returns
    -------
    Study
        The results by name, with a ``table`` and a ``plot()`` that compare them. A variant that is infeasible, or on
        which the solver fails, has that ``condition``.

    Raises
    ------
    InputError, UnsupportedError
        Only while nothing has been solved. A fault that shows later gives its variant the condition ``"error"``.
    """
    stopper = Stopper()
    with signals.caught(stopper.interrupt):
        require("variants", type(variants), isinstance(variants, Mapping), "a dict such as {'cheap': n1, 'dear': n2}")
        if not variants:
            raise InputError("No variants were passed: the dict is empty.")
        call, expansion = checked_call(stopper, keywords), ExpansionSettings.of(transmission_iterations)
        reading = partial(gather, weights=weights, split_years=split_years, snapshots=call.model_options.snapshots)
        # A mistake in the last variant, or in its file, should not wait for the others to be solved.
        tried: set[str] = set()
        known = [Variant.of(name, partial(reading, source), call, tried) for name, source in variants.items()]
        known = known if expansion is None else [replace(variant, digest=None) for variant in known]
        folder = None if checkpoint is None else ResultFolder(checkpoint, variants, [f for v in known for f in v.files])
        saved = (
            {} if folder is None else {name: saved_result(path) for name, path in folder.paths.items() if path.exists()}
        )
        run = Series(call, expansion, folder, Progress(enabled=call.options.progress, log=call.model_options.log_fn))
        for place, variant in enumerate(known, start=1):
            run.settle(variant, saved.get(variant.name), f"Variant {place} of {len(known)}, {printable(variant.name)}")
    return Study({variant.name: result for variant, result in run.done}, list(variants), unsaved=run.unsaved)
