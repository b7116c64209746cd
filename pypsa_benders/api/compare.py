"""Put finished results side by side."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pypsa_benders.api.result import Result, load
from pypsa_benders.api.series import naming
from pypsa_benders.api.study import Study
from pypsa_benders.errors import InputError
from pypsa_benders.network.write.netcdf import check_holds_plan
from pypsa_benders.validation import checks_keywords, require


@checks_keywords()
def compare(results: Mapping[Any, Result | str | os.PathLike[str]] | Iterable[str | os.PathLike[str]]) -> Study:
    """Make a `Study` of results or their files, with a ``table``, a ``plot()`` and a ``report()``. Nothing is solved.

    Parameters
    ----------
    results
        By name, a `Result` or the path of a saved one. A list of paths is named after its files.

    Returns
    -------
    Study
        The results by name.

    Raises
    ------
    InputError
        If a file holds no result, or if a result's network has been given other capacities since its run.

    Examples
    --------
    >>> study = pypsa_benders.compare({"in hand": result, "saved": "plan.nc"})
    >>> study.table.index.tolist()
    ['in hand', 'saved']
    """
    found = {}
    for name, given in _named(results).items():
        with naming("Result", name):
            require("It", type(given), isinstance(given, Result | str | os.PathLike), "a Result or the path of one")
            found[name] = result = given if isinstance(given, Result) else load(given)
            check_holds_plan(result.network, result.capacities)
    if not found:
        raise InputError("No results were passed.")
    return Study(found, list(found))


def _named(results: Any) -> Mapping[Any, Any]:
    if isinstance(results, Mapping):
        return results
    paths: list[Any] = (
        list(results) if isinstance(results, Iterable) and not isinstance(results, str | Result) else [None]
    )
    are_paths = all(isinstance(path, str | os.PathLike) for path in paths)
    require(
        "results", type(results), are_paths, "a dict such as {'base': result, 'dear': 'dear.nc'}, or a list of paths"
    )
    named = {Path(path).stem: path for path in paths}
    if len(named) < len(paths):
        raise InputError("Two of the files have the same name. Pass a dict that names them.")
    return named
