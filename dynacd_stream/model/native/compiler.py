"""How kernels are compiled, and run on shards side by side."""

import os
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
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
_WORK_WORTH_A_THREAD, _WORK_WORTH_A_SIDE_TASK = 10_000, 100_000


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


def shard_count(work: int) -> int:
    """One thread runs the same two shards as two threads do, so both add up the same sums."""
    return (
        1 if work < _WORK_WORTH_A_THREAD else max(2, min(_threads(), work // _WORK_WORTH_A_THREAD))
    )


def even_bounds(size: int, shards: int) -> list[int]:
    return [size * shard // shards for shard in range(shards + 1)]


def run_shards(task: Callable[[int, int, int], T], bounds: list[int]) -> list[T]:
    """Call `task(shard, first, end)` for each stretch between bounds; results come in order."""
    calls = [(shard, first, end) for shard, (first, end) in enumerate(pairwise(bounds))]
    if len(calls) == 1 or _threads() == 1:
        return [task(*call) for call in calls]
    if len(calls) > _threads():
        return list(_pool(os.getpid()).map(task, *zip(*calls, strict=True)))
    others = [_pool(os.getpid()).submit(task, *call) for call in calls[1:]]
    return [task(*calls[0]), *(future.result() for future in others)]


@contextmanager
def meanwhile(task: Callable[[], T], work: int) -> Iterator[Callable[[], T]]:
    """Run a long task beside the block, and a short one when its result is asked for."""
    if work < _WORK_WORTH_A_SIDE_TASK or _threads() == 1:
        yield task
        return
    with ThreadPoolExecutor(1, thread_name_prefix="dynacd-side") as side:
        yield side.submit(task).result


def _threads() -> int:
    return int(numba.config.NUMBA_NUM_THREADS)


@cache
def _pool(_process: int) -> ThreadPoolExecutor:
    """One pool for each process, as threads do not survive a fork."""
    return ThreadPoolExecutor(_threads(), thread_name_prefix="dynacd-shard")
