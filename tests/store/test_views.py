import gzip
import re
from datetime import UTC, datetime

import pytest
import sqlalchemy as sa

from dynacd_stream import Monitor
from dynacd_stream.monitor.reviewing import reviewing
from dynacd_stream.store import backup, migrate, node_scores
from tests.conftest import ROOT
from tests.incidents import DAYS, WHEN, as_snapshots, calm, with_incident
from tests.networks import day, edge_lists, snapshots

VIEWS = ("report_alerts", "report_snapshots", "report_nodes")
MANUAL = (ROOT / "docs" / "sql.md").read_text()


def rows(monitor, query):
    with monitor.database.reading() as connection:
        return connection.execute(sa.text(query)).all()


def moment(value):
    return value if isinstance(value, datetime) else datetime.fromisoformat(f"{value}Z")


def scored(monitor):
    return sorted({row.snapshot for row in rows(monitor, "SELECT * FROM report_nodes")})


def test_a_scan_its_verdict_and_its_scores_show_and_survive_a_backup(db_url, tmp_path):
    with Monitor(db_url, n_communities=5) as monitor:
        monitor.ingest(as_snapshots(with_incident("scan", calm())))
        [scan] = monitor.alerts(kind="node", node="n0", snapshot=day(WHEN))
        for author, verdict in [("ann", "real"), ("bob", "false"), ("cy", "real")]:
            with reviewing(monitor, author, f"says {author}") as reviewer:
                reviewer.mark([scan.id], verdict)

        alerts = {row.id: row for row in rows(monitor, "SELECT * FROM report_alerts")}
        assert alerts.keys() == {each.id for each in monitor.alerts()}
        row = alerts[scan.id]
        assert (row.verdict, row.verdict_by, row.verdict_comment) == ("real", "cy", "says cy")
        assert moment(row.time) == datetime(2024, 3, 1 + WHEN, tzinfo=UTC)

        listed = rows(monitor, "SELECT * FROM report_snapshots ORDER BY time")
        expected = [(s["snapshot"], s["edges"], s["alerts"]) for s in monitor.snapshots()]
        assert [(s.snapshot, s.edges, s.alerts) for s in listed] == expected

        assert scored(monitor) == [day(n) for n in range(1, DAYS)]
        query = "SELECT node, score, signal FROM report_nodes WHERE snapshot = '{}' ORDER BY rank"
        assert rows(monitor, query.format(day(WHEN)))[0] == ("n0", scan.score, scan.signal)
        newest = [(n["node"], n["score"], n["signal"]) for n in monitor.nodes(limit=50)]
        assert rows(monitor, query.format(day(DAYS - 1))) == [n for n in newest if n[1]]

        for example in re.findall(r"```sql\n(.*?)```", MANUAL, re.DOTALL):
            assert rows(monitor, example)
        backup.back_up(monitor.database, tmp_path / "backup.db")
        with Monitor(tmp_path / "restored.db") as restored:
            backup.restore(tmp_path / "backup.db", restored.database)
            for view in VIEWS:
                original, copy = (rows(m, f"SELECT * FROM {view}") for m in (monitor, restored))
                assert sorted(moment(r.time) for r in copy) == sorted(
                    moment(r.time) for r in original
                )
                assert [name for name in copy[0]._fields if f"`{name}`" not in MANUAL] == []


def test_scores_are_bounded_and_go_with_their_snapshots(sqlite_url, monkeypatch):
    monkeypatch.setattr(node_scores, "SNAPSHOTS_KEPT", 6)
    monkeypatch.setattr(node_scores, "NODES_KEPT", 2)
    with Monitor(sqlite_url, n_communities=4, window=4) as monitor:
        monitor.ingest(snapshots())
        assert scored(monitor) == [day(n) for n in range(2, 8)]
        assert rows(monitor, "SELECT max(rank) FROM report_nodes") == [(2,)]
        monitor.prune()
        assert scored(monitor) == [day(n) for n in range(4, 8)]
        monitor.retract(day(6))
        monitor.ingest(edge_lists()[5][1:], label=day(5), replace=True)
        assert scored(monitor) == [day(4), day(7)]


def test_what_has_no_date_takes_the_time_of_its_arrival(db_url):
    with Monitor(db_url) as monitor:
        monitor.ingest(edge_lists()[0], label="monday")
        [refusal] = monitor.report_refusal("2001-01-01", "it is empty")
        [snapshot], [alert] = (rows(monitor, f"SELECT time FROM {v}") for v in VIEWS[1::-1])
        assert moment(snapshot.time) == monitor.snapshots()[0]["received_at"]
        assert moment(alert.time) == refusal.raised_at


@pytest.mark.parametrize("name", ["0001.db.gz", "store-0002.gz"])
def test_an_upgraded_store_has_its_snapshots_dates(name, tmp_path):
    sample = ROOT / "tests" / "released" / "samples" / name
    (tmp_path / "old.db").write_bytes(gzip.decompress(sample.read_bytes()))
    with Monitor(tmp_path / "old.db") as monitor:
        migrate.upgrade(monitor.database)
        dated = rows(monitor, "SELECT snapshot, date(time) FROM report_snapshots")
    assert dated
    assert all(label == date for label, date in dated)
