"""A network's state in memory, and how it is loaded from the store and prepared for saving."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
import sqlalchemy as sa

from dynacd_stream.core.arrays import Floats
from dynacd_stream.core.errors import BusyError, StoreError
from dynacd_stream.detection.calendar import Calendar
from dynacd_stream.detection.incidents import Memory
from dynacd_stream.engine import plain
from dynacd_stream.engine.judging import memory_of
from dynacd_stream.engine.state import KEPT_WEIGHTS, Home, State, Window
from dynacd_stream.explanation.fitted import FittedNetwork
from dynacd_stream.monitor.catalogue import Catalogue
from dynacd_stream.settings import Tuning
from dynacd_stream.store import alerts, edge_details, networks, nodes, parameters, snapshots
from dynacd_stream.store.codec import decode_edges, decode_weights

# Opens a read transaction, as `Database.reading` does.
BeginRead = Callable[[], AbstractContextManager[sa.Connection]]
_MOST_ATTEMPTS = 5


class _ChangedError(Exception):
    """A writer has replaced or pruned something that was still to be read."""


@dataclass
class Checkpoint:
    """One revision of a network. A period that is still open is not part of `state`.

    `names` holds the name of each node in `state.window.nodes`.
    """

    network: networks.Network
    catalogue: Catalogue
    state: State
    names: Sequence[str]
    home: Home | None = None

    @cached_property
    def ids(self) -> pl.DataFrame:
        """Each node's name and id. A join with this is three times as fast as a large dict."""
        names = pl.Series(self.names, dtype=pl.String)
        return pl.DataFrame({"name": names, "id": self.state.window.nodes})

    def followed_by(
        self, network: networks.Network, catalogue: Catalogue, state: State, names: Sequence[str]
    ) -> "Checkpoint":
        """The next revision. If the nodes are the same, it reuses the table of their ids."""
        following = Checkpoint(network, catalogue, state, names, self.home)
        if names is self.names:
            following.ids = self.ids
        return following

    @property
    def entries(self) -> list[snapshots.Entry]:
        """The snapshots in the window."""
        return self.catalogue.newest(self.state.window.history.n_snapshots)

    @property
    def labels(self) -> list[str]:
        return [entry.label for entry in self.entries]

    @property
    def tuning(self) -> Tuning:
        """The settings of the last write."""
        return Tuning(**self.network.engine.get("tuning", {}))

    @cached_property
    def fitted(self) -> FittedNetwork:
        return FittedNetwork.of(self.state, self.names, self.labels)

    @cached_property
    def memory(self) -> Memory:
        return memory_of(self.state, self.tuning)


def load(reading: BeginRead, name: str, home: Home | None = None) -> Checkpoint:
    """Rebuild the window's counts from the stored snapshots, on the cluster `home` if given.

    That can take long, so each snapshot is fetched in a transaction of its own, and no connection
    is held in between. If a writer changes one of them in the meantime, this starts again.
    """
    for _ in range(_MOST_ATTEMPTS):
        with suppress(_ChangedError):
            return _load(reading, name, home)
    raise BusyError(f"the history of network {name!r} keeps changing as it is read")


def _load(reading: BeginRead, name: str, home: Home | None) -> Checkpoint:
    with reading() as connection:
        network = networks.get(connection, name)
        catalogue = Catalogue(snapshots.entries(connection, network.id))
        directed, stored = network.directed is not False, network.engine
        if "rates" not in stored:
            return Checkpoint(network, catalogue, State.empty(directed), [], home)
        arrays = parameters.load(connection, network.id)
        latched = np.array(alerts.latched_pairs(connection, network), np.int64)

    def content(entry: snapshots.Entry) -> snapshots.Content:
        with reading() as connection:
            if not snapshots.is_unchanged(connection, network.id, entry):
                raise _ChangedError
            return snapshots.content(connection, network.id, entry)

    entries = catalogue.newest(stored["window"])
    window = Window.count((decode_edges(content(each).edges) for each in entries), directed, home)
    weights = tuple(decode_weights(content(entry)) for entry in entries[-KEPT_WEIGHTS:])
    ids = window.nodes.tolist()
    with reading() as connection:
        names = nodes.names_of(connection, network.id, ids)
        details = tuple(
            edge_details.load(connection, network.id, entry.id) if entry.details_digest else None
            for entry in entries[-KEPT_WEIGHTS:]
        )
        if len(names) < len(ids) and networks.get(connection, name).revision != network.revision:
            raise _ChangedError
    # The compiled kernels check no bounds, so arrays of the wrong size would crash them.
    sizes = len(arrays["u"]), len(names), len(arrays["b"])
    if sizes != (len(ids), len(ids), window.history.n_snapshots):
        raise StoreError(f"network {name!r} is damaged: its fit does not match its snapshots")
    state = replace(plain.state_of(window, stored, arrays, latched, weights), details=details)
    return Checkpoint(network, catalogue, state, [names[node] for node in ids], home)


def scalars(state: State, tuning: Tuning, catalogue: Catalogue) -> dict[str, Any]:
    """The part of the state that is stored as JSON, with the settings that were in force."""
    labels = [entry.label for entry in catalogue.newest(tuning.window)] or [""]
    budget = tuning.budget_for(Calendar.of(labels, len(labels), len(labels)).period)
    return {"tuning": tuning.model_dump() | {"budget": budget}} | plain.scalars(state)


def changed_arrays(before: State, after: State) -> dict[str, Floats]:
    """The arrays that have to be stored. Between refits, only the affinity usually changes."""
    old, new = plain.arrays(before), plain.arrays(after)
    return {n: a for n, a in new.items() if n not in old or not np.array_equal(a, old[n])}
