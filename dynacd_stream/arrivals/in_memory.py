"""From whatever holds a user's network to its snapshots, in order."""

import logging
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence, Sized
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dynacd_stream.core.arrays import Floats, Indices
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.labels import order_key
from dynacd_stream.core.snapshot import Snapshot, summable
from dynacd_stream.settings import ReadOptions

_log = logging.getLogger(__name__)


class NamedGraph(NamedTuple):
    """A snapshot whose names need not be text.

    Attributes:
        keeps_isolated: Every name is a node even without a link, as the rows of a matrix are.
        adds_up: It is a part, or was cut from a log, so another file may hold more of it.
        as_read: The snapshot that it was made from, with its rows' times and context.
    """

    label: str
    names: Sequence[Hashable]
    source: Indices
    target: Indices
    directed: bool | None = None
    keeps_isolated: bool = False
    adds_up: bool = False
    weight: Floats | None = None
    as_read: Snapshot | None = None


def graphs_of(data: Any, options: ReadOptions) -> list[NamedGraph]:
    """Files are put in the order of their labels; anything else keeps the order given."""
    if _is_path(data) or _is_table(data) or isinstance(data, Snapshot):
        data = [data]
    is_array = isinstance(data, np.ndarray) and data.ndim == 2 and data.dtype != object
    if is_array or _is_networkx(data) or sparse.issparse(data) or not isinstance(data, Iterable):
        raise InputError(
            f"expected a list of snapshots, a table or a path, not one {type(data).__name__}"
        )
    if isinstance(data, Mapping):
        return [_only(str(label), item, options) for label, item in data.items()]
    items = list(data)
    if (table := table_of(items, options)) is not None:
        items = [table]
    if all(map(_is_path, items)):
        return _from_files(items, options)
    graphs: list[NamedGraph] = []
    for item in items:
        graphs += _convert(str(len(graphs)), item, options)
    return graphs


def _only(label: str, item: Any, options: ReadOptions) -> NamedGraph:
    graphs = _convert(label, item, options)
    if len(graphs) != 1:
        raise InputError(f"snapshot {label!r} holds {len(graphs)} snapshots, not one")
    return graphs[0]._replace(label=label)


def _convert(label: str, item: Any, options: ReadOptions) -> list[NamedGraph]:
    if isinstance(item, Snapshot):
        return [_from_snapshot(item)]
    if _is_path(item):
        return _from_files([item], options)
    if _is_table(item):
        return _from_table(label, item, options)
    if is_graph(item):
        return [graph_of(label, item)]
    if not isinstance(item, Iterable):
        raise InputError(f"snapshot {label} is {type(item).__name__}, which holds no edges")
    if (table := table_of(rows := list(item), options)) is not None:
        return _from_table(label, table, options)
    if options.rename or options.bipartite:
        pairs = [ends_of(row, f"snapshot {label}") for row in rows]
        snapshot = Snapshot.from_edges(label, pairs, bipartite=bool(options.bipartite))
        return [_from_snapshot(snapshot.renamed(options.rename))]
    return [_from_edges(label, rows)]


def is_graph(item: Any) -> bool:
    """A NetworkX graph, an adjacency matrix, or an array of edges."""
    is_array = isinstance(item, np.ndarray) and item.ndim == 2
    return is_array or sparse.issparse(item) or _is_networkx(item)


def graph_of(label: str, item: Any) -> NamedGraph:
    if _is_networkx(item):
        graph = _from_edges(label, item.edges(), nodes=item.nodes)
        weights = [weight for *_, weight in item.edges(data="weight", default=1)]
        weight = summable([float(each) if isinstance(each, Real) else 1 for each in weights])
        return graph._replace(directed=item.is_directed(), keeps_isolated=True, weight=weight)
    # Two columns list edges, so a dense matrix needs more than two nodes.
    is_edge_list = isinstance(item, np.ndarray) and item.shape[1] == 2
    return _from_edges(label, item.tolist()) if is_edge_list else _from_matrix(label, item)


def table_of(rows: Sequence[Any], options: ReadOptions) -> Any:
    """Dicts or a query's rows as a data frame, whose columns the readers can find. Else None."""
    if not rows or not (names := _field_names(rows[0])):
        return None
    if len(names) == 2 and not isinstance(rows[0], Mapping) and options.source is None:
        return None  # Plain (source, target) pairs.
    import polars as pl

    from dynacd_stream.readers.formats.records import column_of

    for number, row in enumerate(rows, start=1):
        if not _field_names(row):
            raise InputError(f"row {number} has no named fields, as the first has: {row!r:.60}")
    records = [r if isinstance(r, Mapping) else dict(zip(names, r, strict=False)) for r in rows]
    names = list(dict.fromkeys(name for record in records for name in record))
    return pl.DataFrame({str(n): column_of([record.get(n) for record in records]) for n in names})


def _field_names(row: Any) -> list[Any]:
    """Of a dict, a named tuple, or a row from SQLAlchemy or sqlite3."""
    # A query's whole result has `keys` too, but no length.
    if not isinstance(row, Sized) or _is_table(row) or is_graph(row):
        return []
    return list(getattr(row, "_fields", None) or (row.keys() if hasattr(row, "keys") else ()))


def _from_snapshot(snapshot: Snapshot) -> NamedGraph:
    graph = NamedGraph(snapshot.label, snapshot.names, snapshot.source, snapshot.target)
    graph = graph._replace(directed=snapshot.directed, adds_up=snapshot.adds_up)
    return graph._replace(weight=snapshot.row_weights(), as_read=snapshot)


def _from_files(paths: Iterable[str | os.PathLike[str]], options: ReadOptions) -> list[NamedGraph]:
    from dynacd_stream.arrivals.batches import snapshots_from
    from dynacd_stream.arrivals.files import files_in

    batches = snapshots_from(files_in(paths), options, _log.info)
    graphs = [_from_snapshot(snapshot) for batch in batches for snapshot in batch]
    return sorted(graphs, key=lambda graph: order_key(graph.label))


def _from_table(label: str, table: Any, options: ReadOptions) -> list[NamedGraph]:
    from dynacd_stream.readers import read_table

    reading = read_table(table, options)
    for note in reading.notes:
        _log.info("the data frame: %s", note)
    graphs, facts = list(map(_from_snapshot, reading.snapshots)), reading.describe()
    is_as_given = not (options.rename or options.bipartite)
    if is_as_given and {facts.get("source"), facts.get("target")} <= _integer_columns(table):
        graphs = [graph._replace(names=[int(str(n)) for n in graph.names]) for graph in graphs]
    if len(graphs) == 1 and graphs[0].label.startswith("table-"):
        return [graphs[0]._replace(label=label)]
    return graphs


def _integer_columns(table: Any) -> set[str]:
    """As the readers title them. They turn names into text, which callers would not expect."""
    from dynacd_stream.readers.reading import quoted

    if hasattr(table, "collect_schema"):
        columns = [(name, kind.is_integer()) for name, kind in table.collect_schema().items()]
    else:
        columns = [(name, kind.kind in "iu") for name, kind in table.dtypes.items()]
    return {
        f"column {title}"
        for number, (name, is_integer) in enumerate(columns, 1)
        for title in (number, quoted(name))
        if is_integer
    }


def _from_matrix(label: str, matrix: Any) -> NamedGraph:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "biuf":
        raise InputError(
            f"snapshot {label} is an array of {matrix.dtype} with shape {matrix.shape}: "
            "give a square matrix of numbers, or two columns of names"
        )
    entries = sparse.coo_array(matrix)
    if not (entries.data >= 0).all():
        raise InputError(f"snapshot {label} has a negative or missing weight")
    source, target, weight = (x[entries.data > 0] for x in (entries.row, entries.col, entries.data))
    names = range(matrix.shape[0])
    return NamedGraph(label, names, source, target, keeps_isolated=True, weight=summable(weight))


def _from_edges(label: str, edges: Iterable[Any], nodes: Iterable[Hashable] = ()) -> NamedGraph:
    positions = {node: position for position, node in enumerate(nodes)}
    ends = []
    for edge in edges:
        for name in ends_of(edge, f"snapshot {label}"):
            ends.append(positions.setdefault(name, len(positions)))
    source, target = np.array(ends, np.int64).reshape(-1, 2).T
    return NamedGraph(label, list(positions), source, target)


def ends_of(edge: Any, where: str) -> tuple[Hashable, Hashable]:
    try:
        # Text of two letters would unpack too.
        ends: Any = () if isinstance(edge, str | bytes | Mapping) else edge
        source, target = ends
        hash((source, target))
    except (TypeError, ValueError):
        raise InputError(
            f"{where} holds {edge!r:.60} where a (source, target) pair belongs"
        ) from None
    if any(name is None or name != name for name in (source, target)):
        raise InputError(f"{where} holds {edge!r:.60}, which lacks a name")
    return _plain(source), _plain(target)


def _plain(name: Hashable) -> Hashable:
    return name.item() if isinstance(name, np.number | np.str_) else name


def _is_path(item: Any) -> bool:
    return isinstance(item, str | os.PathLike)


def _is_table(item: Any) -> bool:
    return hasattr(item, "collect_schema") or (hasattr(item, "iloc") and hasattr(item, "columns"))


def _is_networkx(item: Any) -> bool:
    return hasattr(item, "is_directed") and hasattr(item, "edges")
