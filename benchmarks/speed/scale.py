"""The whole product with its defaults, on the networks of `dynacd generate`: right, and fast?"""

import csv
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.speed.common import DYNACD, K, in_own_process, peak_gigabytes
from dynacd_stream import Monitor

SIZES = (30_000, 300_000, 1_000_000)
DUMPS = 5


def ingest(folder, url):
    """The last two dumps come after the warm-up, and each gets a warm fit."""
    with Path(f"{folder}.truth/anomalies.csv").open() as rows:
        truth = {frozenset(row[:2]) for row in csv.reader(rows)}
    seconds, alerts = [], []
    with Monitor(url) as monitor:
        for dump in sorted(Path(folder).iterdir()):
            started = time.perf_counter()
            [outcome] = monitor.ingest(dump)
            seconds.append(time.perf_counter() - started)
            alerts += outcome.alerts
        k = monitor.status()["model"]["communities"]
    right = sum(frozenset((alert.source, alert.target)) in truth for alert in alerts)
    stages = ", ".join(f"{name} {value:.1f}" for name, value in outcome.seconds.items())
    return (
        f"K = {k}; {len(alerts):,} alerts, {right / len(alerts):.1%} right; "
        f"a dump {statistics.fmean(seconds[3:]):.1f} s ({stages}); the first {seconds[0]:.0f} s; "
        f"all {DUMPS} {sum(seconds):.0f} s; peak {peak_gigabytes():.1f} GB"
    )


def precision(_):
    for size in SIZES:
        with tempfile.TemporaryDirectory() as scratch:
            recipe = ["--nodes", size, "-k", K, "--anomaly-density", 0.001, "--steps", DUMPS - 1]
            command = [DYNACD, "generate", f"{scratch}/net", *map(str, recipe)]
            subprocess.run(command, check=True, capture_output=True)
            yield f"{size:,} nodes", in_own_process(ingest, f"{scratch}/net", f"{scratch}/store.db")
