"""Notice a file that kills the process, as one can by exhausting memory."""

import json
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from dynacd_stream.sources.filed import write_anew
from dynacd_stream.sources.inbox_folder import Dump

MARKER = ".dynacd-attempts"
# A kill from outside looks the same, so only a long run of deaths is blamed on the file.
FEWEST_DEATHS = 5
LEAST_SECONDS = 600

# Files that have crashed before run one at a time, so that a crash is blamed on the right one.
_ALONE = threading.Lock()


def why_give_up(dump: Dump) -> str | None:
    deaths, since = _recorded(dump)
    if deaths < FEWEST_DEATHS or time.time() - since < LEAST_SECONDS:
        return None
    return (
        f"{dump.path}: the daemon died {deaths} times in a row while it was working on this file. "
        "It may have run out of memory"
    )


@contextmanager
def attempt(dump: Dump, on_wait: Callable[[], None]) -> Iterator[None]:
    """Write a marker to the inbox, and remove it afterwards. It stays if the process dies."""
    deaths, since = _recorded(dump)
    marker = dump.path.with_name(MARKER)
    while deaths and not _ALONE.acquire(timeout=0.2):
        on_wait()
    try:
        with suppress(OSError):
            write_anew(marker, json.dumps([_identity(dump), deaths + 1, since]))
        yield
    finally:
        with suppress(OSError):
            marker.unlink()
        if deaths:
            _ALONE.release()


@contextmanager
def glance(dump: Dump, on_wait: Callable[[], None]) -> Iterator[None]:
    """Like `attempt`, for a trial read. It restores the marker, which keeps the crash count."""
    marker, before = dump.path.with_name(MARKER), None
    with suppress(OSError, ValueError):
        before = marker.read_text() if marker.is_file() else None
    with attempt(dump, on_wait):
        yield
    if before:
        with suppress(OSError):
            write_anew(marker, before)


def _recorded(dump: Dump) -> tuple[int, float]:
    marker = dump.path.with_name(MARKER)
    with suppress(OSError, ValueError, TypeError):
        if marker.is_file():
            identity, deaths, since = json.loads(marker.read_bytes())
            if identity == _identity(dump):
                return int(deaths), float(since)
    return 0, time.time()


def _identity(dump: Dump) -> list[object]:
    return [dump.path.name, dump.version.size, dump.version.modified]
