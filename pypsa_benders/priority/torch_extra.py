"""torch is an extra, and the user's own program may be using it too."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pypsa_benders.errors import InputError


def import_torch(user: str = 'The surrogate "mlp"') -> Any:
    """Return torch, or raise `InputError` with the way to get it."""
    try:
        import torch
    except (ImportError, OSError) as error:
        raise InputError(
            f"{user} needs torch, which cannot be imported ({error}). "
            'Install it with: pip install "pypsa-benders[torch]"'
        ) from error
    return torch


@contextmanager
def own_torch(user: str = 'The surrogate "mlp"') -> Iterator[Any]:
    """Yield torch with gradients on and with one thread, which is quickest for small networks and repeats exactly."""
    torch = import_torch(user)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.inference_mode(False), torch.enable_grad():
            yield torch
    finally:
        torch.set_num_threads(threads)
