"""One network's loop, in a thread of its own, so that its trouble stays its own."""

import threading
import time
from collections.abc import Iterator
from copy import copy
from typing import Literal

from dynacd_stream.core.errors import ClusterError, DynacdError, StoreError
from dynacd_stream.core.log import Log
from dynacd_stream.hooks.courier import Courier
from dynacd_stream.monitor import Monitor, pulling
from dynacd_stream.service.ingestion import Ingestion
from dynacd_stream.service.metrics import Metrics
from dynacd_stream.service.watcher import Watcher
from dynacd_stream.settings import ReadOptions
from dynacd_stream.sources.base import Source
from dynacd_stream.sources.inbox import Inbox
from dynacd_stream.sources.inbox_folder import InboxFolder
from dynacd_stream.sources.opening import pulled_source

WorkerState = Literal["starting", "serving", "standby", "failing"]

# Longer than reading the largest dump, compiling the kernels, or waiting for SQLite.
STALL_SECONDS = 300
_POLL_SECONDS = 0.25
# A survey also checks the network's cluster, whose failure readiness should show soon.
_SURVEY_SECONDS, _SURVEY_SECONDS_WITH_A_CLUSTER = 15, 3
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.5, 15
_DRAIN_SECONDS = 30
_OF_THE_SOURCES = ("inbox", "settle", "pull", "query", "since", "poll", "grace")


class StoppingError(StoreError):
    """Abandons the change in hand, because the daemon is stopping."""


class Worker:
    """With `once`, it ends when no dump is left or the store fails. `among` counts the workers.

    Attributes:
        wanted: Whether it should serve the network, or leave it to another daemon.
        owns: Whether it held the network's owner lock, when it last asked.
        cluster_error: While it is failing because of a cluster, why.
    """

    def __init__(
        self,
        monitor: Monitor,
        metrics: Metrics,
        base_url: str | None,
        *,
        once: bool,
        among: int = 1,
    ) -> None:
        self.monitor, self.wanted, self.owns = monitor, True, False
        self.state: WorkerState = "starting"
        self.cluster_error: ClusterError | None = None
        self.ingestion = Ingestion(monitor, metrics, self._on_change)
        self.thread = threading.Thread(target=self._run, name=monitor.network, daemon=True)
        self._metrics, self._base_url, self._once = metrics, base_url, once
        self._log, self._stopping = Log(network=monitor.network), threading.Event()
        self._courier: Courier | None = None
        self._among = among
        self._in_force, self._watchers = monitor.settings, list[Watcher]()
        self._loaded = self._changed = self._awaits_parts = False
        self._survey_at, self._last_beat = 0.0, time.monotonic()
        monitor.on_stage = lambda stage: self._beat()

    @property
    def is_stalled(self) -> bool:
        return time.monotonic() - self._last_beat > STALL_SECONDS

    @property
    def had_trouble(self) -> bool:
        has_refused = any(watcher.refused for watcher in self._watchers)
        return self.state == "failing" or has_refused or self.ingestion.has_failed

    @property
    def source_error(self) -> str | None:
        return next((watcher.error for watcher in self._watchers if watcher.error), None)

    def stop(self) -> None:
        self._stopping.set()

    def _run(self) -> None:
        pause, failures = _FIRST_PAUSE_SECONDS, 0
        while not self._stopping.is_set():
            try:
                self._beat()
                is_busy = self._step()
            except StoppingError:
                break
            except Exception as error:
                self._report(error, pause)
                failures += 1
                if self._once and (isinstance(error, DynacdError | OSError) or failures > 3):
                    break
                self._stopping.wait(pause)
                pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
                continue
            pause, failures = _FIRST_PAUSE_SECONDS, 0
            if self._once and not is_busy and not self._is_awaiting_files():
                break
            self._stopping.wait(0 if is_busy else _POLL_SECONDS)
        self._finish()

    def _step(self) -> bool:
        """Whether there was a file to take."""
        self._follow_settings()
        if not self._acquire_lease():
            if self.state != "standby":
                self._release()
                self._enter("standby", "another daemon serves this network")
            return False
        if not self._loaded:
            self._take_over()
        if self.state != "failing":
            self._enter_serving()
        is_busy = self._take_from_each()
        if not is_busy:
            # Asking the store each time would keep a daemon with many networks busy.
            if (self._changed or self._awaits_parts) and not self._is_awaiting_files():
                finished = {label for w in self._watchers for label in w.source.finished}
                self.ingestion.complete(finished, or_overdue=not self.source_error)
            self._catch_up(False)
            self.monitor.tend()
        if time.monotonic() >= self._survey_at or (self._changed and not is_busy):
            self._survey()
        self._enter_serving()
        return is_busy

    def _take_from_each(self) -> bool:
        is_busy = False
        for watcher in self._watchers:
            is_busy |= watcher.take_next(on_backlog=lambda: self._catch_up(True))
            if isinstance(inbox := watcher.source, Inbox):
                waiting, unmovable = inbox.waiting, inbox.folder.unmovable
                self._set(inbox_waiting_files=waiting, inbox_unmovable_files=unmovable)
        return is_busy

    def _follow_settings(self) -> None:
        """A reload gives the monitor new settings at once. Sources and hooks get them here."""
        old, new = self._in_force, self.monitor.settings
        if new is old:
            return
        self._in_force, self._survey_at = new, 0.0
        names = *_OF_THE_SOURCES, *ReadOptions.model_fields
        if any(getattr(new, name) != getattr(old, name) for name in names):
            self._watchers, self._loaded = [], False
        if new.hooks != old.hooks:
            self._stop_courier()
            self._loaded = False

    def _sources(self) -> Iterator[Source]:
        settings = self._in_force
        if settings.inbox:
            settle, options = settings.settle.total_seconds(), settings.reading
            yield Inbox(InboxFolder(settings.inbox, settle, options, self._log), options, self._log)
        if pulled := pulled_source(settings):
            pulling.resume(self.monitor, pulled)
            yield pulled

    def _watcher_of(self, source: Source) -> Watcher:
        source.on_wait = self._beat
        return Watcher(source, self.ingestion, once=self._once)

    def _acquire_lease(self) -> bool:
        """Take or confirm the owner lock. If the store fails, record that the lock is lost."""
        owns = False
        try:
            owns = self.wanted and self.monitor.own()
        finally:
            self.owns = owns
            self._set(owner=owns)
        return owns

    def _take_over(self) -> None:
        monitor = self.monitor
        if self._courier is None:
            hooks = monitor.settings.hooks
            courier = Courier(monitor.database, monitor.network, hooks, self._base_url)
            if not self._once:
                courier.start(self._among)
            self._courier = courier
        monitor.prepare()
        self._watchers = self._watchers or list(map(self._watcher_of, self._sources()))
        self._loaded, self._awaits_parts, self._survey_at = True, True, 0.0

    def _stop_courier(self) -> None:
        courier, self._courier = self._courier, None
        if courier is not None:
            courier.stop()

    def _release(self) -> None:
        self._stop_courier()
        self.monitor.disown()
        self.owns = self._loaded = False
        if not self._once:
            self._watchers = []  # Another daemon may take their dumps meanwhile.
        self._set(owner=0, inbox_waiting_files=0, inbox_unmovable_files=0)
        self._metrics.hide_store(self.monitor.network)

    def _finish(self) -> None:
        if self._once and self._courier is not None and not self._stopping.is_set():
            try:
                if self.state == "serving":
                    self.ingestion.check_quiet()
                self._catch_up(False)
                self._courier.drain(_DRAIN_SECONDS)
            except DynacdError as error:
                self._report(error, 0)
        self._release()

    def _survey(self) -> None:
        """Look at the store: has the feed gone quiet, and what should the metrics show?"""
        if not (self._is_awaiting_files() or self.source_error):
            self.ingestion.check_quiet()
        self._changed, self._survey_at = False, time.monotonic() + self._survey_seconds()
        self._awaits_parts = self.ingestion.awaited() is not None
        self._metrics.show_store(self.monitor.status(), self.monitor.settings.hooks)

    def _survey_seconds(self) -> float:
        settings = self.monitor.settings
        seconds = _SURVEY_SECONDS_WITH_A_CLUSTER if settings.scheduler else _SURVEY_SECONDS
        if isinstance(settings.quiet_after, str):
            return seconds
        return min(seconds, settings.quiet_after.total_seconds() / 4)

    def _is_awaiting_files(self) -> bool:
        return self.owns and any(w.source.waiting and not w.error for w in self._watchers)

    def _catch_up(self, active: bool) -> None:
        if self._courier is not None:
            self._courier.catching_up(active)

    def _on_change(self) -> None:
        self._changed = True
        if courier := self._courier:
            courier.wake()

    def _beat(self) -> None:
        if self._stopping.is_set():
            raise StoppingError("the daemon is stopping, and this snapshot was not stored")
        self._last_beat = time.monotonic()
        self._set(last_progress_timestamp_seconds=time.time())

    def _enter_serving(self) -> None:
        if self.source_error:
            self.state, self.cluster_error = "failing", None
            self._set(failing=1)
            return
        names = " and ".join(watcher.source.name for watcher in self._watchers)
        self._enter("serving", f"watching {names}" if names else "serving, with no inbox")

    def _enter(self, state: WorkerState, message: str) -> None:
        if state != self.state:
            self._log.info(f"network_{state}", message)
            self._set(failing=0)
            self.state = state

    def _report(self, error: Exception, pause: float) -> None:
        # A copy has no traceback, whose frames would keep the failed change in memory.
        self.cluster_error = copy(error) if isinstance(error, ClusterError) else None
        # It counts as failing until a survey has shown that the store and the cluster work.
        self.state, self._survey_at = "failing", 0.0
        self._set(failing=1)
        self._catch_up(False)
        again = "" if self._once else f"; trying again in {pause:g} s"
        if isinstance(error, ClusterError):
            cause = "cluster"
            self._log.error("cluster_failed", f"{error}{again}")
        elif isinstance(error, DynacdError):
            cause = "store"
            self._log.error("store_failed", f"{error}{again}")
        elif isinstance(error, OSError) and error.filename:
            cause = "inbox"
            self._log.error("inbox_failed", f"{error.filename}: {error.strerror}{again}")
        else:
            cause = "unexpected"
            self._log.bug(error)
        self._metrics.count("errors", self.monitor.network, cause)

    def _set(self, **gauges: float) -> None:
        self._metrics.set(self.monitor.network, **gauges)
