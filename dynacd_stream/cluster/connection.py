"""The way to a Dask cluster: who its workers are, and running a task on one of them."""

import asyncio
import concurrent.futures
import logging
import re
import threading
import time
import weakref
from collections.abc import Awaitable, Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from operator import itemgetter
from pkgutil import resolve_name
from typing import Any

import numpy as np

from dynacd_stream.cluster.roster import Roster
from dynacd_stream.core.errors import ClusterError, InputError, MissingExtraError, ShardsLostError

try:
    from distributed import Client, KilledWorker, Security
    from distributed.client import ClosedClientError
except ImportError:
    raise MissingExtraError("a scheduler", "dask") from None

# A `distributed.Future`: a value on a worker.
Future = Any

# The limits on waiting: to connect or close, for the scheduler's answer, and for anything else.
_PATIENCE_SECONDS, _LONGEST_ANSWER_SECONDS, _LONGEST_WAIT_SECONDS = 10, 30, 3600
_CHECK_EVERY_SECONDS = 1
# Smaller arguments are sent with their task, through the scheduler.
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
    """No call waits without a limit.

    `scheduler` is an address, or a client, which the caller remains responsible for closing.
    """

    def __init__(self, scheduler: object) -> None:
        if not isinstance(scheduler, str | Client):
            raise InputError(f"a client is a distributed.Client or an address, not {scheduler!r}")
        self._address = self._name = scheduler if isinstance(scheduler, str) else None
        self._client: Any = None if self._address else scheduler
        if isinstance(scheduler, Client):
            self._name = getattr(scheduler.scheduler, "address", "a closed client")
        self.roster = Roster()
        self._connecting = threading.Lock()
        self._closing: Callable[[], object] | None = None

    def close(self) -> None:
        if self._closing is not None:
            self._closing()
            self._client = self._closing = None

    def check(self) -> None:
        """Connect if need be, bring the roster up to date, and raise if work cannot be done."""
        with self._reaching():
            with self._connecting:
                if self._address and (self._client is None or self._client.status != "running"):
                    self._connect(self._address)
            self._update_roster()
        self._check_workers()

    def workers(self) -> list[str]:
        """All must run our own release, as they are sent its functions."""
        self.check()
        with self._reaching():
            found = self._wait(lambda: self._client.run(resolve_name, _VERSION, on_error="return"))
            scheduler = self._version_of_scheduler()
        workers = {
            name: found[name]
            for name in self.roster.addresses
            if name in found and not isinstance(found[name], OSError)
        }
        named = {f"worker {name}": each for name, each in workers.items()}
        ours = resolve_name(_VERSION)
        for name, theirs in ({"the scheduler": scheduler} | named).items():
            if theirs != ours:
                has = f"dynacd-stream {theirs}" if isinstance(theirs, str) else "no dynacd-stream"
                advice = f"{name} has {has}; install {ours} there"
                raise ClusterError("runs another version", advice)
        if not workers:
            raise self._no_workers()
        return sorted(workers)

    def place(self, worker: str, value: object) -> Future:
        """Dask cannot make this again, nor what is made from it. So it reports their loss."""
        with self._losses():
            scatter = partial(self._client.scatter, [value], workers=[worker], hash=False)
            [future] = self._wait(scatter, [worker])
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

    def result(self, future: Future, workers: Collection[str] = ()) -> Any:
        """`workers` are those that its task, or any task that it depends on, has to run on."""
        with self._losses():
            return self._wait(future.result, workers)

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
            return self._wait(lambda: self._client.run_on_scheduler(resolve_name, _VERSION))
        except ImportError:
            return None

    def _submit(self, worker: str | None, task: Callable[..., Any], *arguments: Any) -> Future:
        with self._losses():
            return self._client.submit(task, *arguments, workers=worker, pure=False)

    def _wait(self, call: Callable[[], Awaitable[Any]], workers: Collection[str] = ()) -> Any:
        """Give up when the result cannot come. A task for a retired worker would stay queued."""

        def check() -> None:
            self._update_roster()
            if gone := set(workers).difference(self.roster.addresses):
                raise ShardsLostError("has lost a shard", f"worker {min(gone)} has left")
            self._check_workers()

        return self._run(call, _LONGEST_WAIT_SECONDS, check)

    def _update_roster(self) -> None:
        found = self._run(
            lambda: self._client.scheduler.identity(n_workers=-1), _LONGEST_ANSWER_SECONDS
        )
        self.roster.update(found["workers"])

    def _check_workers(self) -> None:
        if not self.roster.addresses:
            raise self._no_workers()
        self.roster.check()

    def _no_workers(self) -> ClusterError:
        return ClusterError("has no workers", f"start some with `dask worker {self._name}`")

    def _run(
        self,
        call: Callable[[], Awaitable[Any]],
        seconds: float,
        check: Callable[[], None] = lambda: None,
    ) -> Any:
        """Make the call on the client's event loop, where it can be cancelled and does not block.

        `check` is called each second until it ends, and may raise.
        """

        async def on_the_loop() -> Any:
            return await call()

        client, deadline = self._client, time.monotonic() + seconds
        if client is None or client.status != "running":
            raise ConnectionError("the connection is closed")
        pending = asyncio.run_coroutine_threadsafe(on_the_loop(), client.loop.asyncio_loop)
        ended = threading.Event()
        pending.add_done_callback(lambda _: ended.set())
        try:
            while not ended.wait(_CHECK_EVERY_SECONDS):
                if client.status != "running":
                    raise ConnectionError("the connection is closed")
                if time.monotonic() > deadline:
                    raise ClusterError("does not answer", f"waited {seconds:g} s for {self._name}")
                check()
            return pending.result()
        finally:
            pending.cancel()
            # A task's error would hold this frame, and so its futures, in a reference cycle.
            del pending

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except ClusterError:
            raise
        except Exception as error:
            cause = re.sub(r"in <.*?>: ", "", str(error.__cause__ or error)) or repr(error)
            raise ClusterError("cannot be reached", f"{self._name}: {cause}") from None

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
