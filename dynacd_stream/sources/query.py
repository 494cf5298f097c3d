"""A query as a source: it is run once for each period, when that is over."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path, PurePath

from dynacd_stream.arrivals.batches import Batch, gather
from dynacd_stream.arrivals.files import File
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.labels import label_time
from dynacd_stream.core.periods import Period
from dynacd_stream.core.reduced import count_rows, parts_of
from dynacd_stream.core.snapshot import Snapshot
from dynacd_stream.core.text import counted
from dynacd_stream.readers import Reading, read_blocks
from dynacd_stream.settings import NetworkSettings
from dynacd_stream.settings.times import parse_moment
from dynacd_stream.sources.base import not_blaming
from dynacd_stream.sources.pulled import PulledSource
from dynacd_stream.sources.statement import Statement

_REACHED = "reached"
# Later than 1970, so that rows stamped by an unset clock do not start the search.
_EARLIEST = datetime(1971, 1, 1, tzinfo=UTC)
_ADVICE = "as in: SELECT src, dst FROM flows WHERE ts >= :start AND ts < :end"


class Query(PulledSource):
    """A period that is stored is never asked for again, so no row can count twice.

    It never moves past the newest rows, so a table that is filled late loses no period.
    """

    unit = "period"
    why_empty = "A period is read once it is over, if the query has rows from :start to :end."

    def __init__(self, url: str, settings: NetworkSettings, until: datetime | None) -> None:
        if not settings.query:
            raise InputError(f"a database needs --query, {_ADVICE}")
        if not settings.period:
            raise InputError("a query is run for each period: give --period, such as 1h or 1d")
        self._period = Period.parse(settings.period, settings.timezone)
        self._statement = Statement(url, settings.query, self._period.zone, self._failure)
        if not self._statement.has_bounds:
            raise InputError(f"the query has to use both :start and :end, {_ADVICE}")
        if self._statement.is_sqlite:
            self.why_empty += " SQLite gets them as text: for Unix times, write unixepoch(:start)."
        identity = settings.query, settings.since, settings.period, settings.timezone
        super().__init__(self._statement.shown, settings, self._statement.secrets, *identity)
        self._until = until
        self._stored: Callable[[], dict[str, bool]] = dict
        since = parse_moment(settings.since, self._period.zone) if settings.since else _EARLIEST
        # The first period that may still have rows for us, and the one that is on offer.
        self._position = self._offered = self._period.start(since)
        self._is_dense = self._had_rows = self._is_behind = False

    @property
    def waiting(self) -> int:
        return int(self._is_behind) + int(self._is_behind and self._is_due(self._following))

    def resume(self, bookmarks: dict[str, str], stored: Callable[[], dict[str, bool]]) -> None:
        super().resume(bookmarks, stored)
        self._stored = stored
        if _REACHED in bookmarks:
            self._position = datetime.fromisoformat(bookmarks[_REACHED])
        elif not self._settings.since and (dated := list(filter(label_time, stored()))):
            newest = max(parse_moment(label, self._period.zone) for label in dated)
            self._position = self._period.start(min(newest, datetime.now(UTC)))

    def seconds_to_wait(self) -> float:
        """No longer than until the next period is due."""
        closed = datetime.now(UTC) - self._settings.grace
        return min(super().seconds_to_wait(), (self._period.next(closed) - closed).total_seconds())

    def next_files(self) -> list[File]:
        if not self._is_due(self._position):
            self._patiently(self._statement.ping)
        stored = self._stored()
        while self._is_due(start := self._position):
            if stored.get(self._period.label(start)) is False:
                self.n_passed += 1
                self._position = self._period.next(start)
            elif self._is_dense:
                self._offered, self._is_behind = start, True
                label = self._period.label(start)
                return [File(Path(label), PurePath(label), f"{self.name}, period {label}")]
            elif found := self._first_with_rows(start):
                self._position, self._is_dense = found, True
            else:
                break
        self._is_behind = False
        return []

    def read(self, files: Sequence[File]) -> Batch:
        batch = gather(files, self._options, self._run, is_last=True)
        # Until a period has been read, the query or a flag is more likely wrong than the rows.
        if batch.refusals and not self._bookmarks:
            raise self._failure(str(batch.refusals[files[0]]).removeprefix(f"{self.name}, "))
        # The result is the whole period, so it takes the place of an open one from a log.
        batch.replacing = {snapshot.label for snapshot in batch.snapshots}
        return batch

    def taken(self, files: Sequence[File], refusals: Mapping[File, str]) -> None:
        if not (self._had_rows or refusals):
            self._is_dense = False
            return
        self._position = self._following
        if not refusals:
            self._mark(_REACHED, self._position.isoformat())

    @property
    def _following(self) -> datetime:
        return self._period.next(self._offered)

    def _horizon(self) -> datetime:
        """The end of the newest period that may be read."""
        closed = datetime.now(UTC) - self._settings.grace
        return self._period.start(min(closed, self._until or closed))

    def _is_due(self, start: datetime) -> bool:
        return start < self._horizon()

    def _first_with_rows(self, start: datetime) -> datetime | None:
        """Steps double and then halve, so that a long gap takes few queries."""
        period, horizon = self._period, self._horizon()
        step, rows_before = timedelta(), start
        while start < horizon:
            end = min(max(period.start(start + step), period.next(start)), horizon)
            if not self._patiently(partial(self._statement.has_rows, start, end)):
                step = (rows_before - end) / 2 if end < rows_before else 2 * (end - start)
                start = end
            elif end == period.next(start):
                return start
            else:
                step, rows_before = (end - start) / 2, end
        return None

    def _run(self, file: File) -> Reading:
        start, end, self._had_rows = self._offered, self._following, False

        def read() -> Reading | None:
            with not_blaming(file), self._statement.blocks(start, end) as blocks:
                if blocks is None:
                    return None
                return read_blocks(blocks, self._options, str(file), self._period, start)

        if (reading := self._patiently(read)) is None:
            return Reading([])
        self._had_rows, label = True, self._period.label(start)
        own = [each for each in reading.snapshots if each.label == label]
        notes = [self._note_on(each, file, end) for each in reading.snapshots if each not in own]
        return replace(reading, snapshots=own, notes=[*reading.notes, *notes])

    def _note_on(self, other: Snapshot, file: File, end: datetime) -> str:
        """BETWEEN also gives the rows at :end, which come again. Any other stray is a mistake."""
        times = (rows.seconds for part in parts_of(other) for rows in part.blocks())
        if all(seconds is not None and (seconds == end.timestamp()).all() for seconds in times):
            return f"{counted(count_rows(other), 'row')} at :end left for the next period"
        advice = "SQLite compares times as text, so write datetime(ts) >= :start, and so on; or "
        raise InputError(
            f"{file}: the query also returned rows of {other.label}. "
            f"{advice if self._statement.is_sqlite else 'Either '}check --timezone. "
            "With --time none, every row counts for the period that was asked for"
        )
