"""A folder of Parquet partitions, read by a cluster's workers. Only the names come here."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from dynacd_stream.arrivals.batches import read_file
from dynacd_stream.arrivals.files import File
from dynacd_stream.cluster.connection import Cluster
from dynacd_stream.cluster.partition import Partition
from dynacd_stream.cluster.shards import DaskShards, append_quietly
from dynacd_stream.core.arrays import Ints, distinct
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.keys import edge_keys, pair_of
from dynacd_stream.core.labels import order_key
from dynacd_stream.core.snapshot import Snapshot
from dynacd_stream.engine.direction import settle_direction
from dynacd_stream.model.history import History
from dynacd_stream.settings import ReadOptions


def are_partitions(files: Sequence[File]) -> bool:
    return bool(files) and all(file.path.suffix.lower() == ".parquet" for file in files)


class _Outline(NamedTuple):
    """Of one snapshot in one file. `directed` is None if it has no edge."""

    label: str
    adds_up: bool
    directed: bool | None


@dataclass(frozen=True)
class Partitions:
    """Each file is read twice: for its names, and once those have numbers, for its edges."""

    files: Sequence[File]
    options: ReadOptions
    on_note: Callable[[str], None]
    ignore: Sequence[str] = ()

    def spread(self, cluster: Cluster) -> tuple[list[str], list[str], DaskShards]:
        """The nodes' names, the snapshots' labels, and their history."""
        cluster.workers()
        files = [file._replace(path=file.path.absolute()) for file in self.files]
        readers = [partial(_read, file, self.options, self.ignore) for file in files]
        names, outlines = self._survey(cluster, readers)
        labels = sorted(outlines, key=order_key)
        declared = (each.directed for label in labels for _, each in outlines[label])
        if (directed := next((each for each in declared if each is not None), None)) is None:
            raise InputError("there are no edges to fit")

        history = DaskShards.empty(cluster, directed).renumber(None, len(names))
        shards = history.shards
        numbering = cluster.place(shards.workers[0], (names, history.partition))
        dealt = {}
        for label in labels:
            for number, _ in outlines[label]:
                if number not in dealt:
                    task = partial(_dealt, readers[number], directed)
                    dealt[number] = cluster.start(None, task, numbering)
            own = [dealt[number] for number, _ in outlines[label]]
            longer = [
                cluster.start(
                    worker,
                    _appended,
                    shard,
                    *(cluster.item(None, each, (label, n)) for each in own),
                )
                for n, (worker, shard) in enumerate(zip(shards.workers, shards.parts, strict=True))
            ]
            shards = replace(shards, parts=longer)
        # From here on, Dask may free a file's edges as soon as the shards have taken them.
        del dealt, own
        return names.to_list(), labels, history.of(shards)

    def _survey(
        self, cluster: Cluster, readers: Sequence["_Reader"]
    ) -> tuple[pl.Series, dict[str, list[tuple[int, _Outline]]]]:
        names = pl.Series(dtype=pl.String)
        outlines: dict[str, list[tuple[int, _Outline]]] = defaultdict(list)
        surveys = [cluster.start(None, partial(_surveyed, reader)) for reader in readers]
        for number, file in enumerate(self.files):
            notes, own, found = cluster.result(surveys.pop(0))
            names = pl.concat([names, own]).unique()
            for note in notes:
                self.on_note(f"{file.path}: {note}")
            for each in found:
                if outlines[each.label] and not each.adds_up:
                    raise InputError(
                        f"{file.path}: another file is snapshot {each.label!r} too. "
                        "If they are parts of it, give --merge"
                    )
                outlines[each.label].append((number, each))
        return names.sort(), outlines


_Reader = Callable[[], tuple[list[Snapshot], list[str]]]


def _read(
    file: File, options: ReadOptions, ignore: Sequence[str]
) -> tuple[list[Snapshot], list[str]]:
    if not file.path.exists():
        raise InputError(f"{file.path}: a worker cannot see it: mount it at the same path on each")
    reading = read_file(file, options)
    return [each.ignoring(ignore)[0] for each in reading.snapshots], list(reading.notes)


def _surveyed(reader: _Reader) -> tuple[list[str], pl.Series, list[_Outline]]:
    (snapshots, notes), names, outlines = reader(), [pl.Series(dtype=pl.String)], []
    for each in snapshots:
        ends, proper = (each.source, each.target), each.source != each.target
        linked = distinct(np.concatenate([end[proper] for end in ends], dtype=np.int64))
        names.append(pl.Series(each.names, dtype=pl.String).gather(linked))
        directed = settle_direction(each.directed, *ends) if len(linked) else None
        outlines.append(_Outline(each.label, each.adds_up, directed))
    return notes, pl.concat(names).unique(), outlines


def _dealt(
    reader: _Reader, directed: bool, numbering: tuple[pl.Series, Partition]
) -> dict[tuple[str, int], Ints]:
    """A file's edges, by label and shard."""
    (names, partition), found = numbering, {}
    for each in reader()[0]:
        numbers = names.search_sorted(pl.Series(each.names, dtype=pl.String)).to_numpy()
        edges = edge_keys(numbers[each.source], numbers[each.target], directed)
        for n, own in enumerate(partition.split(edges, pair_of(edges))):
            found[each.label, n] = own
    return found


def _appended(shard: History, *parts: Ints) -> History:
    return append_quietly(shard, distinct(np.concatenate(parts)))[0]
