"""Make the allocators reuse large arrays' memory, in processes that are ours to tune."""

import ctypes
import os
import platform

# The numbers of mallopt(3).
_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8


def keep_freed_memory() -> None:
    """Call it before any thread starts, and before Polars is imported.

    glibc gives each large array back to the system when it is freed, and the next one has to be
    faulted in and zeroed. On a large network that is a tenth of the time, or more.
    """
    # Polars has its own allocator, which would wait only half a second.
    os.environ.setdefault("_RJEM_MALLOC_CONF", "dirty_decay_ms:10000")
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        # Only the main arena can hold large arrays.
        for setting, value in ((_ARENA_MAX, 1), (_MMAP_MAX, 0), (_TRIM_THRESHOLD, -1)):
            mallopt(setting, value)


def release_freed_memory() -> None:
    """After a peak that will not soon come again."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
