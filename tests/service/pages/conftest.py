import shutil

import pytest

from dynacd_stream import Monitor
from tests.service.pages.site import hostile_snapshots, serving

_QUIET_BROWSER = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]


@pytest.fixture(scope="session")
def filled(tmp_path_factory):
    """A monitor with alerts on nodes that have hostile names. Tests only read it."""
    with Monitor(tmp_path_factory.mktemp("pages") / "store.db", n_communities=4) as monitor:
        monitor.ingest(hostile_snapshots())
        yield monitor


@pytest.fixture(scope="session")
def site(filled):
    with serving({"default": filled}) as client:
        yield client


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium")
    if program is None:
        pytest.skip("no chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=_QUIET_BROWSER)
