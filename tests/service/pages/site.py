"""The pages on a loopback server, and a network whose names try to break them."""

import html
import re
import socket
import threading
from contextlib import contextmanager

import httpx
import uvicorn
from fastapi import FastAPI

from dynacd_stream.core.snapshot import Snapshot
from dynacd_stream.service.pages.routes import site_router
from tests.networks import day, edge_lists

TOKEN = "a-secret-token"
SCRIPT = "<script>alert(1)</script>"
FORMULA = "=1+1"
QUOTES = "\"'><img src=x onerror=alert(2)> &a=b#c/ü"
LONG = "long" * 60
# The two ends of two planted links.
_HOSTILE = {"n0": SCRIPT, "n1": FORMULA, "n6": QUOTES, "n7": LONG}


def hostile_snapshots():
    return [
        Snapshot.from_edges(day(n), [tuple(_HOSTILE.get(end, end) for end in e) for e in edges])
        for n, edges in enumerate(edge_lists())
    ]


@contextmanager
def serving(monitors, token=TOKEN):
    """A client for the site, which lies under a prefix, as it would behind a proxy."""
    inner, app = FastAPI(), FastAPI()
    inner.include_router(site_router(monitors, next(iter(monitors)), token, None))
    app.mount("/prefix", inner)
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, lifespan="off"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"http://127.0.0.1:{listener.getsockname()[1]}/prefix/"
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            with httpx.Client(base_url=address, timeout=300, trust_env=False) as client:
                yield client
        finally:
            server.should_exit = True
            thread.join()


def words(response):
    """What a reader sees of a page."""
    body = response.text.partition("<main>")[2]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", body)).split())
