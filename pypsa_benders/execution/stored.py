"""Large values that stay where they were made, and the work that goes to them."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

Held = TypeVar("Held", covariant=True)
Answer = TypeVar("Answer")

HERE = "main"
"""The name of the calling process."""


class Stored(Protocol[Held]):
    """A handle of a value. It pickles, and is small unless the value lives in the calling process."""

    @property
    def process(self) -> str:
        """Where the value lives, as `Executor.process_of` names it, or `HERE`."""

    @property
    def calls_at_once(self) -> int:
        """How many calls of `submit`, on this value and others like it, can run side by side."""

    @property
    def is_at_hand(self) -> bool:
        """Whether this process has the value, or a copy of it."""

    def get(self) -> Held:
        """Return the value. Away from where it lives, it is fetched once, and the handle then keeps the copy."""

    def move_here(self) -> None:
        """Have the value live in the calling process from now on, and free it on the workers."""

    def submit(self, call: Callable[[], Answer]) -> Callable[[], Answer]:
        """Have a call made where `get` costs nothing. Return a function that waits for its answer."""


@dataclass(frozen=True)
class Local(Generic[Held]):
    """A value in the calling process. A pickle of it holds the whole value."""

    value: Held
    process = HERE
    calls_at_once = 1
    is_at_hand = True

    def get(self) -> Held:
        return self.value

    def move_here(self) -> None:
        pass

    def submit(self, call: Callable[[], Answer]) -> Callable[[], Answer]:
        return call


def store_here(
    mapper: Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]],
    call: Callable[[Any], tuple[Any, Answer]],
    items: Iterable[Any],
) -> Iterator[tuple[Stored[Any], Answer]]:
    """Do what `Executor.store` does, with all values ending up in this process."""
    for value, summary in mapper(call, items):
        yield Local(value), summary


def in_order(calls: Iterable[tuple[Stored[Any], Callable[[], Answer]]]) -> Iterator[Answer]:
    """Make each call where its value lives, with only a few under way, and yield the answers."""
    under_way: deque[Callable[[], Answer]] = deque()
    for stored, call in calls:
        under_way.append(stored.submit(call))
        while len(under_way) >= stored.calls_at_once:
            yield under_way.popleft()()
    while under_way:
        yield under_way.popleft()()
