"""Long work reports each of its steps, so that the daemon does not look stalled."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")


def telling(steps: Iterable[T], tell: Callable[[], None]) -> Iterator[T]:
    for step in steps:
        tell()
        yield step
