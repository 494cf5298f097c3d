"""The daemon: starts a worker for each network and the HTTP server, and watches over them."""

import signal
import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import closing
from pathlib import Path

from pydantic import BaseModel

# Imported now, so that threads do not import them side by side on their first snapshots.
import dynacd_stream.monitor.sources
import dynacd_stream.monitor.writer  # noqa: F401
from dynacd_stream.core.errors import DynacdError, InputError, StoreError
from dynacd_stream.core.log import Log
from dynacd_stream.monitor import Monitor
from dynacd_stream.service import logs, systemd
from dynacd_stream.service.access import Address
from dynacd_stream.service.metrics import Metrics
from dynacd_stream.service.server import Server
from dynacd_stream.service.sharing import Sharing
from dynacd_stream.service.worker import Worker
from dynacd_stream.settings import NetworkSettings, ServiceSettings
from dynacd_stream.sources.inbox_folder import DONE, FAILED
from dynacd_stream.sources.opening import pulled_source
from dynacd_stream.store import migrate
from dynacd_stream.store.database import Database
from dynacd_stream.store.postgres import is_misconfigured

_TICK_SECONDS = 0.05
_WATCHDOG_SECONDS = 0.25
_SHARING_SECONDS = 0.5
_STOP_SECONDS = 8

Served = tuple[ServiceSettings, Mapping[str, NetworkSettings]]


class Daemon:
    """What is wrong with the settings is refused here, before anything starts."""

    def __init__(
        self, service: ServiceSettings, networks: Mapping[str, NetworkSettings], *, once: bool
    ) -> None:
        self._service, self._once, self._log = service, once, Log()
        self._token = service.token.get_secret_value().strip() if service.token else None
        self._stopping = threading.Event()
        self._threads: list[threading.Thread] = []
        url = service.db.get_secret_value()
        monitors = [Monitor(url, name, settings) for name, settings in networks.items()]
        self._database = monitors[0].database
        for monitor in monitors:
            monitor.database = self._database  # So that they share its connections.
        self._secrets = [*self._own_secrets(), *_secrets_of(networks)]
        logs.configure(service.log_format, self._secrets)
        self._server = None if once else self._bind()
        _prepare_inboxes(networks)
        _check_store(self._database)
        self._metrics = Metrics(networks)
        self._workers = {
            monitor.network: Worker(
                monitor, self._metrics, self._base_url(), once=once, among=len(monitors)
            )
            for monitor in monitors
        }

    @property
    def is_busy(self) -> bool:
        """After `run`: whether a thread is still in work that it cannot leave."""
        return any(thread.is_alive() for thread in self._threads)

    def run(self, signals: list[int], load: Callable[[], Served]) -> bool:
        """Returns whether all went well. Handlers add to `signals`; at SIGHUP, `load` is called."""
        try:
            self._start()
            return self._supervise(signals, load)
        finally:
            self._stop()

    def _reload(self, load: Callable[[], Served]) -> None:
        """All of the new settings, or none of them."""
        try:
            service, networks = load()
            kept = {name: w.monitor.settings for name, w in self._workers.items()}
            new = {name: networks.get(name, old) for name, old in kept.items()}
            secrets = _secrets_of(new)
            _prepare_inboxes(new)
        except DynacdError as error:
            self._log.error("reload_refused", f"{error}. The settings stay as they were")
            return
        # Old secrets stay masked in the log, as a delivery that uses one may still be running.
        self._secrets += secrets
        logs.configure(self._service.log_format, self._secrets)
        for name, worker in self._workers.items():
            worker.monitor.settings = new[name]
        changed = sorted({each for name in new for each in _differences(kept[name], new[name])})
        self._log.info("reloaded", f"changed: {', '.join(changed) or 'nothing'}")
        later = _differences(self._service, service)
        later += [f"network {name!r}" for name in sorted(networks.keys() ^ kept.keys())]
        if later:
            self._log.warning("restart_needed", f"only a restart changes {', '.join(later)}")

    def _own_secrets(self) -> list[str]:
        url = self._database.url
        passwords = [url.password or "", *url.normalized_query.get("password", ())]
        return [self._token or "", *passwords]

    def _bind(self) -> Server | None:
        if self._service.listen is None:
            return None
        address = Address.parse(self._service.listen)
        if not (address.is_loopback or self._token):
            raise InputError(
                f"listening on {address} needs a token, as other machines can reach it: "
                "set DYNACD_TOKEN, or listen on 127.0.0.1"
            )
        return Server(address)

    def _base_url(self) -> str | None:
        if self._service.public_url or not (self._server and self._server.address.is_specific):
            return self._service.public_url
        return f"http://{self._server.address}"

    def _start(self) -> None:
        self._threads = [worker.thread for worker in self._workers.values()]
        if not (self._once or self._database.is_sqlite):
            self._threads.append(threading.Thread(target=self._share, name="sharing", daemon=True))
        for thread in self._threads:
            thread.start()
        if self._server is not None:
            from dynacd_stream.service.app import make_app

            address = self._server.address
            app = make_app(self._workers, self._metrics, self._service, address, self._token)
            self._server.start(app)
            self._threads.append(self._server.thread)
            self._log.info("listening", f"on http://{address}", port=address.port)

    def _supervise(self, signals: list[int], load: Callable[[], Served]) -> bool:
        workers = self._workers.values()
        is_ready, stalled, next_report = False, set[str](), 0.0
        while True:
            while signals:
                if signals.pop() != signal.SIGHUP:
                    return True
                self._reload(load)
            ended = [thread.name for thread in self._threads if not thread.is_alive()]
            if self._once and len(ended) == len(self._threads):
                return not any(worker.had_trouble for worker in workers)
            if ended and not self._once:
                self._log.error("thread_ended", f"{', '.join(ended)} ended, so the daemon stops")
                return False
            if not is_ready and all(worker.state != "starting" for worker in workers):
                is_ready = True
                systemd.notify("READY=1")
                self._log.info("ready", f"{self._summary()}, in {self._database}")
            if time.monotonic() >= next_report:
                next_report = time.monotonic() + _WATCHDOG_SECONDS
                before, stalled = stalled, {n for n, w in self._workers.items() if w.is_stalled}
                for name in sorted(stalled - before):
                    self._log.error("network_stalled", "makes no progress", network=name)
                systemd.notify(f"STATUS={self._summary()}", *([] if stalled else ["WATCHDOG=1"]))
            time.sleep(_TICK_SECONDS)

    def _summary(self) -> str:
        states = Counter(worker.state for worker in self._workers.values())
        return ", ".join(f"{number} {state}" for state, number in sorted(states.items()))

    def _share(self) -> None:
        with closing(Sharing(self._database, self._workers)) as sharing:
            while not self._stopping.is_set():
                wanted = sharing.wanted([n for n, worker in self._workers.items() if worker.owns])
                for name, worker in self._workers.items():
                    worker.wanted = name in wanted
                self._stopping.wait(_SHARING_SECONDS)

    def _stop(self) -> None:
        systemd.notify("STOPPING=1")
        self._stopping.set()
        for worker in self._workers.values():
            worker.stop()
        if self._server is not None:
            self._server.stop()
        deadline = time.monotonic() + _STOP_SECONDS
        while self.is_busy and time.monotonic() < deadline:
            time.sleep(_TICK_SECONDS)
        if self.is_busy:
            self._log.warning("stopped", "unfinished work is dropped, and redone at the next start")
            return
        for worker in self._workers.values():
            worker.monitor.close()
        self._log.info("stopped", "cleanly")


def _differences(old: BaseModel, new: BaseModel) -> list[str]:
    """Names only, as values may be secret."""
    return [name for name, value in new if value != getattr(old, name)]


def _secrets_of(networks: Mapping[str, NetworkSettings]) -> list[str]:
    """This also refuses a `pull` that cannot work."""
    secrets: list[str] = []
    for settings in networks.values():
        # The address of a source is no secret, apart from the passwords in it.
        secrets += logs.secrets_in(dict(settings) | {"pull": None})
        secrets += source.secrets if (source := pulled_source(settings)) else []
    return secrets


def _prepare_inboxes(networks: Mapping[str, NetworkSettings]) -> None:
    """An inbox that cannot be made is left to its worker, unless no network has a usable one."""
    folders = {name: each.inbox.absolute() for name, each in networks.items() if each.inbox}
    failures = []
    for folder in folders.values():
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            cause = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
            failures.append(f"{folder} cannot be an inbox: {cause}")
    if failures and len(failures) == len(folders):
        raise InputError(failures[0])
    owners: dict[Path, str] = {}
    for name, folder in folders.items():
        for used in (folder, folder / DONE, folder / FAILED):
            other = owners.setdefault(used.resolve(), name)
            if other != name:
                raise InputError(f"networks {other!r} and {name!r} cannot share {used}")


def _check_store(database: Database) -> None:
    """Raise for a store that cannot work. A server that is only down is left to the workers."""
    try:
        migrate.create_if_missing(database)
    except StoreError as error:
        if database.is_sqlite or error.__cause__ is None or is_misconfigured(error.__cause__):
            raise
