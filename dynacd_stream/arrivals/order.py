"""The order of files, and which of them are read together."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from dynacd_stream.arrivals.files import File
from dynacd_stream.core.labels import label_time, order_key
from dynacd_stream.core.paths import label_of_path, part_number, place_of
from dynacd_stream.core.snapshot import Snapshot, leading_strays
from dynacd_stream.settings import ReadOptions

_TIMES_SAMPLED = 1000
_FEWEST_HOURS = 8


class Start(NamedTuple):
    """A file's first snapshot, a few stray rows aside, and the middle time of its rows there."""

    label: str
    second: float = 0.0


def start_of(snapshots: Sequence[Snapshot]) -> Start | None:
    if not snapshots:
        return None
    first = snapshots[leading_strays(snapshots)]
    if not first.period or first.seconds is None or not len(first.seconds):
        return Start(first.label)
    sample = first.seconds[:: 1 + len(first.seconds) // _TIMES_SAMPLED]
    return Start(first.label, float(np.median(sample)))


def in_batches(
    files: Sequence[File], options: ReadOptions, look_into: Callable[[File], Start | None]
) -> list[list[File]]:
    """Files that start in the same snapshot share a batch. Rows' times come before names."""
    starts = {file: Start(options.label or file.label(options)) for file in files}
    ordered = sorted(files, key=lambda file: order_key(str(file.path)))
    unsure = [file for file in ordered if options.period or not label_time(starts[file].label)]
    for file in unsure if len(files) > 1 else ():
        start = look_into(file)
        if start == starts[file] and not options.period:
            break  # These are dumps, which their names put in order.
        starts[file] = start or starts[file]
    ordered.sort(key=lambda file: (order_key(starts[file].label), starts[file].second))
    return [list(batch) for _, batch in groupby(ordered, lambda file: starts[file].label)]


def note_on_parts(files: Sequence[File], options: ReadOptions) -> str | None:
    """Says so if files that are read as whole dumps have the names of parts."""
    if options.merge or options.period or options.label:
        return None
    as_hours: dict[str, dict[int, str]] = defaultdict(dict)
    for file in files:
        name, place = file.path.name, place_of(file.dated_by, options.date_order)
        if place.folder or not (numbered := part_number(name, options.date_order)):
            continue
        label, number = numbered
        if label != label_of_path(file.dated_by, options.date_order):
            as_hours[label][number] = name
        elif len(files) == 1:
            return f"{name} is named like one part of {label}: if others follow, give --merge"
    # Days that each have only their first few hours are more likely in parts.
    days = list(as_hours.values())
    if any(min(day) > 1 or max(day) - min(day) >= min(len(day), _FEWEST_HOURS) for day in days):
        return None
    for day in days:
        if len(day) > 1:
            return (
                f"{day[min(day)]} and {day[max(day)]} look like parts of one snapshot, but their "
                "numbers are read as times of day: --merge joins them"
            )
    return None
