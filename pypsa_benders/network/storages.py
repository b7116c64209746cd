"""PyPSA's two kinds of storage, and the names that they give to the same things."""

from __future__ import annotations

from typing import NamedTuple


class StorageComponent(NamedTuple):
    """The attribute that holds a component's level, and the one that makes it cyclic."""

    level: str
    cyclic: str


STORAGES = {
    "Store": StorageComponent("e", "e_cyclic"),
    "StorageUnit": StorageComponent("state_of_charge", "cyclic_state_of_charge"),
}
