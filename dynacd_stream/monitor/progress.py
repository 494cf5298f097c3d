"""Long work reports each of its steps, so that the daemon does not look stalled."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")


def with_progress(steps: Iterable[T], on_step: Callable[[], None]) -> Iterator[T]:
    for step in steps:
        on_step()
        yield step
