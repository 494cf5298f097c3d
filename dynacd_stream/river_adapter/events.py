"""A stream of single edges, and which snapshot each of them belongs to."""

import math
import warnings
from collections.abc import Hashable

from dynacd_stream.explanation.incidents import Notice
from dynacd_stream.river_adapter.clock import Clock, Span
from dynacd_stream.river_adapter.open_snapshot import OpenSnapshot
from dynacd_stream.river_adapter.past import Past

_BEFORE_ALL_TIME = Span(-math.inf, -math.inf, "")
_LIKELY_UNIX_TIME = 1e9
_TIMES_OVERTAKEN_IN_A_LAG = 3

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
        # How often an event was added after a later period's was scored: now, and a snapshot ago.
        self._has_looked_ahead, self._overtaken, self._overtaken_before = False, 0, 0
        self._blank: OpenSnapshot | None = None

    def resume(self, past: Past, position: float | None) -> None:
        """Go on from these snapshots, the last of which holds that position on the clock."""
        self.snapshot = self.snapshot.emptied(past)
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
        if self._has_looked_ahead:
            self._has_looked_ahead, self._overtaken = False, self._overtaken + 1
        if source != target:
            self.snapshot.add((source, target), weight)
        if self.untimed >= self._snapshot_size:
            self.close()

    def close(self) -> None:
        self.snapshot = self.snapshot.following(self._open_label())
        self.newest_is_open, self.untimed, self._blank = False, 0, None
        self._has_looked_ahead, self._overtaken, self._overtaken_before = False, 0, self._overtaken

    def outlook(self, position: float | None) -> OpenSnapshot:
        """The snapshot that an event at this position would join.

        An event of a later period sees the open snapshot as closed. So time moves on for the
        scores even while a filter keeps every such event from `add`. But where learning lags
        behind scoring, each late event would undo that refit, so the last fit serves instead.
        """
        if position is None or position < self.newest.end or not self.newest_is_open:
            return self.snapshot
        self._has_looked_ahead = True
        if max(self._overtaken, self._overtaken_before) < _TIMES_OVERTAKEN_IN_A_LAG:
            return self.snapshot.following(self.newest.label)
        if self._blank is None:
            self._blank = self.snapshot.emptied(self.snapshot.past)
        return self._blank

    def early_alerts(self) -> list[Notice]:
        return self.snapshot.early_alerts(self._open_label())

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
