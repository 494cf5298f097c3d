import csv
import io
import re
from datetime import UTC, datetime

import pytest
import sqlalchemy as sa

from dynacd_stream import Monitor
from dynacd_stream.core.alert import Alert
from dynacd_stream.core.snapshot import Snapshot
from dynacd_stream.store import alerts
from tests.networks import day, edge_lists, snapshots, write_dumps
from tests.service.pages.site import FORMULA, SCRIPT, serving, words

PATHS = ["", "pair?a=n13&b=n14", "communities", "alerts.csv", "node?name=n13", "silences"]


@pytest.fixture
def monitor(sqlite_url):
    with Monitor(sqlite_url, n_communities=4) as monitor:
        yield monitor


@pytest.fixture
def own_site(monitor):
    with serving({"default": monitor}) as client:
        yield client


def test_every_page_works_on_both_databases(db_url):
    with Monitor(db_url, n_communities=4) as monitor, serving({"default": monitor}) as site:
        assert "No dumps yet" in words(site.get(""))
        monitor.ingest(snapshots())
        assert [site.get(path).status_code for path in PATHS] == [200] * 6
        assert "The feed is healthy" in words(site.get(""))
        [alert] = monitor.alerts(node="n0")
        pair = words(site.get("pair?a=n1&b=n0"))
        assert monitor.explain("n0", "n1").reason in pair
        assert alert.reason in pair
        assert alert.id in pair
        assert f"Linked in 4 of 8. In snapshot {day(4)}" in pair
        assert "Never linked this way" in pair
        leaders = [row["leaders"][0] for row in monitor.fitted().community_rows()]
        assert all(leader in words(site.get("communities")) for leader in leaders)


def test_the_overview_reads_neither_the_fit_nor_the_pairs(filled):
    statements = []
    with Monitor(filled.database.path) as fresh, serving({"default": fresh}) as site:
        engine = fresh.database.engine
        sa.event.listen(engine, "before_cursor_execute", lambda *call: statements.append(call[2]))
        assert SCRIPT in words(site.get("?review="))
    tables = set(re.findall(r"FROM (\w+)", " ".join(statements)))
    assert "alerts" in tables
    assert not tables & {"pairs", "parameters", "snapshot_edges", "nodes"}


def test_paging_and_csv_keep_the_filter_and_lose_no_alert(monitor, own_site):
    monitor.ingest(snapshots(1))
    now = datetime.now(UTC)
    template = Alert("", "default", "q", "hub", "", day(0), 0.9, "firing", "Odd.", 0.9, 0, now)
    made = [
        (template._replace(id=str(n), target=f"peer{n}", kind="q" if n % 2 else "misfit"), n)
        for n in range(2200)
    ]
    with monitor.reading() as (_, network), monitor.database.writing() as connection:
        alerts.add(connection, network, made)
    wanted = [alert.target for alert in monitor.alerts(kind="q")]

    seen, address = [], "?kind=q&state=&node="
    while address:
        page = own_site.get(address).text
        seen += re.findall(r"<bdi>(peer\d+)", page)
        older = re.search(r'href="([^"]*)" rel="next"', page)
        address = older and older[1].replace("&amp;", "&")
    assert seen == wanted
    assert "Page 44 of 44" in words(own_site.get("?kind=q&page=999"))
    rows = csv.DictReader(io.StringIO(own_site.get("alerts.csv?kind=q").text))
    assert [row["target"] for row in rows] == wanted
    assert "No alert matches" in words(own_site.get("?node=nobody"))


def test_a_formula_stays_text_in_csv(site):
    response = site.get("alerts.csv", params={"node": FORMULA})
    [row] = csv.DictReader(io.StringIO(response.text))
    assert (row["source"], row["target"]) == (SCRIPT, f"'{FORMULA}")
    assert row["source_labels"].startswith(f"'{FORMULA}=")
    assert response.headers["content-type"].startswith("text/csv")


@pytest.mark.parametrize(
    ("address", "status", "said"),
    [
        ("?network=other", 404, "watches default, not 'other'"),
        ("?state=burning", 400, "firing, resolved"),
        ("alerts.csv?kind=<b>", 400, "not '<b>'"),
        ("?since=2024", 400, "an age such as 24h"),
        ("node", 400, "needs its name"),
        ("node?name=SCRIPT", 404, f"Nodes: {SCRIPT}"),
        ("node?name=n2&alert=gone&snapshot=never", 200, "Its links in 2024-03-08"),
        ("?page=0", 400, "whole number"),
        ("?page=²", 400, "whole number"),
        ("?page=" + "9" * 30, 400, "whole number"),
        ("?node=%00", 400, "NUL"),
        ("pair?a=n2", 400, "two different nodes"),
        ("pair?a=n2&b=n2", 400, "two different nodes"),
        ("pair?a=n2&b=nobody", 404, "No node named 'nobody'"),
        ("pair?a=n2&b=n3", 200, "were never linked"),
    ],
)
def test_an_odd_address_gets_a_page_that_says_why(site, address, status, said):
    response = site.get(address)
    assert response.status_code == status
    assert said in words(response)
    assert "default-src 'none'" in response.headers["content-security-policy"]


def test_the_pages_are_not_in_the_schema(site):
    assert site.get("openapi.json").json()["paths"] == {}


def test_networks_are_kept_apart(filled):
    other = Monitor(filled.database.path, "mail two")
    with other, serving({"default": filled, "mail two": other}) as site:
        assert "./?network=mail+two" in site.get("").text
        assert "No dumps yet" in words(site.get("?network=mail+two"))
        assert site.get("alerts.csv?network=mail+two").text.count("\n") == 1


def test_the_headline_follows_the_feed(monitor, own_site):
    assert [own_site.get(path).status_code for path in PATHS] == [200, 404, 200, 200, 404, 200]
    assert not monitor.database.path.exists()
    monitor.ingest(snapshots()[:2])
    assert "Warming up" in words(own_site.get(""))
    assert [own_site.get(path).status_code for path in PATHS] == [200] * 6
    monitor.ingest(snapshots()[2:5])
    monitor.ingest(Snapshot.from_edges(day(7), edge_lists()[7][:5]))
    page = words(own_site.get(""))
    assert "The newest dump looks wrong" in page
    assert f"{day(7)} is held out of the model: it has 5 edges" in page
    assert "2 dumps never came" in page
    impatient = Monitor(monitor.database.path, quiet_after="0.001s")
    with impatient, serving({"default": impatient}) as site:
        assert "The feed has gone quiet" in words(site.get(""))


@pytest.mark.parametrize(("edges", "status"), [([], 404), ([("n13", "n14")], 200)])
def test_the_smallest_networks_have_pages(monitor, own_site, edges, status):
    monitor.ingest(Snapshot.from_edges(day(0), edges))
    responses = [own_site.get(path) for path in PATHS]
    assert [response.status_code for response in responses] == [200, status, 200, 200, status, 200]
    assert not any(re.search(r"\b(nan|inf)\b", response.text) for response in responses)


def test_a_first_period_that_is_still_open_has_pages(sqlite_url, tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("source,target,time\nn13,n14,2024-03-01T01:00\nn14,n2,2024-03-01T02:00\n")
    with Monitor(sqlite_url, period="1d") as monitor, serving({"default": monitor}) as site:
        monitor.ingest(log)
        assert "still open" in words(site.get(""))
        assert [site.get(path).status_code for path in PATHS] == [200] * 6


@pytest.mark.parametrize("gone", [{"n0"}, {"n0", "n1"}])
def test_an_alert_outlasts_its_place_in_the_window(sqlite_url, gone):
    """First one of its nodes has left; then only the link has."""
    with Monitor(sqlite_url, n_communities=4, window=6) as monitor:
        monitor.ingest(snapshots())
        [alert] = [each for each in monitor.alerts(node="n0") if each.target == "n1"]
        for n, edges in enumerate(edge_lists(14)[8:], 8):
            monitor.ingest(Snapshot.from_edges(day(n), [e for e in edges if not gone <= set(e)]))
        with serving({"default": monitor}) as site:
            response = site.get("pair?a=n0&b=n1")
            assert alert.reason in words(site.get("node?name=n0"))
    assert response.status_code == 200
    assert "no longer in the modelled history" in words(response)
    assert alert.reason in words(response)


def test_a_failing_database_is_logged_and_not_shown(monitor, own_site, caplog):
    monitor.database.path.write_text("This is no database. " * 100)
    for response in map(own_site.get, PATHS):
        assert response.status_code == 503
        assert "The database cannot be read" in words(response)
        assert str(monitor.database.path) not in response.text
    assert "not a database" in caplog.text


def test_a_pair_names_the_files_that_it_was_seen_in(monitor, own_site, tmp_path):
    files = write_dumps(tmp_path / "<b>")
    monitor.ingest(files)
    page = words(own_site.get("pair?a=n0&b=n1"))
    assert [f"<b>/{file.name}" in page for file in files] == [False] * 4 + [True] * 4
