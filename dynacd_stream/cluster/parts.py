"""Parts that stay on the workers, one on each."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, TypeVar

from dynacd_stream.cluster.connection import Cluster, Future
from dynacd_stream.core.arrays import Columns, Ints, aligned_like
from dynacd_stream.model.parts import Sums

T = TypeVar("T")
Task = Callable[..., Any]


@dataclass(frozen=True)
class Spread:
    """Dask frees the parts when the last reference to this goes."""

    cluster: Cluster
    workers: Sequence[str]
    parts: Sequence[Future]

    @property
    def is_lost(self) -> bool:
        """A retired worker's part survives on another, but its tasks can no longer run."""
        has_workers = set(self.workers) <= set(self.cluster.roster.addresses)
        return not has_workers or any(map(self.cluster.has_lost, self.parts))

    def map(self, tasks: Task | Iterator[Task], *others: "Spread | None") -> "Spread":
        """One task for all parts, or one each. It is given the same part of the `others` too."""
        started = [
            self.cluster.start(
                worker,
                tasks if callable(tasks) else next(tasks),
                *(each and each.parts[n] for each in (self, *others)),
            )
            for n, worker in enumerate(self.workers)
        ]
        return replace(self, parts=started)

    def item(self, index: int | slice) -> "Spread":
        pick = partial(self.cluster.item, index=index)
        return replace(self, parts=list(map(pick, self.workers, self.parts)))

    def results(self) -> Iterator[Any]:
        """One at a time, so that only one is in this process at once."""
        return (self.cluster.result(part, self.workers) for part in self.parts)

    def reduce(self, task: Callable[[Any], T], combine: Callable[[T, T], T]) -> T:
        return reduce(combine, self.map(task).results())  # type: ignore[no-any-return]


class SpreadByRows:
    """`nodes` holds the nodes that each part has pairs of."""

    def __init__(self, parts: Spread, nodes: Sequence[Ints]) -> None:
        self._parts, self._nodes = parts, nodes
        self._kept: Spread | None = None

    def add_up(
        self, task: Callable[..., Sums], *tables: Columns
    ) -> tuple[tuple[Columns, ...], list[Any]]:
        tasks = (partial(_on_rows, task, [each[nodes] for each in tables]) for nodes in self._nodes)
        done = self._parts.map(tasks, self._kept)
        sums: list[Columns] = []
        totals, keeps = [], False
        for nodes, (rows, total, keeps) in zip(self._nodes, done.item(0).results(), strict=True):  # noqa: B007
            sums = sums or [aligned_like(each, len(tables[0])) for each in rows]
            for out, each in zip(sums, rows, strict=True):
                out[nodes] += each
            totals.append(total)
        self._kept = done.item(1) if keeps else self._kept
        return tuple(sums), totals


def _on_rows(task: Callable[..., Sums], tables: list[Columns], part: Any, kept: Any) -> Any:
    rows, totals, kept = task(part, kept, *tables)
    return (rows, totals, kept is not None), kept
