"""The neural network of a trained policy. Its weights fit any number of sub-problems and capacities."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.priority.protocol import Features

_AMOUNTS = (
    *("error", "expected_error", "last_error", "mean_error", "mean_spread", "mean_bend"),
    *(prefix + name for prefix in ("", "cut_") for name in ("bend", "spread", "turn", "rise", "above")),
)
_COMPARED = ("distance", "cut_distance", "probability", "mean_error")
INPUTS, HIDDEN = len(_AMOUNTS) + len(_COMPARED) + 3, 24
SHAPES = {
    "first": (INPUTS, HIDDEN),
    "first_bias": (HIDDEN,),
    "own": (HIDDEN, HIDDEN),
    "all": (HIDDEN, HIDDEN),
    "solved": (HIDDEN, HIDDEN),
    "second_bias": (HIDDEN,),
    "last": (HIDDEN, 2),
    "last_bias": (2,),
}


def unit(features: Features) -> float:
    """Return the size of errors just now. They fall by many orders of magnitude during a run."""
    return float(features["usual_error"][0] or features["spread"].mean()) + 1e-4 * float(features["target"][0])


def relative(values: Floats) -> Floats:
    """Return the logarithm of each value against their mean, which stays finite at zero."""
    return np.log(0.05 + values / (values.mean() + 1e-300))


def earliness(features: Features) -> float:
    """Return 1 while errors are far above the gap to be reached, down to -1 when they are below it."""
    return float(np.tanh(np.log(unit(features) / features["target"][0]) / 3))


def inputs(features: Features) -> Floats:
    """Return a row for each sub-problem, whose last entry says whether it is solved."""
    amounts = np.arcsinh(3 / unit(features) * np.array([features[name] for name in _AMOUNTS])).clip(-8, 8) / 2
    others = [relative(features[name]) for name in _COMPARED]
    others += [np.log1p(features["waited"].clip(max=10)), np.full(amounts.shape[1], earliness(features))]
    return np.vstack([amounts, *others, features["solved"]]).T


def forward(weights: Mapping[str, Any], rows: Any, present: Any) -> tuple[Any, Any]:
    """Return the logarithm of each error in the `unit`, and each priority, on arrays or on batches of tensors.

    Each sub-problem sees the others only through two means: over those ``present``, and over those solved.
    """
    hidden = (rows @ weights["first"] + weights["first_bias"]).clip(min=0)
    second = hidden @ weights["own"] + weights["second_bias"]
    for name, among in (("all", present), ("solved", rows[..., -1])):
        shares = among / among.sum(-1)[..., None].clip(min=1)
        second = second + shares[..., None, :] @ hidden @ weights[name]
    outputs = second.clip(min=0) @ weights["last"] + weights["last_bias"]
    return outputs[..., 0].clip(-12, 12), outputs[..., 1]
