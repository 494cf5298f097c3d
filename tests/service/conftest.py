import pytest

from tests.service.harness import Dynacd


@pytest.fixture
def dynacd():
    """Starts the command; whatever is still running at the end is killed."""
    started = []

    def start(*arguments, **options):
        started.append(Dynacd(*arguments, **options))
        return started[-1]

    yield start
    for each in started:
        each.kill()


@pytest.fixture
def inbox(tmp_path):
    folder = tmp_path / "inbox"
    folder.mkdir()
    return folder
