"""The checkpoint that a monitor has in memory, with its pairs here or on a cluster."""

import threading
import time
from collections.abc import Callable
from copy import copy
from typing import TYPE_CHECKING

from dynacd_stream.core.errors import ClusterError
from dynacd_stream.monitor.progress import with_progress
from dynacd_stream.store import networks
from dynacd_stream.store.database import Database

if TYPE_CHECKING:
    from dynacd_stream.cluster.connection import Cluster
    from dynacd_stream.cluster.parts import Spread
    from dynacd_stream.engine.state import Home
    from dynacd_stream.explanation.fitted import FittedNetwork
    from dynacd_stream.monitor.checkpoint import Checkpoint


class Loaded:
    """Safe across threads. Dask is imported only if the network has a scheduler.

    `on_counted` is called for each snapshot that is sent to a cluster, as a recount can be long.
    """

    def __init__(self, network: str, on_counted: Callable[[], None]) -> None:
        self._network, self._on_counted = network, on_counted
        self.checkpoint: Checkpoint | None = None
        self._preview: tuple[int, FittedNetwork] | None = None
        self._scheduler: str | None = None
        self._cluster: Cluster | None = None
        self._last_failure: tuple[float, ClusterError] | None = None
        self._lock = threading.RLock()

    def current(self, database: Database, scheduler: str | None) -> "Checkpoint":
        """Loaded again only if another process has changed it, or a shard is lost."""
        asked_at = time.monotonic()
        with self._lock:
            # Threads that queued behind a failed attempt share its error. Otherwise each would
            # wait out the same timeout, one after the other.
            if self._last_failure and self._last_failure[0] > asked_at:
                raise copy(self._last_failure[1])
            try:
                return self._up_to_date(database, self.home(scheduler))
            except ClusterError as error:
                # Keep a copy, as the original's traceback would keep shards alive on the workers.
                self._last_failure = time.monotonic(), copy(error)
                raise

    def preview(self, database: Database, scheduler: str | None) -> "FittedNetwork | None":
        """The fit with the open period in it, if there is one."""
        from dynacd_stream.monitor.replay import preview

        current = self.current(database, scheduler)
        if not current.catalogue.open:
            return None
        with self._lock:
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
            cluster, with_progress(edges, on_counted), directed
        )

    def follow_workers(self) -> None:
        """If the set of workers has changed, drop the checkpoint so that it is sharded again."""
        self._check_cluster()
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

    def _up_to_date(self, database: Database, home: "Home | None") -> "Checkpoint":
        from dynacd_stream.monitor.checkpoint import load

        self._check_cluster()
        with database.reading() as connection:
            revision = networks.get(connection, self._network).revision
        if (current := self.checkpoint) and current.network.revision == revision:
            return current
        # The old state goes first, so that the two are never in memory together.
        del current
        self.forget()
        self.checkpoint = loaded = load(database.reading, self._network, home)
        return loaded

    def _check_cluster(self) -> None:
        """Raise if the cluster cannot work, and drop shards that are of no more use."""
        if (cluster := self._cluster) is None:
            return
        shards = self._shards()
        try:
            cluster.check()
        except ClusterError:
            # A worker that is out of memory recovers only if new workers can take some of its load.
            if shards and shards.workers != cluster.roster.addresses:
                self.forget()
            raise
        if shards and shards.is_lost:
            self.forget()

    def _shards(self) -> "Spread | None":
        if self._cluster is None or (current := self.checkpoint) is None:
            return None
        from dynacd_stream.cluster.shards import DaskShards

        history = current.state.window.history
        return history.shards if isinstance(history, DaskShards) else None
