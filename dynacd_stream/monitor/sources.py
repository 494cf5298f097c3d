"""Whatever a program hands to `Monitor.ingest`, as snapshots."""

import hashlib
import json
import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from os import PathLike
from typing import Any

from dynacd_stream.arrivals.batches import snapshots_from
from dynacd_stream.arrivals.files import files_in
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.snapshot import Snapshot
from dynacd_stream.monitor.outcome import Outcome
from dynacd_stream.readers import read, read_table
from dynacd_stream.settings import ReadOptions

Source = str | PathLike[str] | Snapshot | Iterable[Any]

_log = logging.getLogger(__name__)


def snapshots_in(source: Any, options: ReadOptions, label: str | None) -> Iterator[list[Snapshot]]:
    """The snapshots, in batches. Files are read as they are needed.

    `source` is one input or a collection, whose first item tells edges from paths or other inputs.
    """
    if label is not None:
        options = options.model_copy(update={"label": str(label)})
    is_collection = isinstance(source, Iterable) and not isinstance(source, str | PathLike)
    items = iter(source if is_collection and not _is_readable(source) else [source])
    head = list(islice(items, 1))
    if not head or _is_row(head[0]):
        yield _from_edges([*head, *items], options)
    elif isinstance(head[0], str | PathLike):
        yield from snapshots_from(files_in([*head, *items]), options, _log.info)
    else:
        for item in chain(head, items):
            yield from _from_input(item, options, label)


def to_replace(batch: Iterable[Snapshot], so_far: Iterable[Outcome]) -> set[str]:
    """The labels to overwrite. Logs and parts that were given together add up instead."""
    taken = {outcome.snapshot for outcome in so_far}
    return {each.label for each in batch if not (each.adds_up and each.label in taken)}


def _is_row(item: object) -> bool:
    """A tuple, a list, or a row from a database."""
    return isinstance(item, Sequence) and not isinstance(item, str | bytes)


def _is_readable(item: Any) -> bool:
    """A stream or a data frame. The `columns` of a SQLAlchemy result is a method."""
    return hasattr(item, "read") or (hasattr(item, "columns") and not callable(item.columns))


def _from_input(item: Any, options: ReadOptions, label: str | None) -> Iterator[list[Snapshot]]:
    if isinstance(item, Snapshot):
        directed = options.directed if item.directed is None else item.directed
        own = item.label if label is None else str(label)
        yield _merging(replace(item, label=own, directed=directed), options)
    elif isinstance(item, str | PathLike):
        yield from snapshots_from(files_in([item]), options, _log.info)
    elif _is_readable(item):
        yield (read if hasattr(item, "read") else read_table)(item, options).snapshots
    elif isinstance(item, Iterable):
        yield _from_edges(list(item), options)
    else:
        raise InputError(f"cannot read snapshots from a {type(item).__name__}")


def _from_edges(edges: list[Any], options: ReadOptions) -> list[Snapshot]:
    """No edges make an empty snapshot if there is a label, and otherwise none."""
    if not (edges or options.label):
        return []
    for number, edge in enumerate(edges, start=1):
        if not _is_row(edge) or len(edge) != 2:
            raise InputError(f"edge {number} is not a (source, target) pair: {edge!r:.60}")
    label = options.label
    if label is None:
        content = json.dumps(sorted([str(source), str(target)] for source, target in edges))
        label = f"table-{hashlib.sha256(content.encode()).hexdigest()[:12]}"
    return _merging(Snapshot.from_edges(label, edges, directed=options.directed), options)


def _merging(snapshot: Snapshot, options: ReadOptions) -> list[Snapshot]:
    return [snapshot.as_part() if options.merge and not snapshot.adds_up else snapshot]
