"""The checkpoint that a monitor has in memory, with its pairs here or on a cluster."""

import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from dynacd_stream.monitor.progress import telling
from dynacd_stream.store import networks
from dynacd_stream.store.database import Database

if TYPE_CHECKING:
    from dynacd_stream.engine.state import Home
    from dynacd_stream.explanation.fitted import FittedNetwork
    from dynacd_stream.monitor.checkpoint import Checkpoint


class Loaded:
    """Safe across threads. Nothing imports Dask, or connects, until there is a history to keep.

    `on_counted` is called for each snapshot that is sent to a cluster, as a recount can be long.
    """

    def __init__(self, network: str, on_counted: Callable[[], None]) -> None:
        self._network, self._on_counted = network, on_counted
        self.checkpoint: Checkpoint | None = None
        self._preview: tuple[int, FittedNetwork] | None = None
        self._scheduler: str | None = None
        self._cluster: Any = None
        self._lock = threading.RLock()

    def current(self, database: Database, scheduler: str | None) -> "Checkpoint":
        """Loaded again only if another process has changed it, or a shard is lost."""
        from dynacd_stream.monitor.checkpoint import load

        with self._lock, database.reading() as connection:
            home, shards = self.home(scheduler), self._shards()
            revision = networks.get(connection, self._network).revision
            is_whole = shards is None or not shards.is_lost
            if not (self.checkpoint and self.checkpoint.network.revision == revision and is_whole):
                self.forget()
                del shards
                self.checkpoint = load(connection, self._network, home)
            return self.checkpoint

    def preview(self, database: Database, scheduler: str | None) -> "FittedNetwork | None":
        """The fit with the open period in it, if there is one."""
        from dynacd_stream.monitor.replay import preview

        with self._lock:
            current = self.current(database, scheduler)
            if not current.catalogue.open:
                return None
            if self._preview is None or self._preview[0] != current.network.revision:
                self._preview = current.network.revision, preview(database, current)
            return self._preview[1]

    def home(self, scheduler: str | None) -> "Home | None":
        with self._lock:
            if scheduler != self._scheduler:
                self.close()
            if scheduler is None:
                return None
            from dynacd_stream.cluster.connection import Cluster
            from dynacd_stream.cluster.shards import DaskShards

            cluster = self._cluster = self._cluster or Cluster(scheduler)
            self._scheduler, on_counted = scheduler, self._on_counted
        return lambda edges, directed: DaskShards.count(
            cluster, telling(edges, on_counted), directed
        )

    def follow_workers(self) -> None:
        """If some have joined since the history was dealt out, have it dealt out again."""
        shards = self._shards()
        if shards is not None and shards.workers != shards.cluster.workers():
            self.forget()

    def forget(self) -> None:
        self.checkpoint = self._preview = None

    def close(self) -> None:
        self.forget()
        if self._cluster is not None:
            self._cluster.close()
        self._scheduler = self._cluster = None

    def _shards(self) -> Any:
        current = self.checkpoint
        return current and getattr(current.state.window.history, "shards", None)
