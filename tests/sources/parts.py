"""A table and an S3 server on loopback to pull from, and the same rows as files."""

import logging
import random
import threading
import uuid
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path

import sqlalchemy as sa

from dynacd_stream import Monitor
from dynacd_stream.monitor import pulling
from dynacd_stream.sources.opening import pulled_source
from tests.networks import day, edge_lists

QUERY = "SELECT ts, src, dst, weight FROM flows WHERE ts >= :start AND ts < :end"
SECRET_KEY = "made-up-secret-key"


@cache
def rows_of(number):
    """A day of the small network as a log, in the order of its times."""
    draw, midnight = random.Random(number), datetime.fromisoformat(day(number))
    edges = edge_lists()[number] * 2
    seconds = [*sorted(draw.sample(range(86_399), len(edges) - 1)), 86_399]
    return [
        (str(midnight + timedelta(seconds=second)), source, target, draw.randint(1, 9))
        for second, (source, target) in zip(seconds, edges, strict=True)
    ]


def as_csv(rows):
    return "ts,src,dst,weight\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def pull(monitor, source=None):
    """Take all that is there, as the commands do. Returns the source and its batches."""
    if source is None:
        monitor.own()
        pulling.resume(monitor, source := pulled_source(monitor.settings))
    batches = []
    while files := source.next_files():
        if batch := source.read(files):
            list(monitor.take(batch.snapshots, replacing=batch.replacing))
            source.taken(files, {file: str(error) for file, error in batch.refusals.items()})
            batches.append(batch)
        pulling.save_bookmarks(monitor, source)
    return source, batches


def sizes(monitor):
    return {row["snapshot"]: row["edges"] for row in monitor.snapshots()}


def outcome(url):
    """The snapshots, the pairs with their weights, and the alerts that stand."""
    with Monitor(url) as monitor:
        entries = monitor.checkpoint().catalogue.entries
        alerts = [a for a in monitor.alerts() if a.kind != "feed"]
        return (
            [(e.label, e.state, e.is_open, *e.digests) for e in entries],
            monitor.pairs(),
            sorted((a.id, a.state, a.priority, a.reason) for a in alerts),
        )


class Table:
    def __init__(self, url):
        self.url, self.is_sqlite = url, url.startswith("sqlite")
        self.run("CREATE TABLE flows (ts timestamp, src text, dst text, weight integer)")

    def run(self, statement, url=None):
        options = {"poolclass": sa.NullPool, "isolation_level": "AUTOCOMMIT"}
        with sa.create_engine(url or self.url, **options).connect() as connection:
            connection.exec_driver_sql(statement)

    def add(self, rows):
        with sa.create_engine(self.url, poolclass=sa.NullPool).begin() as connection:
            named = [dict(zip("abcd", row, strict=True)) for row in rows]
            connection.execute(sa.text("INSERT INTO flows VALUES (:a, :b, :c, :d)"), named)

    @contextmanager
    def down(self):
        url = sa.make_url(self.url)
        if self.is_sqlite:
            away = Path(url.database).rename(f"{url.database}.away")
            yield
            away.rename(url.database)
            return
        admin = url.set(database="postgres")
        self.run(f"ALTER DATABASE {url.database} ALLOW_CONNECTIONS false", admin)
        yield
        self.run(f"ALTER DATABASE {url.database} ALLOW_CONNECTIONS true", admin)


class S3:
    """Moto's server. `listed` counts the keys that it has given out, and `fetched` the objects."""

    def __enter__(self):
        from moto.server import create_backend_app

        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self._app, self._port = create_backend_app("s3"), 0
        self._start()
        self.environment = {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self._port}",
            "AWS_ACCESS_KEY_ID": "made-up",
            "AWS_SECRET_ACCESS_KEY": SECRET_KEY,
            "AWS_REGION": "us-east-1",
        }
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def start_afresh(self):
        from moto.core import DEFAULT_ACCOUNT_ID
        from moto.s3.models import s3_backends

        self._backend, self.bucket = s3_backends[DEFAULT_ACCOUNT_ID]["aws"], uuid.uuid4().hex
        self._backend.create_bucket(self.bucket, "us-east-1")
        self.url, self.listed, self.fetched, self.methods = f"s3://{self.bucket}/flows", 0, 0, set()

    def put(self, key, text):
        content = text if isinstance(text, bytes) else text.encode()
        self._backend.put_object(self.bucket, f"flows/{key}", content)

    def delete(self, key):
        self._backend.delete_object(self.bucket, f"flows/{key}")

    @contextmanager
    def down(self):
        self.__exit__()
        try:
            yield
        finally:
            self._start()

    def _start(self):
        from werkzeug.serving import make_server

        self._server = make_server("127.0.0.1", self._port, self._counting, threaded=True)
        self._port = self._server.server_port
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    def _counting(self, request, respond):
        body = b"".join(self._app(request, respond))
        self.methods.add(request["REQUEST_METHOD"])
        self.listed += body.count(b"<Key>")
        self.fetched += "list-type" not in request["QUERY_STRING"]
        return [body]
