"""The links behind alerts, and nodes that are named by their labels."""

import json
from datetime import timedelta

import pytest

from benchmarks import office
from benchmarks.office import Session, address
from dynacd_stream import Monitor
from dynacd_stream.core.alert import Alert
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.link import Link, PartnerGroup
from dynacd_stream.core.node_labels import NO_TABLE, LabelTable
from dynacd_stream.explanation.partner_groups import partner_groups
from dynacd_stream.monitor.reviewing import reviewing
from dynacd_stream.store.silences import Silence
from tests.networks import snapshots

VICTIMS = [*office.DESKS["legal"], *office.DESKS["payroll"]][::-1]
SCAN = [
    Session(24 * 8 + 3 + n / 10, "design-pc3", victim, 139, "mallory", 500)
    for n, victim in enumerate(VICTIMS)
]
READING = {"period": "1d", "weight": "bytes", "context": "dst_port,user"}


def scanned(url, folder, **settings):
    logs = office.write(folder, SCAN)
    monitor = Monitor(url, node_labels=folder / "hosts.csv", **READING, **settings)
    monitor.ingest(logs)
    return monitor


@pytest.fixture(scope="module")
def monitor(tmp_path_factory):
    folder = tmp_path_factory.mktemp("office")
    with scanned(folder / "store.db", folder) as opened:
        yield opened


def test_a_scan_has_its_links_in_order_of_time(monitor):
    [scan] = monitor.alerts(signal="scan", node="design-pc3")
    assert [link.target for link in scan.links[: len(VICTIMS)]] == list(map(address, VICTIMS))
    first, began = scan.links[0], office.FIRST_DAY + timedelta(days=8, hours=3)
    assert (first.first, first.last, first.rows) == (began, began + timedelta(minutes=5), 3)
    assert first.weight == pytest.approx(1500, rel=0.3)
    as_json = json.loads(json.dumps(scan.to_dict()))
    assert as_json["links"][0]["context"] == {"dst_port": ["139"], "user": ["mallory"]}
    assert Link.from_dict(as_json["links"][0]) == first
    assert PartnerGroup("team", "legal", 14) in scan.partner_groups
    assert PartnerGroup("subnet", "10.20.3.0/24", 14) in scan.partner_groups


def test_without_times_a_link_has_only_its_ends(sqlite_url):
    with Monitor(sqlite_url, n_communities=4) as monitor:
        monitor.ingest(snapshots())
        found = [alert for alert in monitor.alerts() if alert.target]
    assert found
    for alert in found:
        assert alert.links
        for link in alert.links:
            assert {link.source, link.target} == {alert.source, alert.target}
            assert link == Link(link.source, link.target, link.snapshot)


@pytest.mark.slow
@pytest.mark.parametrize("is_marked", [False, True])
def test_prune_removes_users_unless_the_alert_has_a_verdict(db_url, tmp_path, is_marked):
    with scanned(db_url, tmp_path, window=5) as monitor:
        [scan] = monitor.alerts(signal="scan", node="design-pc3")
        if is_marked:
            with reviewing(monitor, "ann") as reviewer:
                reviewer.mark([scan.id], "real")
        monitor.prune()
        left = [alert for alert in monitor.alerts() if "mallory" in json.dumps(alert.to_dict())]
    assert [alert.links for alert in left] == [scan.links] * is_marked


def test_context_leaves_the_reason_too():
    link = Link("a", "b", "1", context=(("user", ("bo", "bob")),), note="user bob is new")
    alert = Alert(
        "", "", "q", "a", "b", "1", 1, "firing", "user bob is new.", 1, 1, None, links=(link,)
    )
    bare = alert.without_context()
    assert (bare.reason, bare.links) == ("user (removed) is new.", (Link("a", "b", "1"),))


def test_thousands_of_partners_are_summed_up_by_the_subnets_that_hold_them():
    wide = [f"10.{n % 2}.{n // 20}.{n % 20}" for n in range(4000)]
    assert partner_groups(wide, NO_TABLE) == tuple(
        PartnerGroup("subnet", f"10.{n}.0.0/16", 2000) for n in (0, 1)
    )
    assert partner_groups([f"n{n}" for n in range(4000)], NO_TABLE) == ()


def test_a_node_can_be_given_by_its_name_label(monitor):
    own = address("design-pc3")
    assert monitor.explain("DESIGN-pc3").node == own
    assert monitor.explain("design-pc3", "dns") == monitor.explain(own, address("dns"))
    assert monitor.pairs(node="design-pc3") == monitor.pairs(node=own) != []
    with reviewing(monitor, "ann") as reviewer:
        assert reviewer.silence(Silence("legal-db", "dns"), None)[0].node in map(
            address, ["legal-db", "dns"]
        )
        reviewer.unsilence(Silence("legal-db", "dns"))


def test_a_real_name_beats_a_label_and_a_shared_label_is_refused():
    table = LabelTable(["Name"])
    for node, name in [("a", "b"), ("c", "twin"), ("d", "twin"), ("e", "old"), ("gone", "old")]:
        table.add(node, [name])
    is_node = set("abcde").__contains__
    assert [table.node_for(given, is_node) for given in ("b", "old", "x")] == ["b", "e", "x"]
    with pytest.raises(InputError, match="2 nodes are named 'twin': give one of c, d"):
        table.node_for("twin", is_node)
