"""Whatever a program hands to `Monitor.ingest`, as snapshots."""

import hashlib
import json
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice
from os import PathLike
from typing import Any

import numpy as np

from dynacd_stream.arrivals.batches import snapshots_from
from dynacd_stream.arrivals.files import files_in
from dynacd_stream.arrivals.in_memory import graph_of, is_graph, table_of
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.snapshot import Snapshot
from dynacd_stream.monitor.outcome import Outcome
from dynacd_stream.readers import read, read_table
from dynacd_stream.settings import ReadOptions

Input = str | PathLike[str] | Snapshot | Iterable[Any]

_log = logging.getLogger(__name__)


def snapshots_in(source: Any, options: ReadOptions, label: str | None) -> Iterator[list[Snapshot]]:
    """The snapshots, in batches. Files are read as they are needed.

    `source` is one input or a collection, whose first item tells edges from paths or other inputs.
    """
    if label is not None:
        options = options.model_copy(update={"label": str(label)})
    if isinstance(source, Mapping):
        for key, item in source.items():
            yield from snapshots_in(item, options, str(key))
        return
    is_one = isinstance(source, str | PathLike) or _is_readable(source) or is_graph(source)
    items = iter([source] if is_one or not isinstance(source, Iterable) else source)
    head = list(islice(items, 1))
    if not head or _is_row(head[0]):
        yield _from_rows([*head, *items], options)
    elif isinstance(head[0], str | PathLike):
        yield from snapshots_from(files_in([*head, *items]), options, _log.info)
    else:
        for item in chain(head, items):
            yield from _from_input(item, options, label)


def to_replace(batch: Iterable[Snapshot], so_far: Iterable[Outcome]) -> set[str]:
    """The labels to overwrite. Logs and parts that were given together add up instead."""
    taken = {outcome.snapshot for outcome in so_far}
    return {each.label for each in batch if not (each.adds_up and each.label in taken)}


def _is_row(item: Any) -> bool:
    """A pair, a dict or a row from a database, as opposed to a list of those."""
    if isinstance(item, np.ndarray):
        return item.ndim == 1
    # Any tuple of two is an edge, as nodes may themselves be named by tuples.
    if isinstance(item, Mapping) or (isinstance(item, tuple) and len(item) == 2):
        return True
    return _is_sequence(item) and len(item) > 0 and _is_cell(item[0])


def _is_cell(item: object) -> bool:
    return not (_is_sequence(item) or isinstance(item, Mapping | np.ndarray))


def _is_sequence(item: object) -> bool:
    return isinstance(item, Sequence) and not isinstance(item, str | bytes)


def _is_readable(item: Any) -> bool:
    """A stream or a data frame. The `columns` of a SQLAlchemy result is a method."""
    if hasattr(item, "read") or hasattr(item, "collect_schema"):
        return True
    return hasattr(item, "columns") and not callable(item.columns)


def _from_input(item: Any, options: ReadOptions, label: str | None) -> Iterator[list[Snapshot]]:
    if isinstance(item, Snapshot):
        directed = options.directed if item.directed is None else item.directed
        own = item.label if label is None else str(label)
        yield _merging(replace(item, label=own, directed=directed), options)
    elif isinstance(item, str | PathLike):
        yield from snapshots_from(files_in([item]), options, _log.info)
    elif _is_readable(item):
        yield (read if hasattr(item, "read") else read_table)(item, options).snapshots
    elif is_graph(item):
        yield _from_graph(item, options)
    elif isinstance(item, Iterable):
        yield _from_rows(list(item), options)
    else:
        raise InputError(
            f"cannot read snapshots from {item!r:.60}: give paths, tables, graphs, matrices, or "
            "lists of (source, target) pairs"
        )


def _from_rows(rows: list[Any], options: ReadOptions) -> list[Snapshot]:
    """No rows make an empty snapshot if there is a label, and otherwise none."""
    if not (rows or options.label):
        return []
    if (table := table_of(rows, options)) is not None:
        return read_table(table, options).snapshots
    for number, edge in enumerate(rows, start=1):
        is_pair = _is_row(edge) and len(edge) == 2 and not isinstance(edge, Mapping)
        if not is_pair or edge[0] is None or edge[1] is None:
            raise InputError(f"edge {number} is not a (source, target) pair: {edge!r:.60}")
    edges = Snapshot.from_edges(
        "", rows, directed=options.directed, bipartite=bool(options.bipartite)
    )
    return _labelled(edges, options)


def _from_graph(item: Any, options: ReadOptions) -> list[Snapshot]:
    graph = graph_of(options.label or "without a label", item)
    source, target = (end.astype(np.int32) for end in (graph.source, graph.target))
    directed = graph.directed if options.directed is None else options.directed
    names = list(map(str, graph.names))
    snapshot = Snapshot("", names, source, target, directed=directed, weight=graph.weight)
    return _labelled(snapshot, options)


def _labelled(snapshot: Snapshot, options: ReadOptions) -> list[Snapshot]:
    """Without a label it is named by its content, so that a repeat is recognised."""
    if (label := options.label) is None:
        ends = [np.array(snapshot.names, object)[end] for end in (snapshot.source, snapshot.target)]
        columns = ends if snapshot.weight is None else [*ends, snapshot.weight.tolist()]
        content = json.dumps(sorted(zip(*columns, strict=True)))
        label = f"table-{hashlib.sha256(content.encode()).hexdigest()[:12]}"
    return _merging(replace(snapshot, label=label), options)


def _merging(snapshot: Snapshot, options: ReadOptions) -> list[Snapshot]:
    return [snapshot.as_part() if options.merge and not snapshot.adds_up else snapshot]
