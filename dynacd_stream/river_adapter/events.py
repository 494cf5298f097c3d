"""A stream of single edges, and which snapshot each of them belongs to."""

import math
import warnings
from collections.abc import Hashable

from dynacd_stream.river_adapter.clock import Clock, Span
from dynacd_stream.river_adapter.open_snapshot import OpenSnapshot, Past

_BEFORE_ALL_TIME = Span(-math.inf, -math.inf, "")
_LIKELY_UNIX_TIME = 1e9

# Source, target, and the position on the clock if there is a time.
Event = tuple[Hashable, Hashable, float | None]


class EventStream:
    """Collects events in the open snapshot, and closes it by their times or by their number."""

    def __init__(self, snapshot: OpenSnapshot, clock: Clock, snapshot_size: int) -> None:
        self.snapshot, self.clock, self._snapshot_size = snapshot, clock, snapshot_size
        self.n_late = 0
        self.newest = _BEFORE_ALL_TIME
        # False after a flush: the open snapshot then belongs to whichever period comes next.
        self.newest_is_open = False
        self.untimed = 0

    def resume(self, past: Past, position: float | None) -> None:
        """Go on from these snapshots, the last of which holds that position on the clock."""
        self.snapshot.past = past
        if position is not None:
            self.newest = self.clock.span(position)

    def add(
        self, source: Hashable, target: Hashable, position: float | None, weight: float
    ) -> None:
        if position is None:
            self.untimed += 1
        elif position >= self.newest.end:
            self._enter(position)
        elif position < self.newest.start or not self.newest_is_open:
            self.n_late += 1
        if source != target:
            self.snapshot.add((source, target), weight)
        if self.untimed >= self._snapshot_size:
            self.close()

    def close(self) -> None:
        self.snapshot = self.snapshot.following(self._open_label())
        self.newest_is_open, self.untimed = False, 0

    def outlook(
        self, source: Hashable, target: Hashable, position: float | None
    ) -> tuple[Past | None, bool]:
        """The snapshots before this event's own, and whether that holds the reverse edge.

        An event of a later period sees the open snapshot as closed. So time moves on for the
        scores even while a filter keeps every such event from `add`.
        """
        snapshot = self.snapshot
        if position is not None and position >= self.newest.end and self.newest_is_open:
            return snapshot.closed(self.newest.label), False
        return snapshot.past, (target, source) in snapshot.edges

    def label_of(self, position: float | None) -> str:
        """The label of the snapshot that an event at this position would join."""
        if position is not None and position >= self.newest.end:
            return self.clock.span(position).label
        return self._open_label()

    def _open_label(self) -> str:
        if self.newest_is_open:
            return self.newest.label
        past = self.snapshot.past
        return f"batch {past.state.progress.applied + 1 if past else 1}"

    def _enter(self, position: float) -> None:
        if self.newest_is_open:
            self.close()
        elif self.clock.period is None and position >= _LIKELY_UNIX_TIME > self.newest.end:
            warnings.warn(
                f"the time {position} looks like Unix time, but without a period each distinct "
                "time is a snapshot of its own: give one, such as period='1d'",
                stacklevel=4,
            )
        self.newest, self.newest_is_open = self.clock.span(position), True
