"""Whatever a program hands to `Monitor.ingest`, as snapshots."""

import hashlib
import json
import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from os import PathLike
from typing import Any

from dynacd_stream.core.errors import InputError
from dynacd_stream.core.snapshot import Snapshot
from dynacd_stream.monitor.outcome import Outcome
from dynacd_stream.settings import ReadOptions

Source = str | PathLike[str] | Snapshot | Iterable[Any]

_log = logging.getLogger(__name__)


def snapshots_in(source: Any, options: ReadOptions, label: str | None) -> Iterator[list[Snapshot]]:
    """Those of each batch of files, or of each other item. Files are read as they are needed."""
    if label is not None:
        options = options.model_copy(update={"label": str(label)})
    if isinstance(source, Snapshot):
        directed = options.directed if source.directed is None else source.directed
        own = source.label if label is None else str(label)
        yield _given(replace(source, label=own, directed=directed), options)
    elif isinstance(source, str | PathLike):
        yield from _snapshots_in_many(iter([source]), options, label)
    elif hasattr(source, "read"):
        from dynacd_stream.readers import read

        yield read(source, options).snapshots
    elif hasattr(source, "columns"):
        from dynacd_stream.readers import read_table

        yield read_table(source, options).snapshots
    elif isinstance(source, Iterable):
        yield from _snapshots_in_many(iter(source), options, label)
    else:
        raise InputError(f"cannot read snapshots from a {type(source).__name__}")


def to_replace(batch: Iterable[Snapshot], so_far: Iterable[Outcome]) -> set[str]:
    """Logs and parts that were given together do not overwrite each other."""
    taken = {outcome.snapshot for outcome in so_far}
    return {each.label for each in batch if not (each.adds_up and each.label in taken)}


def _snapshots_in_many(
    items: Iterator[Any], options: ReadOptions, label: str | None
) -> Iterator[list[Snapshot]]:
    first = next(items, None)
    if first is None:
        # With a label, no items is a snapshot with no edges; without, it is nothing to do.
        yield _given(Snapshot.from_edges(options.label, []), options) if options.label else []
    elif isinstance(first, tuple | list):
        yield _given(_from_edges([first, *items], options), options)
    elif isinstance(first, str | PathLike):
        from dynacd_stream.arrivals.batches import snapshots_from
        from dynacd_stream.arrivals.files import files_in

        yield from snapshots_from(files_in([first, *items]), options, _log.info)
    else:
        for each in chain([first], items):
            yield from snapshots_in(each, options, label)


def _given(snapshot: Snapshot, options: ReadOptions) -> list[Snapshot]:
    return [snapshot.as_part() if options.merge and not snapshot.adds_up else snapshot]


def _from_edges(edges: list[Any], options: ReadOptions) -> Snapshot:
    for number, edge in enumerate(edges, start=1):
        if not isinstance(edge, tuple | list) or len(edge) != 2:
            raise InputError(f"edge {number} is not a (source, target) pair: {edge!r:.60}")
    label = options.label
    if label is None:
        content = json.dumps(sorted([str(source), str(target)] for source, target in edges))
        label = f"table-{hashlib.sha256(content.encode()).hexdigest()[:12]}"
    return Snapshot.from_edges(label, edges, directed=options.directed)
