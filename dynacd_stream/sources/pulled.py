"""What a bucket and a query share: bookmarks in the store, secrets, and slow calls."""

import hashlib
import time
from collections.abc import Callable, Iterable
from concurrent.futures import wait
from typing import TypeVar

from dynacd_stream.core.errors import SourceError
from dynacd_stream.core.text import blanked, clip, printable
from dynacd_stream.core.threads import on_daemon_thread
from dynacd_stream.settings import NetworkSettings
from dynacd_stream.sources.base import Source

Answer = TypeVar("Answer")

LONGEST_CALL_SECONDS = 3600
_LONGEST_CAUSE = 400


class PulledSource(Source):
    """A source that is only read, so the store has to remember how far it has come.

    Attributes:
        id: Names its bookmarks in the store. It stays the same when a password changes.
        unsaved: The bookmarks that have changed, for the caller to store. None deletes one.
        n_passed: How many of its `unit`s were passed over, as the store has them.
        why_empty: What to check if it gives nothing at all.
    """

    unit: str
    why_empty: str

    def __init__(
        self, name: str, settings: NetworkSettings, secrets: Iterable[str], *identity: object
    ) -> None:
        super().__init__(name)
        self.id = hashlib.sha256(repr((name, *identity)).encode()).hexdigest()[:16]
        self.secrets = list(secrets)
        self.unsaved: dict[str, str | None] = {}
        self.n_passed = 0
        self._settings, self._options = settings, settings.reading
        self._bookmarks: dict[str, str] = {}

    def resume(self, bookmarks: dict[str, str], stored: Callable[[], dict[str, bool]]) -> None:
        """Go on from these. `stored` gives each stored snapshot's label, and whether it is open."""
        self._bookmarks = bookmarks

    def seconds_to_wait(self) -> float:
        return self._settings.poll.total_seconds()

    def _mark(self, item: str, value: str | None) -> None:
        self.unsaved[item] = value
        if value is None:
            del self._bookmarks[item]
        else:
            self._bookmarks[item] = value

    def _failure(self, cause: object) -> SourceError:
        """Drivers may quote what they were given, so secrets are blanked however short."""
        text = blanked(" ".join(str(cause).split()), self.secrets)
        return SourceError(f"{self.name}: {clip(printable(text), _LONGEST_CAUSE)}")

    def _patiently(self, call: Callable[[], Answer]) -> Answer:
        """Call it in another thread, so that a slow server neither stalls nor blocks a stop."""
        self.on_wait()
        future, deadline = on_daemon_thread(call, "pull"), time.monotonic() + LONGEST_CALL_SECONDS
        while not wait([future], timeout=0.2).done:
            self.on_wait()
            if time.monotonic() > deadline:
                raise self._failure(f"no complete answer came in {LONGEST_CALL_SECONDS:,} s")
        return future.result()
