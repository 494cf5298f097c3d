import json

import pytest

from dynacd_stream import DynACD, Monitor
from tests.incidents import RING, STEADY, STRANGERS, WHEN, as_snapshots, calm, link, with_incident
from tests.monitor.contents import contents
from tests.networks import day


def eventful(scan="scan"):
    dumps = calm(weighted=True)
    for kind in (scan, "ring", "burst"):
        with_incident(kind, dumps)
    return as_snapshots(dumps)


def incidents(monitor, **filters):
    found = monitor.alerts(kind="node", **filters) + monitor.alerts(kind="volume", **filters)
    return {(alert.snapshot, alert.signal, alert.source) for alert in found}


EXPECTED = {
    (day(WHEN), "scan", "n0"),
    (day(WHEN), "ring", RING[0]),
    (day(WHEN), "burst", STEADY[0]),
}


@pytest.fixture
def monitor(sqlite_url):
    with Monitor(sqlite_url, n_communities=5) as opened:
        yield opened


def test_an_incident_is_one_message_with_its_pairs_inside(db_url, tmp_path):
    hooks = {"log": {"kind": "file", "path": tmp_path / "log", "max_alerts": 1000}}
    with Monitor(db_url, n_communities=5, hooks=hooks) as monitor:
        for snapshot in eventful("small scan"):
            monitor.ingest(snapshot)
            monitor.deliver()
        alerts = monitor.alerts()
        assert monitor.alerts(node=RING[3], kind="node")[0].partners == tuple(RING[1:])
    messages = [json.loads(line) for line in (tmp_path / "log").read_text().splitlines()]
    by_signal = {message["signal"]: message for message in messages}
    assert sorted(message["signal"] for message in messages) == ["burst", "ring", "scan"]
    for signal, nodes in [("scan", {"n0"}), ("ring", set(RING))]:
        inside = [a for a in alerts if a.kind != "node" and nodes & {a.source, a.target}]
        assert {(a.parent, a.priority) for a in inside} <= {(by_signal[signal]["id"], "low")}
        at_once = {alert.id for alert in inside if alert.snapshot == day(WHEN)}
        assert {each["id"] for each in by_signal[signal]["pairs"]} == at_once
    assert by_signal["scan"]["pairs"]
    assert by_signal["scan"]["target"] is None
    assert set(STRANGERS[:5]) <= set(by_signal["scan"]["partners"])


def test_an_alert_fires_while_its_incident_lasts(monitor):
    firing = []
    for snapshot in eventful():
        monitor.ingest(snapshot)
        firing.append({signal for _, signal, _ in incidents(monitor, state="firing")})
    assert firing[WHEN - 1 : WHEN + 3] == [set(), {"scan", "ring", "burst"}, {"ring"}, set()]


def test_restarts_and_databases_change_nothing(db_url, tmp_path):
    settings = {"n_communities": 5, "window": 7}
    for snapshot in eventful():
        with Monitor(db_url, **settings) as restarted:
            restarted.ingest(snapshot)
    with Monitor(db_url) as restarted, Monitor(tmp_path / "whole.db", **settings) as whole:
        whole.ingest(eventful())
        assert contents(restarted) == contents(whole)
        assert restarted.nodes() == whole.nodes()
        assert incidents(whole) == EXPECTED


@pytest.mark.parametrize("late", [WHEN - 2, WHEN, WHEN + 2])
def test_a_late_dump_gives_the_same_incidents(monitor, late):
    series = eventful()
    monitor.ingest([*series[:late], *series[late + 1 :], series[late]])
    # The ring's second day came first, and was news then.
    assert incidents(monitor) - {(day(WHEN + 1), "ring", RING[0])} == EXPECTED
    assert incidents(monitor, state="firing") == set()


def test_a_second_scan_stands_when_the_first_is_retracted(monitor):
    dumps = link(with_incident("scan", calm()), [("n0", other) for other in STRANGERS], WHEN - 3)
    monitor.ingest(as_snapshots(dumps))
    assert incidents(monitor) == {(day(WHEN - 3), "scan", "n0"), (day(WHEN), "repeat", "n0")}
    monitor.retract(day(WHEN - 3))
    [alert] = monitor.alerts(snapshot=day(WHEN), kind="node")
    assert (alert.source, alert.priority) == ("n0", "high")
    assert monitor.check() == []


def test_a_backfill_keeps_incidents_as_the_baseline(monitor):
    monitor.ingest(eventful()[: WHEN + 1], backfill=True)
    monitor.ingest(eventful()[WHEN + 1 :])
    assert incidents(monitor, state="baseline") == EXPECTED
    assert incidents(monitor) == set()


def test_a_pair_does_not_alert_for_vanishing_with_its_node(monitor):
    dumps = link(calm(), [("n0", other) for other in STRANGERS[:2]], WHEN - 1)
    monitor.ingest(as_snapshots(with_incident("silence", dumps)))
    assert [alert.signal for alert in monitor.alerts(snapshot=day(WHEN))] == ["silence"]


def test_nodes_and_explain_show_the_newest_snapshot(monitor):
    series = eventful()[: WHEN + 1]
    monitor.ingest(series)
    model = DynACD(5).fit(series)
    for source in (monitor, model):
        rows, account = source.nodes(), source.explain("n0")
        assert {row["node"] for row in rows if row["score"] >= 0.5} == {"n0", *RING}
        assert (account.signal, account.snapshots[-1]) == ("scan", day(WHEN))
        assert {name for names in account.gained.values() for name in names} >= set(STRANGERS)
    found = [each for each in model.alerts() if each.kind in ("node", "volume")]
    assert {(each.snapshot, each.signal, each.source) for each in found} == EXPECTED
    [alert] = monitor.alerts(node="n0", kind="node")
    [row] = [row for row in monitor.nodes() if row["node"] == "n0"]
    assert alert.weight == row["weight"] == monitor.explain("n0").weights[-1] > 0


def test_q_alone_alerts_on_every_pair_that_it_flags(sqlite_url, real_data):
    dumps = sorted((real_data / "networks" / "eu-email" / "dumps").iterdir())[:6]
    with Monitor(sqlite_url, n_communities=8, alert_on="q") as monitor:
        monitor.ingest(dumps)
        alerts = monitor.alerts()
        told = {frozenset((a.source, a.target)) for a in alerts + monitor.alerts(state="baseline")}
        newest = [row for row in monitor.pairs() if row["scored_at"] == alerts[0].snapshot]
    assert {alert.kind for alert in alerts} == {"q"}
    assert all(alert.score == alert.q >= 0.5 for alert in alerts)
    flagged = {frozenset((row["source"], row["target"])) for row in newest if row["q"] >= 0.5}
    assert len(flagged) > 20
    assert flagged <= told
