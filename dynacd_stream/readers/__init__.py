"""Users' files to snapshots.

`formats` turns bytes into a `Table`, `columns` works out what its columns mean, `values` parses
their cells, and `periods` cuts the rows into snapshots. The modules beside this one serve them all.
"""

import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from functools import cache
from itertools import chain, groupby
from pathlib import Path, PurePath
from typing import Any, BinaryIO

import polars as pl

from dynacd_stream.core.labels import order_key
from dynacd_stream.core.paths import dating_part, place_of
from dynacd_stream.core.periods import Period
from dynacd_stream.core.reduced import count_rows, parts_of
from dynacd_stream.core.snapshot import Snapshot
from dynacd_stream.core.text import counted
from dynacd_stream.readers import limits
from dynacd_stream.readers.formats import blocks, json_text, structured
from dynacd_stream.readers.formats.delimited import delimited_tables
from dynacd_stream.readers.formats.unpack import ByteStream, Unpacker
from dynacd_stream.readers.periods.edges import snapshots_of
from dynacd_stream.readers.periods.joining import joined
from dynacd_stream.readers.periods.reducing import set_aside
from dynacd_stream.readers.reading import Reading, Report, quoted
from dynacd_stream.readers.scratch import TempFile
from dynacd_stream.readers.table import Table
from dynacd_stream.settings import ReadOptions

__all__ = ["Reading", "read", "read_blocks", "read_table"]

_DEFAULTS = ReadOptions()


def read(
    source: str | Path | BinaryIO,
    options: ReadOptions = _DEFAULTS,
    *,
    name: str | None = None,
    dated_by: PurePath | None = None,
) -> Reading:
    """Read the snapshots in a file, in a binary stream, or on standard input ("-").

    The format is told from the content. `name` stands for the file's name, in messages and for
    the label; `dated_by` is the end of the path whose folders may give the date.
    Raises InputError, naming the line and the cause, for input that is not understood.

    >>> import io
    >>> dump = io.BytesIO(b"from;to\\n007;NA\\n")
    >>> [(s.label, s.names) for s in read(dump, name="calls_20240301.csv").snapshots]
    [('2024-03-01', ['007', 'NA'])]
    """
    named = PurePath(name) if name else None
    if not isinstance(source, str | Path) or str(source) == "-":
        is_stdin = isinstance(source, str | Path)
        report = Report(name or ("standard input" if is_stdin else "the input"))
        with _refusing(report):
            stream = sys.stdin.buffer if isinstance(source, str | Path) else source
            return _read_stream(stream, options, report, dated_by or named)
    path = Path(source)
    report = Report(name or str(path))
    if "\0" in str(path):
        raise report.error("cannot be read: a path cannot hold a NUL")
    with _refusing(report), path.open("rb") as file:
        status = path.stat()
        limits.check_size(status.st_size, options, report)
        # The name of a pipe, such as /dev/fd/63, says nothing about what comes through it.
        is_named = stat.S_ISREG(status.st_mode) and path != Path("/dev/stdin")
        own = (dated_by or dating_part(path)) if is_named else None
        return _read_stream(file, options, report, named or own)


def read_table(frame: Any, options: ReadOptions = _DEFAULTS) -> Reading:
    """Read the snapshots in a Polars or pandas data frame, by the same rules as in a file."""
    report = Report("the data frame", unit="row", nameless="table")
    with _refusing(report):
        snapshots = snapshots_of(iter([structured.frame_table(frame, report)]), options, report)
    return _renamed(_reading(_as_parts(snapshots, options), report), options)


def read_blocks(
    blocks: Iterator[pl.DataFrame], options: ReadOptions, name: str, period: Period, start: datetime
) -> Reading:
    """Read the rows that a query gave for the period from `start`, by the rules for a file.

    Rows without a time belong to that period.
    """
    report = Report(name, unit="row", period=(period.label(start), start))
    with _refusing(report):
        snapshots = snapshots_of(structured.block_tables(blocks, options, report), options, report)
    return _renamed(_reading(snapshots, report), options)


def _renamed(reading: Reading, options: ReadOptions) -> Reading:
    """The last step, so that the store can undo it for a dump that it has under other rules."""
    if not options.rename:
        return reading
    snapshots, notes = [each.renamed(options.rename) for each in reading.snapshots], reading.notes
    blocks = (rows for each in snapshots for part in parts_of(each) for rows in part.blocks())
    if lost := sum(int((rows.source == rows.target).sum()) for rows in blocks):
        notes = [*notes, f"{counted(lost, 'row')} left out: a self-loop, or no name, once renamed"]
    return replace(reading, snapshots=snapshots, notes=notes)


def _as_parts(
    snapshots: list[Snapshot], options: ReadOptions, folder: str | None = None
) -> list[Snapshot]:
    """Mark those that other files may add to. More of the last may yet come."""
    return [
        each.as_part(partial=each is snapshots[-1])
        if not each.period and (options.merge or (folder and each.label in (folder, options.label)))
        else each
        for each in snapshots
    ]


def _read_stream(
    stream: BinaryIO, options: ReadOptions, report: Report, path: PurePath | None
) -> Reading:
    if path is not None:
        report.file_name, report.folder = place_of(path, options.date_order, options.merge)
    report.facts["compression"] = "none"
    files, n_rows, scratch = [], 0, cache(TempFile)
    for content, inner in Unpacker(options).files(stream, report):
        with _refusing(inner):
            snapshots = snapshots_of(_tables(content, options, inner), options, inner)
            if n_rows > blocks.LINES:  # An archive's files may each be short, and yet many.
                snapshots = [set_aside(each, scratch()) for each in snapshots]
        files.append((snapshots, inner))
        n_rows += sum(map(count_rows, snapshots))
    reading = _join(files, options, report) if len(files) > 1 else _reading(*files[0])
    parts = _as_parts(reading.snapshots, options, report.folder)
    return _renamed(replace(reading, snapshots=parts), options)


def _tables(content: ByteStream, options: ReadOptions, report: Report) -> Iterator[Table]:
    if structured.is_parquet(content.head):
        return structured.parquet_tables(content, options, report)
    later = blocks.text_blocks(content, options, report)
    if json_text.is_json((first := next(later)).data):
        return json_text.json_tables(first, later, options, report)
    return delimited_tables(chain(iter([first]), later), options, report)


def _join(
    files: list[tuple[list[Snapshot], Report]], options: ReadOptions, report: Report
) -> Reading:
    """The files of one archive, which holds all the parts of its snapshots."""
    members = [each for own, inner in files for each in _as_parts(own, options, inner.folder)]
    members.sort(key=lambda snapshot: order_key(snapshot.label))
    snapshots = []
    for label, group in groupby(members, lambda snapshot: snapshot.label):
        parts = list(group)
        if len(parts) > 1 and not all(part.adds_up for part in parts):
            raise report.error(
                f"two files in the archive are snapshot {quoted(label)}: "
                "if they are parts of it, give --merge"
            )
        whole = joined(parts)
        if not (whole.period or options.merge):
            whole = replace(whole, parts=(), partial=False)
        snapshots.append(whole if label == members[-1].label else replace(whole, partial=False))
    notes = [f"{quoted(inner.member)}: {note}" for _, inner in files for note in inner.notes]
    first = files[0][1]
    first.facts["files"] = f"{counted(len(files), 'file')}; the first is shown"
    return replace(_reading(snapshots, first), notes=notes)


def _reading(snapshots: list[Snapshot], report: Report) -> Reading:
    facts = {"format": report.facts["format"]} | report.facts
    return Reading(snapshots, list(map(str, report.notes)), facts)


@contextmanager
def _refusing(report: Report) -> Iterator[None]:
    """Turn the failures of the system and of Polars into errors about this input."""
    try:
        yield
    except OSError as error:
        raise report.error(f"cannot be read: {error.strerror or error}") from error
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        cause = str(error).strip().partition("\n")[0][:200]
        raise report.error(f"cannot be read: {cause!r}") from error
    except MemoryError:
        raise report.error("does not fit in memory: split it") from None
    except RecursionError:
        raise report.error("is nested too deeply to be an edge list") from None
    except OverflowError:
        raise report.error("holds a time or number that is out of range") from None
