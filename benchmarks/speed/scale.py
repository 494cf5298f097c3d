"""The whole product with its defaults, on the networks of `dynacd generate`: right, and fast?"""

import csv
import io
import json
import os
import statistics
import subprocess
import tempfile
import time
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import sqlalchemy as sa

from benchmarks.speed.common import DYNACD, K
from tests.postgres import own_postgres, scratch_database

SIZES = (30_000, 300_000, 1_000_000)
DUMPS, WARMUP = 5, 3


@contextmanager
def generated(size):
    with tempfile.TemporaryDirectory() as scratch:
        recipe = ["--nodes", size, "-k", K, "--anomaly-density", 0.001, "--steps", DUMPS - 1]
        command = [DYNACD, "generate", f"{scratch}/net", *map(str, recipe)]
        subprocess.run(command, check=True, capture_output=True)
        yield Path(scratch, "net")


def ingest(folder, url, program=DYNACD):
    """One `dynacd ingest` of all the dumps. A dump ends when its line is printed."""
    command, times = [program, "--db", url], [time.perf_counter()]
    with subprocess.Popen(
        [*command, "ingest", *sorted(folder.iterdir())],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        times += [time.perf_counter() for line in process.stdout if " edges, " in line]
        peak = os.wait4(process.pid, 0)[2].ru_maxrss * 1024 / 1e9
    seconds = [end - start for start, end in pairwise(times)]
    assert len(seconds) == DUMPS

    def output(*words):
        return subprocess.check_output([*command, *words], text=True)

    with Path(f"{folder}.truth/anomalies.csv").open() as rows:
        truth = {frozenset(row[:2]) for row in csv.reader(rows)}
    listing = output("alerts", "list", "--format", "csv")
    alerts = list(csv.DictReader(io.StringIO(listing)))
    right = sum(frozenset((alert["source"], alert["target"])) in truth for alert in alerts)
    k = json.loads(output("status", "--format", "json"))["model"]["communities"]
    return (
        f"K = {k}; {len(alerts):,} alerts, {right / len(alerts):.1%} right; "
        f"a dump {statistics.fmean(seconds[WARMUP:]):.1f} s; the first {seconds[0]:.0f} s; "
        f"all {DUMPS} {sum(seconds):.0f} s; peak {peak:.1f} GB"
    )


def on_sqlite(_):
    for size in SIZES:
        with generated(size) as folder:
            store = folder.with_name("store.db")
            figures = ingest(folder, str(store))
            yield f"{size:,} nodes", f"{figures}; the store {store.stat().st_size / 1e9:.2f} GB"


def on_postgres(_):
    with (
        generated(SIZES[-1]) as folder,
        own_postgres() as server,
        scratch_database(server.get_uri()) as url,
    ):
        yield f"{SIZES[-1]:,} nodes", f"{ingest(folder, url)}; the store {gigabytes_in(url):.2f} GB"


def gigabytes_in(url):
    url = sa.make_url(url).set(drivername="postgresql+psycopg")
    with sa.create_engine(url, poolclass=sa.NullPool).connect() as connection:
        return connection.scalar(sa.text("SELECT pg_database_size(current_database())")) / 1e9
