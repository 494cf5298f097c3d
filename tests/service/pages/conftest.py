import csv
import shutil

import pytest

from dynacd_stream import Monitor
from tests.service.pages.site import FORMULA, LONG, QUOTES, SCRIPT, hostile_snapshots, serving

_QUIET_BROWSER = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]


@pytest.fixture(scope="session")
def filled(tmp_path_factory):
    """A monitor with alerts on nodes that have hostile names and labels. Tests only read it."""
    folder = tmp_path_factory.mktemp("pages")
    with (table := folder / "labels.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([["node", FORMULA, SCRIPT], ["*", QUOTES, LONG + SCRIPT]])
    with Monitor(folder / "store.db", n_communities=4, node_labels=table) as monitor:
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
