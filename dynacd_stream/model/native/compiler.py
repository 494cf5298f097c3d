"""How kernels are compiled."""

import logging
import tempfile
import time
from collections.abc import Callable
from functools import cache
from typing import Any, ParamSpec, TypeVar, cast

import numba
from numba.core import caching, event

P = ParamSpec("P")
T = TypeVar("T")

# Sums may be reordered so that they vectorise, but infinities keep their meaning: μ = 0 needs them.
# Reference counting is off, as threads would fight over the counts; so kernels never allocate.
_OPTIONS = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "_nrt": False,
}
_NOTICE = "Compiling for this processor, which can take half a minute. Later runs reuse the result."


class _Announcer(event.Listener):  # type: ignore[misc]
    """Says that kernels are being compiled, once for each spell of it."""

    _QUIET_SECONDS, _last_seen = 60, -float("inf")

    def on_start(self, started: Any) -> None:
        if not str(started.data["dispatcher"].py_func.__module__).startswith("dynacd_stream."):
            return
        if time.monotonic() > self._last_seen + self._QUIET_SECONDS:
            logging.getLogger("dynacd_stream").warning(_NOTICE, extra={"action": "compiling"})
        self._last_seen = time.monotonic()

    def on_end(self, _ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    def load_overload(self, *signature: Any) -> Any:
        try:
            return super().load_overload(*signature)
        except (AttributeError, ImportError):
            # An earlier release left it, and it names a class that has since been renamed.
            self.flush()
            return None


def kernel(function: Callable[P, T]) -> Callable[P, T]:
    """Compile on first use, and cache on disk wherever that is allowed."""
    compiled = numba.njit(**_OPTIONS)(function)
    try:
        compiled._cache = _Cache(function)
    except RuntimeError:
        # The install and the home are both read-only, and NUMBA_CACHE_DIR names nothing usable.
        numba.config.CACHE_DIR = _scratch_cache().name
        compiled._cache = _Cache(function)
    return cast(Callable[P, T], compiled)


def inlined(function: Callable[P, T]) -> Callable[P, T]:
    """A helper that is compiled into the kernels that call it."""
    return cast(Callable[P, T], numba.njit(forceinline=True, **_OPTIONS)(function))


@cache
def _scratch_cache() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="dynacd-kernels-")
