"""One network in one store. NumPy is imported only when needed, so that listings start quickly."""

import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from itertools import chain
from operator import methodcaller
from os import PathLike
from typing import TYPE_CHECKING, Any, Self, TypeVar, overload

import sqlalchemy as sa

from dynacd_stream.cluster.recovery import on_whole_shards
from dynacd_stream.core.alert import Alert, PairOrder
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.frames import AsFrame, Listing, listing
from dynacd_stream.core.memory import release_freed_memory
from dynacd_stream.monitor import alerting, health
from dynacd_stream.monitor.labelling import labels_in_force
from dynacd_stream.monitor.loaded import Loaded
from dynacd_stream.monitor.outcome import Outcome, Refusal
from dynacd_stream.monitor.searching import node_named
from dynacd_stream.settings import DEFAULT_DB, NetworkSettings, validated
from dynacd_stream.store import alerts, migrate, networks, snapshots
from dynacd_stream.store.database import Database
from dynacd_stream.store.locks import NetworkLocks

if TYPE_CHECKING:
    from dynacd_stream.core.snapshot import Snapshot
    from dynacd_stream.explanation.fitted import FittedNetwork
    from dynacd_stream.explanation.node import NodeExplanation
    from dynacd_stream.explanation.pair import Explanation
    from dynacd_stream.monitor.checkpoint import Checkpoint
    from dynacd_stream.monitor.sources import Input
    from dynacd_stream.monitor.writer import Writer

T = TypeVar("T")


class Monitor:
    """Stores snapshots, keeps the model fitted to them, and raises alerts. Safe across threads.

    Settings are given by name, as in the TOML file: `Monitor(url, threshold=0.8, period="1d")`.

    Attributes:
        on_stage: Called with each stage's name, and at each EM iteration. If it raises, the current
            change is rolled back.
        on_failure: If set, a snapshot that hits a bug is held or refused, so that later ones can
            follow. This is then called with what was done and the error, which is not raised.
    """

    def __init__(
        self,
        url: str | PathLike[str] = DEFAULT_DB,
        network: str = "default",
        settings: NetworkSettings | None = None,
        **options: Any,
    ) -> None:
        networks.check_name(network)
        self.network = network
        set_names = settings.model_fields_set if settings else ()
        given = {name: getattr(settings, name) for name in set_names}
        self.settings = validated(NetworkSettings, given | options)
        self.database = Database(str(url))
        self.on_stage: Callable[[str], None] = lambda stage: None
        self.on_failure: Callable[[str, BaseException], None] | None = None
        self._loaded = Loaded(network, lambda: self.on_stage("count"))
        self._locks: NetworkLocks | None = None
        self._writing = threading.RLock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.disown()
        self._loaded.close()
        self.database.close()

    def ingest(
        self,
        source: "Input",
        *,
        label: str | None = None,
        replace: bool = False,
        backfill: bool = False,
    ) -> list[Outcome]:
        """Store and apply snapshots, each in its own transaction. Creates the store if need be.

        `source` is a file, a folder, a stream, or anything that `DynACD.fit` takes as one snapshot
        or as several. With `backfill`, all are loaded at once, and nobody is notified.
        """
        from dynacd_stream.monitor.sources import snapshots_in, to_replace

        incoming = snapshots_in(source, self.settings.reading, label)
        if backfill:
            with self._locked(create=True) as locks, self._writer(locks) as writer:
                return writer.backfill(chain.from_iterable(incoming), replace=replace)
        outcomes: list[Outcome] = []
        for batch in incoming:
            replacing = to_replace(batch, outcomes) if replace else ()
            for result in self.take(batch, replacing=replacing):
                if isinstance(result, Refusal):
                    raise result.error
                outcomes.append(result)
        return outcomes

    def take(
        self, batch: Sequence["Snapshot"], *, replacing: Collection[str] = (), patient: bool = False
    ) -> Iterator[Outcome | Refusal]:
        """Ingest the snapshots of one batch of files, and yield each result once it is committed.

        With `patient`, the newest snapshot stays open for more parts until `complete` is called.
        """
        while batch:
            results: list[Outcome | Refusal] = self._change(
                methodcaller("ingest", batch, replacing=replacing, patient=patient)
            )
            batch = batch[len(results) :]
            yield from results

    def complete(self, label: str) -> Outcome:
        """Check and apply a snapshot that is waiting for more parts."""
        return self._change(lambda writer: writer.complete(label))

    def report_refusal(self, label: str, cause: str) -> list[Alert]:
        """Raise a feed alert for a refused dump. Several in a row raise only one."""
        with self.writing() as (connection, network):
            return health.report_refusal(connection, network, self.settings, label, cause)

    def tend(self) -> None:
        """Compare the fit with one from scratch (the cold check), if that is due.

        Call this when idle. Otherwise the next change does it first, with the same results.
        """
        current = self._loaded.checkpoint
        if current and current.state.progress.is_check_due:
            with self._locked(create=False) as locks:
                on_whole_shards(lambda: self._run_due_cold_check(locks), self._loaded.forget)

    def deliver(self, timeout: float = 30) -> int:
        """Send the hooks what is queued for them. Returns how many messages are left for later."""
        from dynacd_stream.hooks.courier import Courier

        return Courier(self.database, self.network, self.settings.hooks).drain(timeout)

    def accept(self, label: str) -> Outcome:
        """Apply a held or retracted snapshot, or close an open period."""
        return self._change(lambda writer: writer.accept(label), amending=True)

    def retract(self, label: str) -> Outcome:
        """Take a snapshot out of the history. It stays stored, and `accept` brings it back."""
        return self._change(lambda writer: writer.retract(label), amending=True)

    def refit(self, *, cold: bool = False, rescore: bool = False) -> None:
        self._change(lambda writer: writer.refit(cold=cold, rescore=rescore), amending=True)

    def prune(self, keep: int = 0) -> dict[str, int]:
        """Delete what is older than both the window and the newest `keep` snapshots."""
        from dynacd_stream.monitor.upkeep import prune

        with self._locked(create=False) as locks, locks.transaction() as connection:
            return prune(connection, networks.get(connection, self.network), keep)

    def check(self) -> list[str]:
        """Recount from the snapshots and compare. Returns what is wrong, if anything."""
        from dynacd_stream.monitor.upkeep import check

        with self.reading() as (connection, network):
            return check(connection, network, self._loaded.home(self.settings.scheduler))

    def check_quiet(self) -> list[Alert]:
        """Raise a feed alert, once, if dumps have stopped coming."""
        with self.reading() as (connection, network):
            entries = snapshots.entries(connection, network.id)
        alert = health.quiet_alert(network, entries, self.settings, datetime.now(UTC))
        if alert is None:
            return []
        with self._locked(create=False) as locks, locks.transaction() as connection:
            # A dump may have arrived while we waited for the lock.
            if networks.get(connection, self.network).revision != network.revision:
                return []
            return alerting.publish(connection, network, self.settings, [(alert, None)])

    def status(self) -> dict[str, Any]:
        with self.reading() as (connection, network):
            return health.status(connection, network, self.settings, datetime.now(UTC))

    def snapshots(
        self, *, retracted: bool = False, as_frame: AsFrame = False
    ) -> Listing[dict[str, Any]]:
        with self.reading() as (connection, network):
            rows = health.snapshot_rows(connection, network, retracted=retracted)
        return listing(rows, health.SNAPSHOT_COLUMNS, as_frame)

    def pairs(
        self,
        by: PairOrder = "q",
        *,
        node: str | None = None,
        limit: int | None = None,
        as_frame: AsFrame = False,
    ) -> Listing[dict[str, Any]]:
        """The stored scores, highest first."""
        from dynacd_stream.store import pairs

        node = node and self.node_named(node)
        with self.reading() as (connection, network):
            rows = pairs.listing(connection, network.id, by, node, limit)
            return listing(rows, pairs.COLUMNS, as_frame)

    def alerts(
        self, *, limit: int | None = None, as_frame: AsFrame = False, **filters: str | None
    ) -> Listing[Alert]:
        """Newest first. Filter by `state`, `kind`, `node`, `snapshot`, `priority` or `parent`."""
        if node := filters.get("node"):
            filters["node"] = self.node_named(node)
        with self.reading() as (connection, network):
            found = list(alerts.listing(connection, network, alerts.Filter(**filters), limit))
        if not as_frame:
            return found
        rows = (
            a.to_dict() | {"raised_at": a.raised_at, "resolved_at": a.resolved_at} for a in found
        )
        return listing(rows, Alert._fields, as_frame)

    def nodes(
        self, *, limit: int | None = None, offset: int = 0, as_frame: AsFrame = False
    ) -> Listing[dict[str, Any]]:
        """The nodes as of the newest closed snapshot, highest score first."""
        from dynacd_stream.explanation.node import COLUMNS, node_rows

        current = self._fitted_checkpoint()
        return listing(node_rows(current.fitted, current.memory, limit, offset), COLUMNS, as_frame)

    @overload
    def explain(self, first: str) -> "NodeExplanation": ...

    @overload
    def explain(self, first: str, second: str) -> "Explanation": ...

    def explain(self, first: str, second: str | None = None) -> "Explanation | NodeExplanation":
        """Score one pair afresh, and say why; or explain one node."""
        from dynacd_stream.explanation.node import explain_node
        from dynacd_stream.explanation.pair import explain

        table, first = labels_in_force(self.settings), self.node_named(first)
        if second is not None:
            return explain(self.fitted(), first, self.node_named(second), table)
        current = self._fitted_checkpoint()
        return explain_node(current.fitted, current.memory, first, table)

    def node_named(self, given: str) -> str:
        """The node of this name, or else the one that has it as its `name` label."""
        if not (table := labels_in_force(self.settings)):
            return given
        with self.reading() as (connection, network):
            return node_named(connection, network, given, table)

    def fitted(self) -> "FittedNetwork":
        """The current fit, an open period included."""
        preview = self._loaded.preview(self.database, self.settings.scheduler)
        return preview or self._fitted_checkpoint().fitted

    def prepare(self) -> None:
        """Load the state and the scoring kernels now, so that no page has to wait for them."""
        import numpy as np

        from dynacd_stream.core.keys import pack_pair

        current = self.checkpoint()
        if len(current.names) > 1:
            current.state.scorer.score(np.array([pack_pair(0, 1)]))

    def checkpoint(self) -> "Checkpoint":
        """The stored state, loaded again only if another process has changed it."""
        return self._loaded.current(self.database, self.settings.scheduler)

    @contextmanager
    def reading(self) -> Iterator[tuple[sa.Connection, networks.Network]]:
        """One consistent view of the store, for the queries in `dynacd_stream.store`."""
        with self.database.reading() as connection:
            yield connection, networks.get(connection, self.network)

    @contextmanager
    def writing(self) -> Iterator[tuple[sa.Connection, networks.Network]]:
        """One transaction under the writer lock, for data such as feed alerts and bookmarks."""
        with self._locked(create=True) as locks, locks.transaction() as connection:
            yield connection, networks.get(connection, self.network)

    def own(self) -> bool:
        """Take or confirm the lease of the network's daemon. False if another process has it."""
        with self._writing:
            return self._network_locks(create=True).acquire_lease()

    def disown(self) -> None:
        with self._writing:
            if self._locks is not None:
                self._locks.release_lease()
            self._loaded.forget()

    def _fitted_checkpoint(self) -> "Checkpoint":
        current = self.checkpoint()
        if current.state.model is None:
            raise InputError(f"network {self.network!r} has no applied snapshot yet")
        return current

    def _change(self, act: "Callable[[Writer], T]", *, amending: bool = False) -> T:
        with self._locked(create=not amending) as locks:

            def attempt() -> T:
                with self._writer(locks, amending=amending) as writer:
                    return act(writer)

            return on_whole_shards(attempt, self._loaded.forget)

    @contextmanager
    def _writer(self, locks: NetworkLocks, *, amending: bool = False) -> Iterator["Writer"]:
        from dynacd_stream.monitor.writer import Writer

        self._loaded.follow_workers()
        self._run_due_cold_check(locks)
        current, settings = self.checkpoint(), self.settings
        if amending:
            # Default to the settings of the last write, so that an operator who corrects a
            # daemon's network need not repeat the daemon's flags.
            last_used = current.tuning.model_dump(exclude=settings.model_fields_set)
            settings = settings.model_copy(update=last_used)
        writer = Writer(self.database, locks, current, settings, self.on_stage, self.on_failure)
        yield writer
        self._loaded.checkpoint = writer.checkpoint

    def _run_due_cold_check(self, locks: NetworkLocks) -> None:
        from dynacd_stream.monitor.writer import Writer

        if (current := self.checkpoint()).state.progress.is_check_due:
            settings = self.settings.model_copy(update=current.tuning.model_dump())
            writer = Writer(self.database, locks, current, settings, self.on_stage, self.on_failure)
            writer.check_fit()
            self._loaded.checkpoint = writer.checkpoint
            release_freed_memory()

    @contextmanager
    def _locked(self, *, create: bool) -> Iterator[NetworkLocks]:
        with self._writing:
            locks = self._network_locks(create=create)
            with locks.writer(lambda: self.on_stage("wait")):
                yield locks

    def _network_locks(self, *, create: bool) -> NetworkLocks:
        if self._locks is None:
            if create:
                migrate.create_if_missing(self.database)
            with self.database.writing() as connection:
                find = networks.get_or_create if create else networks.get
                self._locks = NetworkLocks(self.database, find(connection, self.network).id)
        return self._locks
