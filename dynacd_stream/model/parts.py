"""Something that is made from each shard of a history, and stays where that shard is."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from dynacd_stream.core.arrays import Columns

T = TypeVar("T")
Part = TypeVar("Part", covariant=True)


class Sums(NamedTuple):
    """What one part gives. `rows` are by its nodes, and `kept` stays with it for later tasks."""

    rows: tuple[Columns, ...]
    totals: Any = None
    kept: Any = None


class Parts(Protocol[Part]):
    def reduce(self, task: Callable[[Part], T], combine: Callable[[T, T], T]) -> T:
        """Run the task on each part, and combine the results, always in the same order."""


class RowParts(Protocol):
    """Each of these parts numbers its own nodes, and sees only their rows of any table."""

    def add_up(
        self, task: Callable[..., Sums], *tables: Columns
    ) -> tuple[tuple[Columns, ...], list[Any]]:
        """Run `task(part, kept, *rows)`. Returns the rows added up by node, and all the totals."""


@dataclass
class OnePart(Generic[T]):
    """Either kind, for a history that is whole and here."""

    part: T
    _kept: Any = None

    def reduce(self, task: Callable[[T], Any], combine: Callable[..., Any]) -> Any:
        return task(self.part)

    def add_up(
        self, task: Callable[..., Sums], *tables: Columns
    ) -> tuple[tuple[Columns, ...], list[Any]]:
        rows, totals, kept = task(self.part, self._kept, *tables)
        self._kept = self._kept if kept is None else kept
        return rows, [totals]
