"""Maps node names to their permanent ids and back, for one draft."""

from collections.abc import Sequence
from itertools import count

import numpy as np
import polars as pl

from dynacd_stream.core.arrays import Ints, locate
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.snapshot import Snapshot
from dynacd_stream.monitor.checkpoint import Checkpoint
from dynacd_stream.store import nodes
from dynacd_stream.store.database import Database

# PostgreSQL cannot index much more than this.
_LONGEST_TEXT_BYTES = 2000


class Naming:
    """`new_nodes` holds the ids that the draft has assigned, which are not yet stored.

    A fit's random start depends on the order of the ids, so the nodes that a snapshot brings are
    numbered by name. If it comes in pieces, they are numbered again when it closes.
    """

    def __init__(self, database: Database, base: Checkpoint) -> None:
        self._database, self._base = database, base
        self.new_nodes: dict[str, int] = {}
        self.next_id = base.network.next_node_id
        self._added: list[pl.DataFrame] = []

    def ids_of(self, snapshot: Snapshot) -> tuple[Ints, dict[str, int]]:
        """An id for each name in the snapshot, and the new nodes, which `keep` then records.

        A name that has only self-loops is not a node, and gets -1.
        """
        names, network = snapshot.names, self._base.network
        known = pl.concat([self._base.ids, *self._added])
        found = _as_text(names).to_frame("name").join(known, "name", "left", maintain_order="left")
        ids = found["id"].fill_null(-1).to_numpy(writable=True)
        if ids.min(initial=0) >= 0:
            return ids, {}
        not_loop, linked = snapshot.source != snapshot.target, np.zeros(len(names), bool)
        linked[snapshot.source[not_loop]] = linked[snapshot.target[not_loop]] = True
        outside = np.flatnonzero(linked & (ids < 0))
        unmatched = [names[position] for position in outside.tolist()]
        check_text(unmatched, "a node's name")
        stored: dict[str, int] = {}
        if unmatched and network.next_node_id > len(self._base.names):
            with self._database.reading() as connection:
                stored = nodes.ids_of(connection, network.id, unmatched)
        # Sorted, so that the order of a file's rows cannot change a result.
        unseen = sorted({name for name in unmatched if name not in stored})
        new_nodes = dict(zip(unseen, count(self.next_id)))
        ids[outside] = list(map((stored | new_nodes).get, unmatched))
        return ids, new_nodes

    def keep(self, new_nodes: dict[str, int]) -> None:
        if new_nodes:
            self.new_nodes |= new_nodes
            self.next_id += len(new_nodes)
            self._added.append(_as_table(new_nodes))

    def sort_from(self, first: int) -> Ints | None:
        """Put the ids from `first` on in the order of their names.

        Returns the new id for each old one, or None if they were in order.
        """
        network = self._base.network
        names = {node: name for name, node in self.new_nodes.items() if node >= first}
        if stored := list(range(first, network.next_node_id)):
            with self._database.reading() as connection:
                names |= nodes.names_of(connection, network.id, stored)
        ids, by_name = sorted(names), sorted(names, key=names.__getitem__)
        if ids == by_name:
            return None
        self.new_nodes |= {names[old]: new for old, new in zip(by_name, ids, strict=True)}
        self._added = [_as_table(self.new_nodes)]
        numbers = np.arange(self.next_id)
        numbers[by_name] = ids
        return numbers

    def names(self, ids: Ints) -> Sequence[str]:
        base = self._base
        if np.array_equal(ids, base.state.window.nodes):
            return base.names
        places = locate(base.state.window.nodes, ids)
        outside = {node: name for name, node in self.new_nodes.items()}
        if missing := [node for node in ids[places < 0].tolist() if node not in outside]:
            with self._database.reading() as connection:
                outside |= nodes.names_of(connection, base.network.id, missing)
        return [
            outside[node] if place < 0 else base.names[place]
            for node, place in zip(ids.tolist(), places.tolist(), strict=True)
        ]


def _as_table(ids: dict[str, int]) -> pl.DataFrame:
    return pl.DataFrame({"name": list(ids), "id": list(ids.values())})


def _as_text(names: Sequence[str]) -> pl.Series:
    try:
        return pl.Series(names, dtype=pl.String)
    except UnicodeEncodeError:
        # Blank the invalid names. They then match no node, and `ids_of` refuses them properly.
        return pl.Series([name if _is_storable(name) else "" for name in names])


def _is_storable(text: str) -> bool:
    try:
        return 0 < len(text.encode()) <= _LONGEST_TEXT_BYTES and "\0" not in text
    except UnicodeEncodeError:
        return False


def check_text(texts: Sequence[str], what: str) -> None:
    for text in texts:
        if not _is_storable(text):
            raise InputError(
                f"{text[:60]!r} cannot be {what}, which is 1 to {_LONGEST_TEXT_BYTES:,} bytes of "
                "UTF-8 with no NUL"
            )
