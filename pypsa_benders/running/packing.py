"""A dataclass as named arrays, for a checkpoint.

Only a field that names its key with `stored` is saved. The key is part of the file format, and stays if the field is
renamed.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np

Packed = TypeVar("Packed")


def stored(key: str) -> dict[str, str]:
    """Return the metadata of a field that a checkpoint holds under this key."""
    return {"key": key}


def packed(value: Any, name: str) -> dict[str, np.ndarray]:
    """Return the numbers, texts and arrays in a value and the dataclasses within it, by dotted key."""
    if not is_dataclass(value):
        return {name: np.asarray(value)}
    arrays: dict[str, np.ndarray] = {}
    for attribute, key in _keys(value).items():
        arrays |= packed(getattr(value, attribute), f"{name}.{key}")
    return arrays


def unpacked(like: Packed, name: str, arrays: Mapping[str, np.ndarray]) -> Packed:
    """Return ``like`` with all that was `packed` under this name. A field that the arrays lack keeps its value."""
    if is_dataclass(like) and not isinstance(like, type):
        changes = {
            attribute: unpacked(getattr(like, attribute), f"{name}.{key}", arrays)
            for attribute, key in _keys(like).items()
        }
        return replace(like, **changes)
    found: Any = arrays.get(name)
    return like if found is None else found if found.ndim else found.item()


def _keys(value: Any) -> dict[str, str]:
    return {field.name: field.metadata["key"] for field in fields(value) if "key" in field.metadata}
