import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests.postgres import own_postgres, scratch_database

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def real_data():
    folder = Path(os.environ.get("DYNACD_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no real data: set DYNACD_DATA to the folder that holds it")
    return folder


@pytest.fixture(autouse=True)
def no_outside_settings(monkeypatch):
    for name in os.environ:
        if name.startswith("DYNACD_") and name not in ("DYNACD_DATA", "DYNACD_TEST_POSTGRES"):
            monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def postgres_server():
    """The URL of a server on which the tests may create databases."""
    if url := os.environ.get("DYNACD_TEST_POSTGRES"):
        yield url
        return
    with own_postgres() as server:
        # No test cuts the power, and waiting for the disk slows each commit and each DROP DATABASE.
        server.psql("ALTER SYSTEM SET fsync = off;\nSELECT pg_reload_conf();")
        yield server.get_uri()


@pytest.fixture
def postgres_url(postgres_server):
    with scratch_database(postgres_server) as url:
        yield url


@pytest.fixture
def sqlite_url(tmp_path):
    return f"sqlite:///{tmp_path}/store.db"


@pytest.fixture(params=["sqlite", pytest.param("postgres", marks=pytest.mark.slow)])
def db_url(request):
    """An empty database of each kind."""
    return request.getfixturevalue(f"{request.param}_url")
