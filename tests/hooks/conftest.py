from contextlib import closing

import pytest

from dynacd_stream.hooks import courier
from tests.hooks.parts import Receiver, Store


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(courier, "POLL", 0.05)
    monkeypatch.setattr(courier, "FIRST_BACKOFF", 0.02)
    monkeypatch.setattr(courier, "LONGEST_BACKOFF", 0.1)
    monkeypatch.setattr(courier, "_DRAIN_RETRIES_WITHIN", 0)


@pytest.fixture
def receiver():
    with closing(Receiver()) as server:
        yield server


@pytest.fixture
def store(db_url):
    with closing(Store(db_url)) as made:
        yield made


@pytest.fixture
def lite(sqlite_url):
    """For tests in which the database plays no part."""
    with closing(Store(sqlite_url)) as made:
        yield made
