"""The checkpoint of `evaluate`: a folder with a JSON file for each operated year."""

from __future__ import annotations

import json
import logging
import os
from collections.abc import Mapping
from dataclasses import fields
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from pypsa_benders.api.evaluation.operated_year import OperatedYear
from pypsa_benders.errors import InputError
from pypsa_benders.files.atomic import Kind, atomic_path
from pypsa_benders.network.plan.chronology import Week
from pypsa_benders.network.write.year_files import YearFiles

logger = logging.getLogger(__name__)

FORMAT = 1
_MARK = "pypsa-benders operated year"


class YearStore:
    """A stored year serves again only if it has the same one of the ``digests``, which cover all that it depends on."""

    def __init__(self, folder: str | os.PathLike[str], digests: Mapping[str, str]) -> None:
        self._files, self._digests = YearFiles(folder, digests, kind=Kind.JSON), digests

    def read(self) -> dict[str, OperatedYear]:
        """Return the years that need not be operated again."""
        stored = {name: self._content(name) for name, path in self._files.paths.items() if path.exists()}
        valid = {name: content for name, content in stored.items() if content["digest"] == self._digests[name]}
        if outdated := len(stored) - len(valid):
            logger.warning("%d years in the checkpoint had another plan or input, and are operated again.", outdated)
        return {name: _year(content) for name, content in valid.items()}

    def write(self, name: str, year: OperatedYear) -> None:
        week = None if year.week is None else {each.name: getattr(year.week, each.name) for each in fields(Week)}
        content = {"kind": _MARK, "format": FORMAT, "digest": self._digests[name], "row": year.row, "week": week}
        with atomic_path(self._files.made(name), Kind.JSON) as temporary:
            temporary.write_text(json.dumps(content, default=_encoded), encoding="utf-8")

    def _content(self, name: str) -> dict[str, Any]:
        path = self._files.paths[name]
        try:
            content = json.loads(path.read_bytes(), object_hook=_decoded)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"Cannot read {path} as an operated year: {error}. Move it away.") from error
        if not isinstance(content, dict) or content.get("kind") != _MARK:
            raise InputError(f"{path} is no operated year, and the checkpoint would replace it. Choose another folder.")
        if content["format"] > FORMAT:
            raise InputError(f"{path} has a newer format than this release reads. Upgrade pypsa-benders.")
        return content


def _year(content: dict[str, Any]) -> OperatedYear:
    row = {name: tuple(value) if isinstance(value, list) else value for name, value in content["row"].items()}
    week = content["week"]
    return OperatedYear(row, None if week is None else Week(**week | {"hours": np.array(week["hours"])}))


def _encoded(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return {"table": value.to_dict("tight")}
    if isinstance(value, pd.Series):
        return {"series": value.to_frame("values")}
    if isinstance(value, datetime):
        return {"time": value.isoformat()}
    return value.tolist()


def _decoded(content: dict[str, Any]) -> Any:
    if set(content) == {"table"}:
        return pd.DataFrame.from_dict(content["table"], "tight")
    if set(content) == {"series"}:
        return content["series"]["values"]
    return pd.Timestamp(content["time"]) if set(content) == {"time"} else content
