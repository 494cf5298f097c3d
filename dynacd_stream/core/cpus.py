"""How many processors this process can keep busy."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath


def usable_cpus(root: Path = Path("/")) -> int:
    """A container sees all of its host's cores, but is throttled if it goes over its quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = (_quota(folder) for folder in _control_groups(root))
    return min([cores or 1, *filter(None, quotas)])


def _control_groups(root: Path) -> Iterator[Path]:
    """The folder of this process's group, and those above it, whose quotas bind it too."""
    try:
        lines = (root / "proc/self/cgroup").read_text(errors="surrogateescape").splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        # Version 2 has one hierarchy, which names no controller.
        if not controllers or "cpu" in controllers.split(","):
            group = PurePosixPath(path.lstrip("/"))
            for each in (group, *group.parents):
                yield root / "sys/fs/cgroup" / ("cpu" if controllers else "") / each


def _quota(folder: Path) -> int | None:
    """In whole processors, rounded up. No quota is "max" in version 2, and -1 in version 1."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            quota, period = (int(word) for n in names for word in (folder / n).read_text().split())
            return math.ceil(quota / period) if quota > 0 else None
    return None
