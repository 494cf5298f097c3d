"""Errors whose message is written for the user, and is shown without a traceback."""

from dynacd_stream.core.text import printable

_LONGEST_CAUSE = 300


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


class RejectedError(StoreError):
    """The database works, but refuses these rows: they break a constraint, or are too large."""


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


class SourceError(DynacdError):
    """A bucket or a database that dumps are pulled from cannot be used. Trying again may help."""


class MissingExtraError(DynacdError):
    """An optional dependency is needed."""

    def __init__(self, feature: str, extra: str) -> None:
        super().__init__(
            f"{feature} needs the '{extra}' extra: in a checkout of dynacd-stream, "
            f"run pip install '.[{extra}]'"
        )


def is_caused_by_the_work(error: BaseException) -> bool:
    """Whether the same work would fail again, as it does on a bug, however long we waited.

    The opposite is an outage, of the database, the cluster or the disk, or a request to stop.
    A panic in Polars is no `Exception`, so callers catch `BaseException` and ask this.
    """
    others = StoreError, SourceError, MissingExtraError, OSError, KeyboardInterrupt, SystemExit
    return isinstance(error, RejectedError) or not isinstance(error, others)


def described(error: BaseException) -> str:
    """In one short line. An error that is not ours needs its class's name to make sense."""
    text = str(error) if isinstance(error, DynacdError) else f"{type(error).__name__}: {error}"
    return printable(text.partition("\n")[0].removesuffix(": "))[:_LONGEST_CAUSE]
