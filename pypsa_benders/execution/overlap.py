"""Settings of the whole process that runs in several threads may need at the same time."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Generic, TypeVar

Value = TypeVar("Value")


class SharedContext(Generic[Value]):
    """A context that the first of its users enters, and the last one leaves.

    If each saved and restored the setting itself, the second would save the first one's value, and might restore it.

    Attributes
    ----------
    value
        What the context has yielded, or None while it has no users.
    """

    def __init__(self, context: Callable[[], AbstractContextManager[Value]]) -> None:
        self._context = context
        self._entered = ExitStack()
        self._lock = threading.Lock()
        self._users = 0
        self.value: Value | None = None

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self.value = self._entered.enter_context(self._context())
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self.value = None
                    self._entered.close()
