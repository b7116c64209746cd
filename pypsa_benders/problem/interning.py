"""Keep one copy of arrays that blocks and scenarios have in common, and fingerprint them on the way."""

from __future__ import annotations

import dataclasses
import hashlib
from typing import Any

import numpy as np
from scipy import sparse


class Interner:
    """Weather changes few of a model's arrays, so most of them can be shared."""

    def __init__(self) -> None:
        self._known: dict[tuple[str, tuple[int, ...], bytes], np.ndarray] = {}

    def intern(self, value: Any) -> Any:
        """Replace every array in ``value`` by an equal one seen before, if any, in place where it can. Return it."""
        if isinstance(value, np.ndarray):
            digest = hashlib.sha1(np.ascontiguousarray(value).data, usedforsecurity=False).digest()
            key = (value.dtype.str, value.shape, digest)
            if key not in self._known:
                # A view would keep the whole of its base alive.
                self._known[key] = value if value.base is None else value.copy()
            return self._known[key]
        if sparse.issparse(value):
            value.sum_duplicates()
            value.data = self.intern(value.data)
            value.indices = self.intern(value.indices.astype(np.int32, copy=False))
            value.indptr = self.intern(value.indptr.astype(np.int32, copy=False))
            return value
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            fields = {field.name: self.intern(getattr(value, field.name)) for field in dataclasses.fields(value)}
            vars(value).update(fields)
            return value
        if isinstance(value, list | tuple):
            return type(value)(self.intern(item) for item in value)
        return value
