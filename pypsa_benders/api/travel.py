"""Whether the user's functions can be sent to other processes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import cloudpickle

from pypsa_benders.errors import InputError
from pypsa_benders.network.copying import attributes_of_year
from pypsa_benders.network.scenarios import Scenarios


def must_stay_here(scenarios: Scenarios, functions: list[Callable[..., Any] | None], client: Any) -> bool:
    """Tell whether local workers must be threads, since a function or what it may read cannot be pickled."""
    if not any(functions):
        return False
    attributes = [attributes_of_year(scenarios.joint, scenarios.origins, name) for name in scenarios.names]
    try:
        cloudpickle.dumps((functions, attributes))
    except Exception as error:
        if client is not None:
            raise InputError(
                f"Your function, or an attribute such as n.config, cannot be sent to the cluster: {error}."
            ) from error
        return True
    return False
