"""Files to whole snapshots, a batch at a time."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dynacd_stream.arrivals.files import File
from dynacd_stream.arrivals.order import Start, in_batches, note_on_parts, start_of
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.keys import edge_keys
from dynacd_stream.core.labels import order_key
from dynacd_stream.core.reduced import count_rows
from dynacd_stream.core.snapshot import Snapshot
from dynacd_stream.readers import Reading, read
from dynacd_stream.readers.periods.joining import joined
from dynacd_stream.settings import ReadOptions

# Files that were read to find their order are kept up to this many rows, and else read again.
_ROWS_KEPT = 5_000_000


@dataclass
class Batch:
    """What some files hold together.

    Attributes:
        snapshots: In order, with the parts of each joined.
        origins: The files behind each label.
        notes: Each names its file.
        replacing: The labels under which it overwrites what is stored.
    """

    files: Sequence[File]
    snapshots: list[Snapshot] = field(default_factory=list)
    origins: dict[str, list[File]] = field(default_factory=lambda: defaultdict(list))
    readings: dict[File, Reading] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    refusals: dict[File, InputError] = field(default_factory=dict)
    replacing: set[str] = field(default_factory=set)

    def replace_if_all_from(self, grown: set[File]) -> None:
        """A whole dump whose file has grown since it was taken replaces its shorter self."""
        whole = (each.label for each in self.snapshots if not each.adds_up)
        self.replacing = {label for label in whole if grown.issuperset(self.origins[label])}


def read_file(file: File, options: ReadOptions) -> Reading:
    return read(file.path, options, dated_by=file.dated_by)


class ReadAhead:
    """Reads files to find their order, and keeps as many of the readings as there is room for."""

    def __init__(self, read: Callable[[File], Reading]) -> None:
        self._read, self._room = read, _ROWS_KEPT
        self._kept: dict[File, Reading | InputError] = {}

    def look_into(self, file: File) -> Start | None:
        try:
            reading = self.reading_of(file)
        except InputError as error:
            self._kept[file] = error
            return None
        self._room -= sum(map(count_rows, reading.snapshots))
        # A pipe can be read only once.
        if self._room >= 0 or not (file.url or file.path.is_file()):
            self._kept[file] = reading
        return start_of(reading.snapshots)

    def reading_of(self, file: File) -> Reading:
        if isinstance(found := self._kept.pop(file, None), InputError):
            raise found
        return found or self._read(file)


def batches_of(files: Sequence[File], options: ReadOptions) -> Iterator[Batch]:
    """Files are read as they are needed."""
    ahead = ReadAhead(lambda file: read_file(file, options))
    planned, note = in_batches(files, options, ahead.look_into), note_on_parts(files, options)
    for together in planned:
        batch = gather(together, options, ahead.reading_of, is_last=together is planned[-1])
        batch.notes += [note] if note and together is planned[0] else []
        yield batch


def snapshots_from(
    files: Sequence[File], options: ReadOptions, on_note: Callable[[str], None]
) -> Iterator[list[Snapshot]]:
    """Those of each batch, for a caller that stops at the first refusal."""
    for batch in batches_of(files, options):
        for note in batch.notes:
            on_note(note)
        for error in batch.refusals.values():
            raise error
        yield batch.snapshots


def gather(
    files: Sequence[File],
    options: ReadOptions,
    reading_of: Callable[[File], Reading],
    *,
    is_last: bool,
) -> Batch:
    """Read one batch. Unless it `is_last`, a later label says that its parts are all in."""
    batch, found = Batch(files), defaultdict[str, list[Snapshot]](list)
    for file in files:
        try:
            reading = batch.readings[file] = reading_of(file)
        except InputError as error:
            batch.refusals[file] = error
            continue
        batch.notes += [f"{file}: {note}" for note in reading.notes]
        for snapshot in reading.snapshots:
            found[snapshot.label].append(snapshot)
            batch.origins[snapshot.label].append(file)
    for label in sorted(found, key=order_key):
        parts, origins = found[label], batch.origins[label]
        if all(part.period for part in parts):
            batch.snapshots.append(joined(parts))
        elif all(part.parts for part in parts):
            is_in = not is_last or label in origins[0].finished(options.date_order)
            whole = joined(parts)
            batch.snapshots.append(replace(whole, partial=whole.partial and not is_in))
        elif len(parts) == 1 or _agree(parts):
            batch.snapshots += parts
        else:
            batch.refusals |= {file: _clash(file, origins, label) for file in origins}
    batch.snapshots = [
        replace(each, files=tuple(map(_name, batch.origins[each.label])))
        for each in batch.snapshots
    ]
    return batch


def _name(file: File) -> str:
    return "standard input" if str(file.path) == "-" else str(file)


def _agree(copies: Sequence[Snapshot]) -> bool:
    both = joined(copies)
    cuts = np.cumsum(both.parts[:-1], dtype=int)
    first, *others = map(edge_keys, np.split(both.source, cuts), np.split(both.target, cuts))
    return all(np.array_equal(first, other) for other in others)


def _clash(file: File, files: Sequence[File], label: str) -> InputError:
    other = next((each for each in files if each != file), file)
    return InputError(
        f"{file}: {other} is snapshot {label!r} too, with other content, so neither is "
        "taken. If they are parts of it, give --merge; if not, give only the right one"
    )
