"""The way to a Dask cluster: who its workers are, and running a task on one of them."""

import asyncio
import concurrent.futures
import logging
import re
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from operator import itemgetter
from pkgutil import resolve_name
from typing import Any

import numpy as np

from dynacd_stream.core.errors import ClusterError, InputError, MissingExtraError, ShardsLostError

try:
    from distributed import Client, KilledWorker, Security
    from distributed.client import ClosedClientError
except ImportError:
    raise MissingExtraError("a scheduler", "dask") from None

# A `distributed.Future`: a value on a worker.
Future = Any

_PATIENCE_SECONDS = 10
# Less than this rides along with its task, through the scheduler.
_BYTES_WORTH_SCATTERING = 200_000
# Asked for by name, which works whatever the other side has installed.
_VERSION = "dynacd_stream:__version__"
_LOSSES = (
    *(concurrent.futures.CancelledError, asyncio.CancelledError, KilledWorker),
    *(ClosedClientError, OSError),
)


class Parcel:
    """A task with its arguments, which Dask is not to look into."""

    def __init__(self, task: Callable[..., Any]) -> None:
        self.task = task


class Cluster:
    """`scheduler` is an address, or a client that stays its owner's to close."""

    def __init__(self, scheduler: object) -> None:
        if not isinstance(scheduler, str | Client):
            raise InputError(f"a client is a distributed.Client or an address, not {scheduler!r}")
        self._address = self._name = scheduler if isinstance(scheduler, str) else None
        self._client: Any = None if self._address else scheduler
        if isinstance(scheduler, Client):
            self._name = getattr(scheduler.scheduler, "address", "a closed client")
        self._connecting = threading.Lock()
        self._closing: Callable[[], object] | None = None

    def close(self) -> None:
        if self._closing is not None:
            self._closing()
            self._client = self._closing = None

    def workers(self) -> list[str]:
        """Connects if need be. All must run our own release, as they are sent its functions."""
        with self._connecting:
            try:
                if self._address and (self._client is None or self._client.status != "running"):
                    self._connect(self._address)
                found = self._client.run(resolve_name, _VERSION, on_error="return")
                scheduler = self._version_of_scheduler()
            except Exception as error:
                cause = re.sub(r"in <.*?>: ", "", str(error.__cause__ or error)) or repr(error)
                raise ClusterError("cannot be reached", f"{self._name}: {cause}") from None
        workers = {name: each for name, each in found.items() if not isinstance(each, OSError)}
        named = {f"worker {name}": each for name, each in workers.items()}
        ours = resolve_name(_VERSION)
        for name, theirs in ({"the scheduler": scheduler} | named).items():
            if theirs != ours:
                has = f"dynacd-stream {theirs}" if isinstance(theirs, str) else "no dynacd-stream"
                advice = f"{name} has {has}; install {ours} there"
                raise ClusterError("runs another version", advice)
        if not workers:
            raise ClusterError("has no workers", f"start some with `dask worker {self._name}`")
        return sorted(workers)

    def place(self, worker: str, value: object) -> Future:
        """Dask cannot make this again, nor what is made from it. So it reports their loss."""
        with self._losses():
            [future] = self._client.scatter([value], workers=[worker], hash=False)
        return future

    def start(self, worker: str | None, task: Callable[..., Any], *held: Future | None) -> Future:
        """Run `task(*held)` on that worker, or on any."""
        if any(each is not None and self.has_lost(each) for each in held):
            raise ShardsLostError("has lost a shard", f"a worker of {self._name} has gone")
        parcel: Parcel | Future = Parcel(task)
        if worker and _bytes_in(task) > _BYTES_WORTH_SCATTERING:
            parcel = self.place(worker, parcel)
        return self._submit(worker, _unpacked, parcel, *held)

    def item(self, worker: str | None, future: Future, index: object) -> Future:
        """A part of a result, so that the rest can stay where it is."""
        return self._submit(worker, itemgetter(index), future)

    def result(self, future: Future) -> Any:
        with self._losses():
            return future.result()

    def has_lost(self, future: Future) -> bool:
        return future.status in ("lost", "cancelled") or future.client.status != "running"

    def _connect(self, address: str) -> None:
        self.close()
        keys = Security().get_connection_args("client")  # type: ignore[no-untyped-call]
        if address.startswith("tls://") and keys["ssl_context"] is None:
            raise ValueError("set DASK_DISTRIBUTED__COMM__TLS__CA_FILE, and the client's keys")
        # These would tell, with tracebacks, of the same failures that we raise.
        for name in ("distributed.client", "distributed.batched"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self._client = Client(  # type: ignore[no-untyped-call]
            address, timeout=_PATIENCE_SECONDS, set_as_default=False, direct_to_workers=True
        )
        self._closing = weakref.finalize(self, _close, self._client)

    def _version_of_scheduler(self) -> object:
        """It needs the package too, as it unpacks every task."""
        try:
            return self._client.run_on_scheduler(resolve_name, _VERSION)
        except ImportError:
            return None

    def _submit(self, worker: str | None, task: Callable[..., Any], *arguments: Any) -> Future:
        with self._losses():
            return self._client.submit(task, *arguments, workers=worker, pure=False)

    @contextmanager
    def _losses(self) -> Iterator[None]:
        try:
            yield
        except _LOSSES as error:
            cause = f"{self._name} or one of its workers has gone ({type(error).__name__})"
            raise ShardsLostError("has lost a shard", cause) from None


def _close(client: Any) -> None:
    with suppress(Exception):
        client.close(timeout=_PATIENCE_SECONDS)


def _unpacked(parcel: Parcel, *held: Any) -> Any:
    return parcel.task(*held)


def _bytes_in(value: object) -> int:
    if isinstance(value, partial):
        return _bytes_in((*value.args, *value.keywords.values()))
    if isinstance(value, tuple | list):
        return sum(map(_bytes_in, value))
    return value.nbytes if isinstance(value, np.ndarray) else 0
