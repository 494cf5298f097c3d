"""A loopback receiver that misbehaves on request, and a store to raise alerts in."""

import json
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple, get_args

from dynacd_stream.core.alert import Alert, Kind, alert_id
from dynacd_stream.hooks.courier import Courier
from dynacd_stream.monitor import alerting
from dynacd_stream.settings import NetworkSettings
from dynacd_stream.store import alerts, deliveries, migrate, networks
from dynacd_stream.store.database import Database


def eventually(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return result


class Request(NamedTuple):
    path: str
    headers: dict
    body: bytes
    answer: object
    at: float

    @property
    def json(self):
        return json.loads(self.body)


class Receiver(ThreadingHTTPServer):
    """`answer` is a status, "hang", "drip", or a function of the body that returns one."""

    def __init__(self, tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.answer, self.answer_headers, self.requests = 200, {}, []
        self.closing = threading.Event()
        self.url = f"http{'s' if tls else ''}://127.0.0.1:{self.server_port}/hunter2"
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def close(self):
        self.closing.set()
        self.shutdown()
        self.server_close()

    def hook(self, **settings):
        return {"kind": "webhook", "url": self.url, **settings}

    def accepted(self):
        return [request.json["data"] for request in self.requests if request.answer == 200]

    def ids(self):
        return [message["id"] for message in self.accepted()]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server, body = self.server, self.rfile.read(int(self.headers.get("content-length", 0)))
        answer = server.answer(body) if callable(server.answer) else server.answer
        extra = dict(server.answer_headers)
        headers = {name.lower(): value for name, value in self.headers.items()}
        server.requests.append(Request(self.path, headers, body, answer, time.time()))
        with suppress(OSError):
            if answer == "hang":
                server.closing.wait()
            elif answer == "drip":
                self.wfile.write(b"HTTP/1.1 200 OK\r\nslow: ")
                while not server.closing.wait(0.02):
                    self.wfile.write(b"z")
            else:
                self.send_response(answer)
                for name, value in {"content-length": "0", **extra}.items():
                    self.send_header(name, value)
                self.end_headers()

    def do_GET(self):
        self.do_POST()

    def log_message(self, *_):
        pass


class Store:
    """Raises and resolves alerts as a snapshot's transaction does, without a fit."""

    def __init__(self, url):
        self.url, self.database, self.couriers = url, Database(url), []
        migrate.create_if_missing(self.database)
        self.configure()
        with self.database.writing() as connection:
            self.network = networks.get_or_create(connection, "default")

    def close(self):
        for courier in self.couriers:
            courier.stop()
        self.database.close()

    def configure(self, **hooks):
        self.settings = NetworkSettings(hooks=hooks)

    def courier(self, base_url=None):
        self.couriers.append(Courier(self.database, "default", self.settings.hooks, base_url))
        return self.couriers[-1]

    def drain(self, timeout=30):
        return self.courier().drain(timeout)

    def do(self, action, *arguments):
        with self.database.writing() as connection:
            return action(connection, *arguments)

    def publish(self, raised, notify=True):
        with self.database.writing() as connection:
            rows = [(alert, None) for alert in raised]
            alerting.publish(connection, self.network, self.settings, rows, notify=notify)
        return [alert.id for alert in raised]

    def fire(self, count=1, snapshot="s1", **options):
        """The ids of so many new alerts, highest score first."""
        raised = [pair_alert("hub", f"n{n}", snapshot, 0.99 - n / 1e5) for n in range(count)]
        return self.publish(raised, **options)

    def fire_feed(self, snapshot="s1"):
        return self.publish([alerting.feed_alert("default", snapshot, "Held.", now())])[0]

    def resolve(self, snapshot="s1"):
        with self.database.writing() as connection:
            going = alerts.unresolved(connection, self.network, *get_args(Kind))
            seqs = [each.seq for each in going if each.snapshot == snapshot]
            alerting.resolve(connection, self.network, self.settings, seqs, now())

    def redeliver(self, *ids):
        return self.do(alerting.redeliver, self.network, self.settings, ids)

    def states(self):
        with self.database.reading() as connection:
            return {
                a.id: a.state for a in alerts.listing(connection, self.network, alerts.Filter())
            }

    def tally(self, hook="h"):
        with self.database.reading() as connection:
            counts = deliveries.tally(connection, self.network.id).get(hook, {})
        return {state: count for state, count in counts.items() if count}


def now():
    return datetime.now(UTC)


def pair_alert(source, target, snapshot="s1", score=0.9, state="firing"):
    facts = ("default", "q", source, target, snapshot, score, state, "Odd.", score, 0.1, now())
    return Alert(alert_id(source, target, snapshot), *facts)


def heard_of(messages):
    """The ids of the alerts that these messages are, or cover."""
    return sorted(id for message in messages for id in message.get("alert_ids", [message["id"]]))
