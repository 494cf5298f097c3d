"""What a short log costs while its period is open: python benchmarks/early_cost.py

A generated network's next day arrives in logs of 10,000 rows, with times and weights. Each is
ingested into SQLite, judged and stored. The network is that of `speed`.
"""

import argparse
import statistics
import tempfile
import time
from datetime import UTC, datetime, timedelta

import numpy as np
from speed.common import K, snapshots

from dynacd_stream import Monitor, Snapshot
from dynacd_stream.core.keys import edge_ends
from dynacd_stream.core.memory import keep_freed_memory

FIRST_DAY = datetime(2025, 3, 1, tzinfo=UTC)


def log_of(day, edges, rng, *, partial):
    start = FIRST_DAY + timedelta(day)
    nodes, ends = np.unique(np.concatenate(edge_ends(edges)), return_inverse=True)
    return Snapshot(
        f"{start:%F}",
        [f"n{node}" for node in nodes.tolist()],
        *ends.astype(np.int32).reshape(2, -1),
        start,
        period="1d",
        partial=partial,
        weight=rng.lognormal(8, 0.5, len(edges)).round(),
        seconds=int(start.timestamp()) + rng.integers(86_400, size=len(edges)),
    )


def timed(monitor, log):
    """Seconds by the wall clock, and of CPU time."""
    wall, cpu = time.perf_counter(), time.process_time()
    monitor.ingest(log)
    return time.perf_counter() - wall, time.process_time() - cpu


def show(name, times):
    wall, cpu = map(statistics.median, zip(*times, strict=True))
    print(f"{name:28}{wall:8.2f} s{cpu:8.2f} CPU s", flush=True)


def main():
    keep_freed_memory()  # As the daemon does.
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=100_000)
    parser.add_argument("--days", type=int, default=14, help="closed days before the open one")
    parser.add_argument("--rows", type=int, default=10_000, help="in each log")
    arguments, rng = parser.parse_args(), np.random.default_rng(0)
    *closed, today = snapshots(arguments.nodes, arguments.days + 1)
    with (
        tempfile.TemporaryDirectory() as folder,
        Monitor(f"sqlite:///{folder}/db", n_communities=K) as monitor,
    ):
        days = [timed(monitor, log_of(*each, rng, partial=False)) for each in enumerate(closed)]
        show(f"a whole day of {len(today):,} rows", days[-3:])
        monitor.tend()
        parts = np.array_split(rng.permutation(today), len(today) // arguments.rows)
        logs = [timed(monitor, log_of(len(closed), each, rng, partial=True)) for each in parts]
        show("its first five logs", logs[:5])
        show("its last five logs", logs[-5:])


if __name__ == "__main__":
    main()
