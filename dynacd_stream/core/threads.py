"""Work on stretches of an array side by side. Kernels and NumPy release the interpreter's lock."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import TypeVar

from dynacd_stream.core.cpus import usable_cpus

T = TypeVar("T")

_WORK_WORTH_A_THREAD, _WORK_WORTH_A_SIDE_TASK = 25_000, 100_000
# NumPy's temporaries for this many rows stay in the cache.
_ROWS_AT_ONCE = 2**15


def shard_count(work: int) -> int:
    """One thread runs the same two shards as two threads do, so both add up the same sums."""
    return (
        1 if work < _WORK_WORTH_A_THREAD else max(2, min(_threads(), work // _WORK_WORTH_A_THREAD))
    )


def even_bounds(size: int, shards: int) -> list[int]:
    return [size * shard // shards for shard in range(shards + 1)]


def run_shards(task: Callable[[int, int, int], T], bounds: list[int]) -> list[T]:
    """Call `task(shard, first, end)` for each stretch between bounds; results come in order.

    A task must not call this again, as it would wait for the threads that it holds.
    """
    if len(bounds) == 2:
        return [task(0, *bounds)]
    calls = [(shard, first, end) for shard, (first, end) in enumerate(pairwise(bounds))]
    if _threads() == 1:
        return [task(*call) for call in calls]
    if len(calls) > _threads():
        return list(_pool(os.getpid()).map(task, *zip(*calls, strict=True)))
    others = [_pool(os.getpid()).submit(task, *call) for call in calls[1:]]
    return [task(*calls[0]), *(future.result() for future in others)]


def in_stretches(task: Callable[[int, int], T], size: int, work: int | None = None) -> list[T]:
    """Call `task(first, end)` for even stretches, one for each thread that the work is worth."""
    if (shards := shard_count(size if work is None else work)) == 1:
        return [task(0, size)]
    return run_shards(lambda _, first, end: task(first, end), even_bounds(size, shards))


def in_slices(task: Callable[[slice], object], size: int, width: int = 1) -> None:
    """For NumPy code that fills its result slice by slice, in any order."""
    step = max(_ROWS_AT_ONCE // width, 1)

    def stretch(first: int, end: int) -> None:
        for at in range(first, end, step):
            task(slice(at, min(at + step, end)))

    if size <= step:
        task(slice(0, size))
    else:
        in_stretches(stretch, size, work=size * width // 4)


def in_background(task: Callable[[], T], work: int) -> Callable[[], T]:
    """Returns a function that gives the result. A long task starts now, a short one on demand."""
    if work < _WORK_WORTH_A_SIDE_TASK or _threads() == 1:
        return task
    side = ThreadPoolExecutor(1, thread_name_prefix="dynacd-side")
    future = side.submit(task)
    side.shutdown(wait=False)
    return future.result


@cache
def _threads() -> int:
    """Numba's variable is read here, so that not every command has to import Numba."""
    if (asked := os.environ.get("NUMBA_NUM_THREADS", "")).isdecimal():
        return max(int(asked), 1)
    return usable_cpus()


@cache
def _pool(_process: int) -> ThreadPoolExecutor:
    """One pool for each process, as threads do not survive a fork."""
    return ThreadPoolExecutor(_threads(), thread_name_prefix="dynacd-shard")


def on_daemon_thread(call: Callable[[], T], name: str) -> Future[T]:
    """For a call that may hang. An executor's threads would keep the process from exiting."""
    future = Future[T]()

    def run() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name=name, daemon=True).start()
    return future
