"""A trained policy as one JSON file. The format is described in docs/formats.md."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.errors import InputError
from pypsa_benders.files import atomic
from pypsa_benders.validation import require

FORMAT, VERSION = "pypsa_benders policy", 2
_HEAD_BYTES = 200
_STEERING_HABITS = 4
# Far beyond what training gives, and small enough that the network cannot overflow.
_LARGEST_WEIGHT = 100.0


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise `InputError` unless a policy can be written there, without replacing anything but a policy."""
    require("A policy's file", path, isinstance(path, str | os.PathLike), "a path")
    atomic.check_writable(path, None)
    target = Path(path).expanduser()
    if target.exists() and target.stat().st_size and not _looks_like_one(target):
        raise InputError(f"Cannot write {path}: that would replace {_kind(target)} by a policy.")


def write(path: str | os.PathLike[str], weights: Mapping[str, Floats], training: dict, curve: list) -> None:
    """Write the file whole or not at all."""
    check_writable(path)
    content = {"format": FORMAT, "version": VERSION, "training": training, "curve": curve}
    content["weights"] = {name: array.tolist() for name, array in weights.items()}
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    with atomic.atomic_path(path, None) as temporary:
        temporary.write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")


def read(path: str | os.PathLike[str], shapes: Mapping[str, tuple[int, ...]]) -> tuple[dict[str, Floats], dict, list]:
    """Return the weights, which must have these shapes, the settings of the training, and its curve."""
    require("A policy's file", path, isinstance(path, str | os.PathLike), "a path")
    source = Path(path).expanduser()
    try:
        if source.exists() and not source.is_file():
            raise InputError(f"Cannot read the policy {path}: it is not a file.")
        if not _looks_like_one(source):
            raise InputError(f"{path} is not a policy, but {_kind(source)}.")
        content: Any = json.loads(source.read_bytes())
        if content["version"] > VERSION:
            raise InputError(f"The policy {path} has format {content['version']}; update pypsa_benders to read it.")
        weights = {name: np.array(content["weights"][name], float) for name in shapes}
        if content["version"] == 1:
            weights = with_steering(weights)
        for name, array in weights.items():
            if array.shape != shapes[name] or not (np.abs(array) <= _LARGEST_WEIGHT).all():
                raise ValueError(f"the weights {name!r} have the wrong shape or size")
        return weights, dict(content["training"]), list(content["curve"])
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read the policy {path}: {str(error.strerror).lower()}.") from error
    except (KeyError, TypeError, ValueError, RecursionError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"The policy {path} is damaged: {cause}.") from error


def with_steering(weights: dict[str, Floats]) -> dict[str, Floats]:
    """Return weights of format 1 with the habits that steer the radius and the checks, which are 0."""
    return {
        name: np.pad(array, (0, _STEERING_HABITS)) if name == "habits" else array for name, array in weights.items()
    }


def _looks_like_one(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    return head.lstrip().startswith(b"{") and f'"{FORMAT}"'.encode() in head


def _kind(path: Path) -> str:
    return "another kind of file" if (kind := atomic.kind_of(path)) is None else kind.value[0]
