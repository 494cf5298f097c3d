import pytest

from tests.service.conftest import dynacd, inbox  # noqa: F401
from tests.sources.parts import S3, Table


@pytest.fixture(scope="session")
def s3_server():
    with S3() as server:
        yield server


@pytest.fixture
def s3(s3_server, monkeypatch):
    """A new bucket. The endpoint and made-up keys are set, so that no client looks elsewhere."""
    for name, value in s3_server.environment.items():
        monkeypatch.setenv(name, value)
    s3_server.start_afresh()
    return s3_server


@pytest.fixture(params=["sqlite", pytest.param("postgres", marks=pytest.mark.slow)])
def table(request, tmp_path):
    is_sqlite = request.param == "sqlite"
    url = f"sqlite:///{tmp_path}/flows.db" if is_sqlite else request.getfixturevalue("postgres_url")
    return Table(url)
