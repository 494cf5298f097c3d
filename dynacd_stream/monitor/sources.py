"""Whatever a program hands to `Monitor.ingest`, as snapshots."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any

from dynacd_stream.core.errors import InputError
from dynacd_stream.core.labels import in_order
from dynacd_stream.core.snapshot import Snapshot
from dynacd_stream.settings import ReadOptions

Source = str | PathLike[str] | Snapshot | Iterable[Any]


def snapshots_in(source: Any, options: ReadOptions, label: str | None) -> Iterator[Snapshot]:
    """Files are read one at a time, as they are needed."""
    if label is not None:
        options = options.model_copy(update={"label": str(label)})
    if isinstance(source, Snapshot):
        directed = options.directed if source.directed is None else source.directed
        yield replace(
            source, label=source.label if label is None else str(label), directed=directed
        )
    elif isinstance(source, str | PathLike) or hasattr(source, "read"):
        from dynacd_stream.readers import read

        yield from read(Path(source) if isinstance(source, PathLike) else source, options).snapshots
    elif hasattr(source, "columns"):
        from dynacd_stream.readers import read_table

        yield from read_table(source, options).snapshots
    elif isinstance(source, Iterable):
        yield from _snapshots_in_many(iter(source), options, label)
    else:
        raise InputError(f"cannot read snapshots from a {type(source).__name__}")


def _snapshots_in_many(
    items: Iterator[Any], options: ReadOptions, label: str | None
) -> Iterator[Snapshot]:
    first = next(items, None)
    if first is None:
        # With a label, no items is a snapshot with no edges; without, it is nothing to do.
        yield from [Snapshot.from_edges(options.label, [])] if options.label else []
    elif isinstance(first, tuple | list):
        yield _from_edges([first, *items], options)
    else:
        sources: Iterable[Any] = chain([first], items)
        if isinstance(first, str | PathLike):
            sources = in_order(sources, options.date_order)
        for each in sources:
            yield from snapshots_in(each, options, label)


def _from_edges(edges: list[Any], options: ReadOptions) -> Snapshot:
    for number, edge in enumerate(edges, start=1):
        if not isinstance(edge, tuple | list) or len(edge) != 2:
            raise InputError(f"edge {number} is not a (source, target) pair: {edge!r:.60}")
    label = options.label
    if label is None:
        content = json.dumps(sorted([str(source), str(target)] for source, target in edges))
        label = f"table-{hashlib.sha256(content.encode()).hexdigest()[:12]}"
    return Snapshot.from_edges(label, edges, directed=options.directed)
