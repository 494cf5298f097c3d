"""Where a monitor keeps its window's pairs: in this process, or on a cluster."""

from functools import partial
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dynacd_stream.engine.state import Home
    from dynacd_stream.model.shards import Shards


class Housing:
    """Nothing connects, or imports Dask, until there is a history to keep."""

    def __init__(self) -> None:
        self._address: str | None = None
        self._cluster: Any = None

    def home(self, scheduler: str | None) -> "Home | None":
        if scheduler != self._address:
            self.close()
        if scheduler is None:
            return None
        from dynacd_stream.cluster.connection import Cluster
        from dynacd_stream.cluster.shards import DaskShards

        self._address, self._cluster = scheduler, self._cluster or Cluster(scheduler)
        return partial(DaskShards.count, self._cluster)

    def has_lost(self, history: "Shards", scheduler: str | None) -> bool:
        """Whether it has to be counted again, as a worker has gone or the setting has changed."""
        shards = getattr(history, "shards", None)
        return scheduler != self._address or (shards is not None and shards.is_lost)

    def has_other_workers(self, history: "Shards") -> bool:
        shards = getattr(history, "shards", None)
        return shards is not None and shards.workers != shards.cluster.workers()

    def close(self) -> None:
        if self._cluster is not None:
            self._cluster.close()
        self._address = self._cluster = None
