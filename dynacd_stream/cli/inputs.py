"""What `dynacd ingest` was given to read: files, or a bucket or a query to pull from."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from dynacd_stream.arrivals.batches import Batch, batches_of
from dynacd_stream.arrivals.files import File, files_in
from dynacd_stream.cli.output import say
from dynacd_stream.core.errors import InputError, SourceError
from dynacd_stream.core.periods import time_zone
from dynacd_stream.core.text import counted
from dynacd_stream.monitor import Monitor, pulling
from dynacd_stream.settings import NetworkSettings
from dynacd_stream.settings.times import parse_moment
from dynacd_stream.sources.opening import pulled_source

_URL = re.compile(r"[a-z][\w+]+://", re.IGNORECASE)


def url_among(given: Sequence[str], flags: Mapping[str, Any]) -> str | None:
    if any(map(_URL.match, given)):
        if len(given) > 1:
            raise click.UsageError("give one URL, and no files beside it")
        return given[0]
    for name in ("query", "since", "until") if given else ():
        if flags[name]:
            raise click.UsageError(f"--{name} goes with a URL, such as sqlite:///flows.db")
    return None


class Files:
    """Everything that `ingest` needs of its input. `is_down` says that it broke off."""

    def __init__(self, paths: Sequence[str], settings: NetworkSettings) -> None:
        self._files, self._options = files_in(paths), settings.reading
        self.total: int | None = len(self._files)
        self.is_a_collection, self.is_down = any(Path(path).is_dir() for path in paths), False

    def resume(self, monitor: Monitor, *, afresh: bool) -> None:
        """Files are read whether or not they are stored."""

    def batches(self, refusals: Callable[[], Mapping[File, str]] = dict) -> Iterator[Batch]:
        return batches_of(self._files, self._options)

    def remember(self, monitor: Monitor) -> None:
        """Called when the batches so far are committed."""


class Pulled:
    """As `Files`, for the setting `pull`."""

    total, is_a_collection, is_down = None, True, False

    def __init__(self, settings: NetworkSettings, until: str | None) -> None:
        try:
            end = parse_moment(until, time_zone(settings.timezone or "UTC")) if until else None
        except InputError as error:
            raise click.UsageError(f"--until: {error}") from None
        if not settings.pull or (source := pulled_source(settings, end)) is None:
            raise click.UsageError("give files, a folder, or the URL of a bucket or a database")
        self._source = source

    def resume(self, monitor: Monitor, *, afresh: bool) -> None:
        if not afresh:
            pulling.resume(monitor, self._source)

    def batches(self, refusals: Callable[[], Mapping[File, str]] = dict) -> Iterator[Batch]:
        """`refusals` gives the files that have been refused, up to the batch just handled."""
        source, has_found = self._source, False
        try:
            while files := source.next_files():
                if (batch := source.read(files)) is None:
                    continue
                has_found = has_found or bool(batch.snapshots or batch.refusals)
                yield batch
                refused = {**refusals(), **{file: str(e) for file, e in batch.refusals.items()}}
                source.taken(files, {file: refused[file] for file in files if file in refused})
        except SourceError as error:
            self.is_down = True
            say(f"Error: {error}")
            return
        if source.n_passed:
            passed = counted(source.n_passed, source.unit)
            say(f"Passed over {passed} that the store has; --replace reads them again.")
        elif not has_found:
            say(f"Nothing new in {source.name}. {source.why_empty}")

    def remember(self, monitor: Monitor) -> None:
        pulling.save_bookmarks(monitor, self._source)
