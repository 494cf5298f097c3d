"""Carries a network's alerts from the outbox to its hooks, each hook on a thread of its own."""

import random
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime
from functools import partial

from dynacd_stream.core.errors import DynacdError
from dynacd_stream.hooks.destination import Deadline
from dynacd_stream.hooks.route import Route, log
from dynacd_stream.settings import HookSettings
from dynacd_stream.store import deliveries, networks, silences
from dynacd_stream.store.database import Database
from dynacd_stream.store.networks import Network

# All in seconds.
POLL = 1.0
FIRST_BACKOFF, LONGEST_BACKOFF = 1.0, 120.0
LONGEST_GATHERING = 300.0
_TIDY_EVERY = 3600.0
_STOP_GRACE, _WIND_DOWN = 0.5, 0.5
_DRAIN_RETRIES_WITHIN = 2.0

_POLLED_AT_ONCE = 10


class Courier:
    """A daemon calls `start` and `stop`; a command that is about to exit calls `drain`."""

    def __init__(
        self,
        database: Database,
        network: str,
        hooks: Mapping[str, HookSettings],
        base_url: str | None = None,
    ) -> None:
        self._database, self._network, self._hooks = database, network, list(hooks)
        self._routes = [Route(database, network, *hook, base_url) for hook in hooks.items()]
        self._bells = {name: threading.Event() for name in hooks}
        self._threads: list[threading.Thread] = []
        self._stopping, self._end = threading.Event(), Deadline()
        self._gathering_since: float | None = None
        self._poll = POLL
        self._found: Network | None = None

    def start(self, among: int = 1) -> None:
        """`among` is the number of networks. With many, each polls the outbox less often."""
        if self._threads:
            return
        self._poll = POLL * max(among / _POLLED_AT_ONCE, 1)
        stopping, end = self._stopping, self._end = threading.Event(), Deadline()
        jobs = [partial(self._serve, route, stopping, end) for route in self._routes]
        self._threads = _started([partial(self._keep_house, stopping), *jobs])

    def wake(self) -> None:
        """New alerts were committed. A hook that is backing off keeps to its own time."""
        for bell in self._bells.values():
            bell.set()

    def catching_up(self, active: bool) -> None:
        """While a backlog is ingested, hold alerts back. Then send the top ones and a summary."""
        if active == (self._gathering_since is not None):
            return
        if not active:
            self._gathering_since = None
            self.wake()
        else:
            self._gathering_since = time.monotonic()

    def stop(self) -> None:
        """What is on its way gets a moment to arrive. The rest stays in the outbox."""
        self._end.at = time.monotonic() + _STOP_GRACE
        self._stopping.set()
        self.wake()
        _join(self._threads, self._end.at + _WIND_DOWN)
        self._threads = []

    def drain(self, timeout: float) -> int:
        """Deliver what is due, for at most `timeout` seconds. Returns how many still wait."""
        end = Deadline.after(timeout)
        network = self._find_network() if self._hooks else None
        if network is None:
            return 0
        # On a thread, because SQLite makes it wait for whoever else is writing.
        _join(_started([partial(self._tidy_once, network)]), time.monotonic() + timeout / 4)
        threads = _started(partial(self._empty, route, network, end) for route in self._routes)
        try:
            _join(threads, end.at + _WIND_DOWN)
        finally:
            # After Ctrl-C, no command is left running.
            end.at = 0
            _join(threads, time.monotonic() + _WIND_DOWN)
        with self._database.reading() as connection:
            counts = deliveries.tally(connection, network.id)
        return sum(counts[name]["pending"] for name in self._hooks if name in counts)

    def _serve(self, route: Route, stopping: threading.Event, end: Deadline) -> None:
        bell, failures, released = self._bells[route.name], 0, 0.0
        while not stopping.is_set():
            bell.clear()
            now, since = time.monotonic(), self._gathering_since
            gathering = since is not None and now < max(since, released) + LONGEST_GATHERING
            try:
                network = self._find_network()
                result = route.round(network, end, feed_only=gathering) if network else "done"
            except Exception as error:
                self._complain(error, route.name)
                result = "failed"
            if result == "failed":
                failures += 1
                stopping.wait(backoff(failures))
                continue
            if result == "done":
                failures, released = 0, released if gathering else now
            bell.wait(self._poll)

    def _empty(self, route: Route, network: Network, end: Deadline) -> None:
        """A hiccup is worth another try, but a dead hook must not keep a command waiting."""
        patience, failures = Deadline.after(_DRAIN_RETRIES_WITHIN), 0
        while not end.passed:
            try:
                result = route.round(network, end)
            except Exception as error:
                self._complain(error, route.name)
                return
            failures += result == "failed"
            wait = backoff(failures) if result == "failed" else POLL / 10
            hopeless = result != "busy" and time.monotonic() + wait > min(patience.at, end.at)
            if result == "done" or hopeless:
                return
            time.sleep(wait)

    def _keep_house(self, stopping: threading.Event) -> None:
        registered, next_tidy, failures = False, Deadline(0), 0
        while not stopping.is_set():
            try:
                if network := self._find_network():
                    if not registered:
                        with self._database.writing() as connection:
                            deliveries.register(connection, network.id, self._hooks)
                        registered = True
                    tidy = next_tidy.passed
                    self._upkeep(network, tidy=tidy)
                    next_tidy = Deadline.after(_TIDY_EVERY) if tidy else next_tidy
                failures = 0
            except Exception as error:
                self._complain(error)
                failures += 1
            stopping.wait(backoff(failures) if failures else self._poll)

    def _tidy_once(self, network: Network) -> None:
        try:
            self._upkeep(network, tidy=True)
        except DynacdError as error:
            self._complain(error)

    def _upkeep(self, network: Network, *, tidy: bool) -> None:
        now = datetime.now(UTC)
        with self._database.reading() as connection:
            expired = silences.any_expired(connection, network.id, now)
        if expired:
            with self._database.writing() as connection:
                silences.release(connection, network.id, self._hooks, now)
        if tidy:
            with self._database.writing() as connection:
                deliveries.tidy(connection, network.id, now)

    def _find_network(self) -> Network | None:
        """None until it has been created."""
        self._found = self._found or networks.find(self._database, self._network)
        return self._found

    def _complain(self, error: Exception, hook: str | None = None) -> None:
        extra = {"action": "outbox_unavailable", "network": self._network, "hook": hook}
        bug = not isinstance(error, DynacdError)
        log.warning("the outbox cannot be used: %s", error, exc_info=bug, extra=extra)


def backoff(failures: int) -> float:
    """Doubles with each failure. The jitter keeps many senders from returning all at once."""
    longest = min(FIRST_BACKOFF * 2.0 ** min(failures - 1, 30), LONGEST_BACKOFF)
    return longest * random.uniform(0.5, 1)


def _started(jobs: Iterable[Callable[[], None]]) -> list[threading.Thread]:
    threads = [threading.Thread(target=job, name="courier", daemon=True) for job in jobs]
    for thread in threads:
        thread.start()
    return threads


def _join(threads: Iterable[threading.Thread], until: float) -> None:
    for thread in threads:
        thread.join(max(until - time.monotonic(), 0))
