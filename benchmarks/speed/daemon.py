"""From a dump landing in the inbox to committed alerts, through a real daemon."""

import json
import statistics
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import polars as pl
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.speed.common import DYNACD, K, median_seconds, peak_gigabytes, snapshots
from benchmarks.speed.scale import gigabytes_in
from dynacd_stream import Monitor
from dynacd_stream.core.keys import edge_ends
from tests.postgres import own_postgres, scratch_database

NODES = 100_000
# The first dump after a start also loads the kernels, and is left out of the medians.
DUMPS = 4


class RunningDaemon:
    def __init__(self, url, inbox, flags):
        self.inbox, started = inbox, time.perf_counter()
        command = [DYNACD, "--db", url, "run", "--inbox", inbox, "--listen", "127.0.0.1:0"]
        command += ["-k", str(K), "--settle", "0.01", "--log-format", "json", *flags]
        self.process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
        self.seen = {}
        self.wait_for("ready")
        self.seconds_to_ready = time.perf_counter() - started
        self.base = f"http://127.0.0.1:{self.seen['listening']['port']}"

    def wait_for(self, action):
        for line in self.process.stderr:
            record = json.loads(line)
            self.seen[record["action"]] = record
            if record["level"] == "error":
                raise RuntimeError(record)
            if record["action"] == action:
                return record
        raise RuntimeError("the daemon ended")

    def take(self, dump):
        before, started = self.stage_seconds(), time.perf_counter()
        dump.rename(self.inbox / dump.name)
        record = self.wait_for("snapshot_applied")
        total = time.perf_counter() - started
        stages = {name: value - before.get(name, 0) for name, value in self.stage_seconds().items()}
        return {"total": total, "alerts": record["alerts"], "stages": stages}

    def stage_seconds(self):
        families = text_string_to_metric_families(self.get("/metrics").text)
        samples = (sample for family in families for sample in family.samples)
        return {
            s.labels["stage"]: s.value for s in samples if s.name.endswith("stage_seconds_total")
        }

    def get(self, path, **query):
        return httpx.get(self.base + path, params=query, timeout=60).raise_for_status()


@contextmanager
def running(url, folder, *flags):
    daemon = RunningDaemon(url, folder / "inbox", flags)
    try:
        yield daemon
    finally:
        daemon.process.terminate()
        daemon.process.communicate()


def prepare(url, folder, stored, coming, *flags):
    """Backfill a store, and return the dumps that follow."""
    dumps = []
    for number, edges in enumerate(snapshots(NODES, stored + coming)):
        ends = pl.DataFrame(dict(zip(["source", "target"], edge_ends(edges), strict=True)))
        dumps.append(folder / f"{number}.csv")
        ends.select(("host-" + pl.all().cast(str)).name.keep()).write_csv(dumps[-1])
    command = [DYNACD, "--db", url, "ingest", "--backfill", "-k", str(K), *flags, *dumps[:stored]]
    subprocess.run(command, check=True, capture_output=True)
    return dumps[stored:]


def describe(daemon, dumps):
    first, *runs = map(daemon.take, dumps)
    total = statistics.median(run["total"] for run in runs)
    stages = ", ".join(
        f"{name} {statistics.median(run['stages'][name] for run in runs):.1f}"
        for name in first["stages"]
    )
    memory = peak_gigabytes(daemon.process.pid)
    return (
        f"{total:.1f} s ({stages}); the first {first['total']:.1f} s; "
        f"{runs[-1]['alerts']:,} alerts; peak {memory:.2f} GB"
    )


def whole_path(url, folder):
    dumps = prepare(url, folder, 30, 2 * DUMPS)
    with running(url, folder) as daemon:
        yield "Restart, until ready", f"{daemon.seconds_to_ready:.1f} s"
        yield "A dump, with a full refit", describe(daemon, dumps[:DUMPS])
        with Monitor(url) as monitor:
            [alert] = monitor.alerts(kind="misfit", limit=1)
        pair = {"a": alert.source, "b": alert.target}
        for path, query in [("/", {}), ("/pair", pair), ("/communities", {})]:
            seconds = [daemon.get(path, **query).elapsed.total_seconds() for _ in range(2)]
            yield f"Page `{path}`, first and again", "{:.2f} s, {:.2f} s".format(*seconds)
    with running(url, folder, "--refit-every", "100") as daemon:
        yield "A dump, between refits", describe(daemon, dumps[DUMPS:])
    for words in (["status"], ["alerts", "list"], ["pairs"]):
        command = [DYNACD, "--db", url, *words]
        seconds = median_seconds(lambda c=command: subprocess.check_output(c), 5)
        yield f"`dynacd {' '.join(words)}`", f"{seconds:.2f} s"
    started = time.perf_counter()
    subprocess.run([DYNACD, "--db", url, "refit", "--cold"], check=True, capture_output=True)
    yield "`dynacd refit --cold`", f"{time.perf_counter() - started:.0f} s"


def on_sqlite(_):
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "store.db")
        yield from whole_path(f"sqlite:///{store}", Path(folder))
        yield "The store", f"{store.stat().st_size / 1e9:.2f} GB"


def on_postgres(_):
    with (
        tempfile.TemporaryDirectory() as folder,
        own_postgres() as server,
        scratch_database(server.get_uri()) as url,
    ):
        yield from whole_path(url, Path(folder))
        yield "The store", f"{gigabytes_in(url):.2f} GB"


def ten_times_the_history(_):
    for stored in (30, 300):
        with tempfile.TemporaryDirectory() as folder:
            store, flags = Path(folder, "store.db"), ["--window", "400"]
            dumps = prepare(str(store), Path(folder), stored, DUMPS, *flags)
            with running(str(store), Path(folder), *flags, "--refit-every", "100") as daemon:
                what = f"{stored} snapshots in the window"
                yield f"{what}: restart", f"{daemon.seconds_to_ready:.1f} s"
                yield f"{what}: a dump between refits", describe(daemon, dumps)
            yield f"{what}: the store", f"{store.stat().st_size / 1e9:.2f} GB"
