"""The way to a user's Dask cluster."""

from __future__ import annotations

import json
from pathlib import Path

from distributed import Client

from pypsa_benders.errors import InputError

CONNECT_SECONDS = 5


def connect(scheduler: str) -> Client:
    """Return a client of the scheduler at an address, or in a scheduler file."""
    try:
        is_file = scheduler.endswith(".json")
        address = json.loads(Path(scheduler).read_text(encoding="utf-8"))["address"] if is_file else scheduler
        if not address.strip():
            # Without an address, Dask would start a cluster of its own.
            raise ValueError("the address is empty")
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, RuntimeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"Cannot reach the Dask scheduler {scheduler!r}: {error}") from error
