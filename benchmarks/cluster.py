"""One network on a Dask cluster: python -m benchmarks.cluster [--data FOLDER] [PART...]

The scheduler and four workers are processes on loopback, so they share this machine's cores.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import polars as pl
import psutil

from benchmarks.speed.common import DYNACD, K, snapshots
from benchmarks.speed.iteration import seconds_an_iteration
from dynacd_stream import Monitor
from dynacd_stream.cluster.connection import Cluster
from dynacd_stream.cluster.shards import DaskShards
from dynacd_stream.core.keys import edge_ends
from dynacd_stream.model.em import Method, run_em
from dynacd_stream.model.history import count_history
from dynacd_stream.model.starts import fit_cold
from tests.dask_cluster import loopback_cluster

WORKERS = 4
CAP_GIGABYTES, CAPPED_NODES, CAPPED_SNAPSHOTS = 1.5, 50_000, 200


def streams(arguments):
    """The whole of each stream, with a worker killed in the middle of a fit half way through."""
    for folder in sorted((arguments.data / "streams").iterdir()):
        with tempfile.TemporaryDirectory() as scratch, loopback_cluster(WORKERS) as cluster:
            runs = [
                replay(f"{scratch}/{n}.db", sorted((folder / "dumps").iterdir()), each)
                for n, each in enumerate([None, cluster])
            ]
            assert len(cluster.workers) == WORKERS - 1
        (alerts, scores, seconds), (others, other_scores, other_seconds) = runs
        gap = max(np.abs(scores[pair] - other_scores[pair]).max() for pair in scores)
        same = "the same" if alerts == others else f"{len(alerts ^ others)} differ"
        times = f"{seconds:.0f} s against {other_seconds:.0f} s"
        yield folder.name, f"{len(alerts)} alerts, {same}; scores within {gap:.0e}; {times}"


def replay(url, dumps, cluster):
    started, iterations = time.perf_counter(), []

    def kill(stage):
        iterations.extend([stage] if stage == "fit" else [])
        if cluster and len(iterations) == 3 and len(cluster.workers) == WORKERS:
            cluster.kill_a_worker()

    with Monitor(url, scheduler=cluster and cluster.address) as monitor:
        monitor.ingest(dumps[: len(dumps) // 2])
        monitor.tend()
        monitor.on_stage = kill
        monitor.ingest(dumps[len(dumps) // 2 :])
        alerts = {(each.id, each.priority, each.state, each.reason) for each in monitor.alerts()}
        rows = monitor.pairs()
    scores = {(row["source"], row["target"]): np.array([row["q"], row["misfit"]]) for row in rows}
    return alerts, scores, time.perf_counter() - started


def overhead(_):
    with loopback_cluster(WORKERS, environment={"NUMBA_NUM_THREADS": "1"}) as cluster:
        connection = Cluster(cluster.address)
        for nodes, count in ((10_000, 30), (100_000, 30), (100_000, 150)):
            here = count_history(snapshots(nodes, count), nodes, directed=True)
            there = DaskShards.count(connection, snapshots(nodes, count), True)
            start = fit_cold(here, K, Method(max_iter=4)).parameters
            seconds = [seconds_an_iteration(each, start, 7) for each in (here, there)]
            moved = []
            count_bytes = Method(4, 0, on_iteration=lambda m=moved: m.append(loopback_bytes()))
            run_em(there, start, count_bytes)
            yield (
                f"{nodes:,} nodes, {here.n_spells:,} appearances",
                "an iteration {:.2f} s against {:.2f} s; ".format(*seconds)
                + f"{np.median(np.diff(moved)) / 1e6:,.0f} MB moved",
            )
        connection.close()


def loopback_bytes():
    return psutil.net_io_counters(pernic=True)["lo"].bytes_sent


class Cap(threading.Thread):
    """Kills a process whose resident memory goes over the cap, as a container's limit does."""

    def __init__(self, process):
        super().__init__(daemon=True)
        self.process, self.peak = process, 0
        self.start()

    def run(self):
        while self.process.poll() is None:
            status = Path(f"/proc/{self.process.pid}/status").read_text()
            if high := status.partition("VmHWM:")[2].split():
                self.peak = int(high[0]) * 1024 / 1e9
            if self.peak > CAP_GIGABYTES:
                self.process.kill()
            time.sleep(0.05)


def capped(_):
    """Each run restarts on a copy of one store, and takes two more dumps."""
    with tempfile.TemporaryDirectory() as scratch:
        dumps = [Path(scratch, f"{n}.parquet") for n in range(CAPPED_SNAPSHOTS + 2)]
        for dump, edges in zip(dumps, snapshots(CAPPED_NODES, len(dumps)), strict=True):
            ends = dict(zip(["source", "target"], edge_ends(edges), strict=True))
            pl.DataFrame(ends).write_parquet(dump)

        def ingest(store, *words):
            command = [DYNACD, "--db", f"{scratch}/{store}", "ingest", "-k", K, *words]
            cap = Cap(subprocess.Popen(list(map(str, command)), stderr=subprocess.PIPE, text=True))
            started, said = time.perf_counter(), cap.process.stderr.read()
            ending = "done" if cap.process.wait() == 0 else "killed"
            assert ending == "done" or cap.peak > CAP_GIGABYTES, said
            return f"{ending} after {time.perf_counter() - started:.0f} s, at {cap.peak:.2f} GB"

        with loopback_cluster(WORKERS, environment={"NUMBA_NUM_THREADS": "1"}) as cluster:
            caps = [Cap(each) for each in (cluster.scheduler, *cluster.workers)]
            there = ["--scheduler", cluster.address]
            yield "Coordinator, backfill", ingest("a.db", *there, "--backfill", *dumps[:-2])
            with Monitor(f"{scratch}/a.db") as monitor:
                yield "The history", f"{monitor.status()['model']['pairs']:,} pairs"
            subprocess.run(["cp", f"{scratch}/a.db", f"{scratch}/b.db"], check=True)
            yield "Coordinator, two dumps", ingest("a.db", *there, *dumps[-2:])
            assert all(cap.process.poll() is None for cap in caps)
            yield "Scheduler and workers", ", ".join(f"{cap.peak:.2f} GB" for cap in caps)
        yield "One process, the same two dumps", ingest("b.db", *dumps[-2:])


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (streams, overhead, capped)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("DYNACD_DATA", "../shared/data")
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    arguments = parser.parse_args()
    for name in arguments.parts or PARTS:
        print(f"\n## {name}\n\n| What | Measured |\n|---|---|")
        for what, measured in PARTS[name](arguments):
            print(f"| {what} | {measured} |")
            sys.stdout.flush()
