"""A real daemon follows a table and a bucket as they grow, through kills and an outage."""

import json
import random
import time
from pathlib import Path

import httpx
import pytest
import sqlalchemy as sa

from dynacd_stream import Monitor
from tests.networks import day
from tests.service.harness import wait_for
from tests.sources.parts import QUERY, SECRET_KEY, Table, as_csv, outcome, rows_of

PASSWORD = "pa55word"
# Dies between a snapshot's commit and that of its bookmark.
DIE_AFTER_COMMIT = (
    "import os; from dynacd_stream.monitor import pulling; save = pulling.save_bookmarks\n"
    "pulling.save_bookmarks = lambda m, s: os._exit(9) if any(s.unsaved.values()) else save(m, s)"
)


@pytest.fixture(params=["sqlite", "postgres", "s3"])
def feed(request, tmp_path):
    """The source, a way to add a day to it, and the daemon's variables."""
    if request.param == "s3":
        s3 = request.getfixturevalue("s3")

        def add(number):
            rows = rows_of(number)
            for part, own in enumerate([rows[:100], rows[100:]]):
                s3.put(f"dt={day(number)}/part-{part}.csv", as_csv(own))

        return s3, add, {"DYNACD_PULL": s3.url}
    if request.param == "sqlite":
        table = Table(url := f"sqlite:///{tmp_path}/flows.db")
    else:
        table = Table(request.getfixturevalue("postgres_url"))
        url = sa.make_url(table.url)
        url = url.set(password=url.password or PASSWORD).render_as_string(hide_password=False)
    return table, lambda n: table.add(rows_of(n)), {"DYNACD_PULL": url, "DYNACD_QUERY": QUERY}


@pytest.mark.slow
def test_it_ends_as_with_the_same_rows_in_files(dynacd, feed, sqlite_url, tmp_path):
    (source, add, variables), runs = feed, []
    flags = "--period", "1d", "--since", day(0), "--poll", 0.3, "-k", 4, "--listen", "127.0.0.1:0"

    def start(**options):
        runs.append(dynacd("--db", sqlite_url, "run", *flags, env=variables, **options))
        return runs[-1]

    def get(path):
        port = runs[-1].wait_for_log("listening")["port"]
        return httpx.get(f"http://127.0.0.1:{port}{path}", trust_env=False)

    def feed_alerts():
        with Monitor(sqlite_url) as monitor:
            return [alert.state for alert in monitor.alerts(kind="feed")]

    add(0), add(1)
    assert start(prelude=DIE_AFTER_COMMIT).wait() == 9
    for number in (2, 3, 4):
        daemon = start()
        daemon.wait_for_log("ready")
        add(number)
        daemon.wait_for_log("snapshot_applied")
        time.sleep(random.Random(number).uniform(0, 0.3))
        daemon.kill()
    add(5)
    with source.down():
        start().wait_for_log("source_failed")
        wait_for(feed_alerts)
        runs[-1].kill()
        start().wait_for_log("source_failed")
        time.sleep(1.5)
        assert "The source is down" in get("/api/v1/status").json()["source_down"]
        assert get("/readyz").status_code == 503
        assert get("/readyz").json()["reasons"][0].startswith("the source is down")
        assert 'dynacd_failing{network="default"} 1.0' in get("/metrics").text
        shown = get("/").text + get("/readyz").text + get("/api/v1/status").text
        assert (feed_alerts(), get("/healthz").status_code) == (["firing"], 200)
    add(6), add(7)
    runs[-1].wait_for_log("snapshot_applied", snapshot=day(7))
    wait_for(lambda: get("/readyz").json() == {"status": "ok"})
    assert runs[-1].stop() == 0
    assert feed_alerts() == ["resolved"]

    (tmp_path / "files").mkdir()
    for number in range(8):
        (tmp_path / f"files/{number}.csv").write_text(as_csv(rows_of(number)))
    with Monitor(tmp_path / "files.db", period="1d", n_communities=4) as files:
        files.ingest(tmp_path / "files")
    assert outcome(sqlite_url) == outcome(tmp_path / "files.db")
    assert outcome(sqlite_url)[2]

    stored = b"".join(map(Path.read_bytes, tmp_path.glob("store.db*"))).decode("latin-1")
    told = json.dumps([[run.stdout, run.stderr] for run in runs])
    assert [s for s in (PASSWORD, SECRET_KEY) if s in shown + stored + told] == []


@pytest.mark.slow
def test_once_takes_what_is_there_and_fails_while_the_source_is_down(dynacd, sqlite_url, tmp_path):
    (table := Table(f"sqlite:///{tmp_path}/flows.db")).add(rows_of(0))
    flags = "--pull", table.url, "--query", QUERY, "--period", "1d"
    with table.down():
        assert (failed := dynacd("--db", sqlite_url, "run", "--once", *flags)).wait() == 1
    assert "there is no such file" in failed.alerts[0]["reason"]
    assert dynacd("--db", sqlite_url, "run", "--once", *flags).wait() == 0
    with Monitor(sqlite_url) as monitor:
        status = monitor.status()
    assert (status["newest"], status["source_down"]) == (day(0), None)
