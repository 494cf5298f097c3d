"""How kernels are compiled."""

import tempfile
from collections.abc import Callable
from functools import cache
from typing import ParamSpec, TypeVar, cast

import numba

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


def kernel(function: Callable[P, T]) -> Callable[P, T]:
    """Compile on first use, and cache on disk wherever that is allowed."""
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        # The install and the home are both read-only, and NUMBA_CACHE_DIR names nothing usable.
        numba.config.CACHE_DIR = _scratch_cache().name
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    return cast(Callable[P, T], compiled)


def inlined(function: Callable[P, T]) -> Callable[P, T]:
    """A helper that is compiled into the kernels that call it."""
    return cast(Callable[P, T], numba.njit(forceinline=True, **_OPTIONS)(function))


@cache
def _scratch_cache() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="dynacd-kernels-")
