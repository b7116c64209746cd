"""All that a training has achieved so far, and the file from which it resumes."""

from __future__ import annotations

import json
import os
import zipfile
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.errors import InputError
from pypsa_benders.files.atomic import atomic_path
from pypsa_benders.learning.policy_file import with_steering

FORMAT, VERSION = "pypsa_benders training", 2
_DAMAGE = OSError, EOFError, KeyError, TypeError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error
_IN_HEADER = ("settings", "fingerprints", "baselines", "taught", "fits", "curve")


@dataclass
class TrainingState:
    """It grows episode by episode during imitation, and round by round after that.

    Attributes
    ----------
    fingerprints
        Of each network's problem, once it is built.
    baselines
        The solves that the adaptive policy takes on each practice problem.
    taught, fits
        How many episodes have given their ``lessons``, and how often the network has been fitted to them.
    """

    settings: dict[str, Any]
    fingerprints: list[str] = field(default_factory=list)
    baselines: list[int] = field(default_factory=list)
    taught: int = 0
    fits: int = 0
    curve: list[dict[str, float]] = field(default_factory=list)
    lessons: list[Floats] = field(default_factory=list)
    weights: dict[str, Floats] = field(default_factory=dict)

    def save(self, path: str | os.PathLike[str]) -> None:
        header = {"format": FORMAT, "version": VERSION} | {name: getattr(self, name) for name in _IN_HEADER}
        arrays: dict[str, Any] = {f"weights.{name}": array for name, array in self.weights.items()}
        arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
        arrays["lesson_sizes"] = np.array([len(lesson) for lesson in self.lessons], int)
        arrays["lessons"] = np.concatenate(self.lessons) if self.lessons else np.empty(0)
        with atomic_path(path, None) as temporary, temporary.open("wb") as file:
            np.savez(file, allow_pickle=False, **arrays)


def resumed(path: str | os.PathLike[str] | None, settings: dict[str, Any]) -> TrainingState:
    """Return the record in a file, which must be of a training with these settings, or a new one if there is none."""
    if path is None or not (source := Path(path).expanduser()).exists():
        return TrainingState(settings)
    advice = "It is left as it is: choose another path."
    try:
        with source.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays["header"].tobytes())
        if header["format"] != FORMAT:
            raise KeyError("format")
        later = header["version"] > VERSION
        if not later:
            record = TrainingState(**{name: header[name] for name in _IN_HEADER})
            ends = np.cumsum(arrays["lesson_sizes"])
            record.lessons = np.split(arrays["lessons"], ends[:-1]) if len(ends) else []
    except _DAMAGE as error:
        raise InputError(f"The checkpoint {path} is damaged, or is not that of a training. {advice}") from error
    if later:
        raise InputError(f"The checkpoint {path} has format {header['version']}; update pypsa_benders to read it.")
    for name, value in settings.items():
        if (old := record.settings.get(name)) != value:
            raise InputError(f"The checkpoint {path} was made with {name}={old!r}, not {value!r}. {advice}")
    record.weights = {name.partition(".")[2]: array for name, array in arrays.items() if name.startswith("weights.")}
    if header["version"] == 1:
        record.weights = with_steering(record.weights)
    return record
