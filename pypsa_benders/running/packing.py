"""A dataclass as named arrays, so that a checkpoint holds each field without a list of them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np

Packed = TypeVar("Packed")

TRANSIENT = {"transient": True}
"""The metadata of a field that a resumed run makes anew."""


def packed(value: Any, name: str) -> dict[str, np.ndarray]:
    """Return the numbers, texts and arrays in a value and the dataclasses within it, by dotted name."""
    if not is_dataclass(value):
        return {name: np.asarray(value)}
    kept = (field.name for field in fields(value) if not field.metadata)
    return {key: array for field in kept for key, array in packed(getattr(value, field), f"{name}.{field}").items()}


def unpacked(like: Packed, name: str, arrays: Mapping[str, np.ndarray]) -> Packed:
    """Return ``like`` with all that was `packed` under this name. A field that the arrays lack keeps its value."""
    if is_dataclass(like) and not isinstance(like, type):
        kept = (field.name for field in fields(like) if not field.metadata)
        return replace(like, **{field: unpacked(getattr(like, field), f"{name}.{field}", arrays) for field in kept})
    found: Any = arrays.get(name)
    return like if found is None else found if found.ndim else found.item()
