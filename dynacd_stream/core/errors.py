"""Errors whose message is written for the user, and is shown without a traceback."""


class DynacdError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(DynacdError, ValueError):
    """A dump, a setting or an argument was refused. Trying again will not help."""


class NotFoundError(InputError):
    """Nothing has this name or id."""


class StoreError(DynacdError):
    """The database failed or cannot be used. Nothing was half written."""


class BusyError(StoreError):
    """Another writer holds the network."""


class ClusterError(StoreError):
    """The Dask cluster cannot be used. Nothing was stored, so the dump can be tried again.

    `summary` names no address, so anyone may be shown it. `worker` is the one at fault, if any.
    """

    def __init__(self, summary: str, detail: str, worker: str | None = None) -> None:
        super().__init__(summary, detail, worker)
        self.summary, self.worker = f"the Dask cluster {summary}", worker

    def __str__(self) -> str:
        return f"{self.summary}: {self.args[1]}"


class ShardsLostError(ClusterError):
    """A worker has gone, and its shard with it. The shards can be counted again."""


class MissingExtraError(DynacdError):
    """An optional dependency is needed."""

    def __init__(self, feature: str, extra: str) -> None:
        super().__init__(
            f"{feature} needs the '{extra}' extra: in a checkout of dynacd-stream, "
            f"run pip install '.[{extra}]'"
        )
