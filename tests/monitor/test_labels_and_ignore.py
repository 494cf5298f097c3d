import json
from dataclasses import replace

import pytest

from dynacd_stream import InputError, Monitor, Snapshot
from dynacd_stream.hooks.messages import headline, pairs_inside
from dynacd_stream.monitor.labelling import checked_labels, labels_in_force
from dynacd_stream.settings import NetworkSettings
from tests.incidents import WHEN, as_snapshots, calm, with_incident
from tests.monitor.contents import contents
from tests.networks import day, edge_lists, snapshots, write_dump


def test_labels_reach_reasons_and_hooks(db_url, tmp_path):
    (table := tmp_path / "labels.csv").write_text("node,owner,name\nn*,ops,\nn0,,gateway\n")
    hooks = {"log": {"kind": "file", "path": tmp_path / "sent", "max_alerts": 1000}}
    with Monitor(db_url, n_communities=5, node_labels=table, hooks=hooks) as monitor:
        monitor.ingest(as_snapshots(with_incident("small scan", calm())[WHEN - 5 : WHEN + 1]))
        monitor.deliver()
        reason = monitor.explain("n0", "n101").reason
        assert reason.startswith("n0 (gateway, ops) and n101 (ops) ")
        assert reason.count("gateway") == 1
        assert monitor.explain("n0").reason.startswith("n0 (gateway, ops) has")
        assert len(set(monitor.alerts())) == len(monitor.alerts())
    sent = map(json.loads, (tmp_path / "sent").read_text().splitlines())
    [scan] = [each for each in sent if each["kind"] == "node" and each["source"] == "n0"]
    assert scan["source_labels"] == {"name": "gateway", "owner": "ops"}
    assert (scan["target_labels"], scan["pairs"][0]["target_labels"]) == ({}, {"owner": "ops"})
    assert scan["reason"].startswith("n0 (gateway, ops) ")
    assert "n0 (gateway), scan" in headline(scan)
    assert "n0 (gateway) → " in pairs_inside(scan)


def test_a_changed_table_is_read_again_and_a_broken_one_changes_nothing(tmp_path, caplog):
    settings = NetworkSettings(node_labels=(table := tmp_path / "labels.csv"))
    with pytest.raises(InputError, match="node_labels cannot be read"):
        checked_labels(settings)
    owners = []
    for text in ("node,owner\na,ops", "node,owner\na,web team", "a,b", "node,owner\na,db"):
        table.write_text(text)
        owners += {labels_in_force(settings).of("a")["owner"] for _ in range(2)}
    assert owners == ["ops", "web team", "web team", "db"]
    [record] = caplog.records
    assert f"{table}, line 1" in record.message
    assert not labels_in_force(NetworkSettings())


def test_ignored_edges_are_as_if_they_never_came(db_url, tmp_path):
    noise = [("10.9.0.1", "n1"), ("n2", "scanner-a"), ("n2", "scanner-a"), ("lonely", "10.9.3.3")]
    noisy = [Snapshot.from_edges(day(n), noise + e) for n, e in enumerate(edge_lists(6))]
    with (
        Monitor(db_url, n_communities=4, ignore=["10.9.0.0/16", "scanner-*"]) as monitor,
        Monitor(tmp_path / "clean.db", n_communities=4) as clean,
    ):
        outcomes = monitor.ingest(noisy)
        clean.ingest(snapshots(6))
        assert contents(monitor)[:2] == contents(clean)[:2]
        assert len(monitor.nodes()) == len(clean.nodes())
        assert [each.ignored for each in outcomes] == [4] * 6
        assert "4 rows ignored" in str(outcomes[0])
        assert monitor.status()["ignored"] == 4


def test_changing_ignore_neither_refuses_old_dumps_nor_raises_an_alert(sqlite_url):
    dumps = as_snapshots(calm()[: WHEN + 1])
    with Monitor(sqlite_url, n_communities=5) as monitor:
        monitor.ingest(dumps[:-1])
        busiest = max(monitor.nodes(), key=lambda row: row["usual_partners"])["node"]
    with Monitor(sqlite_url, n_communities=5, ignore=[busiest]) as monitor:
        *old, new = monitor.ingest(dumps)
        assert {each.state for each in old} == {"unchanged"}
        assert monitor.explain(busiest).signal == "silence"
        assert (new.ignored > 0, monitor.alerts(node=busiest, snapshot=new.snapshot)) == (True, [])
    with Monitor(sqlite_url, n_communities=5) as monitor:
        assert monitor.ingest(dumps[-1])[0].state == "unchanged"
        [whole] = monitor.ingest(dumps[-1], replace=True)
        assert (whole.edges, whole.ignored) == (new.edges + new.ignored, 0)


def test_a_log_that_comes_again_longer_counts_each_ignored_row_once(sqlite_url):
    rows = [("x", "a"), ("a", "b"), ("b", "x"), ("b", "c"), ("x", "c")]
    with Monitor(sqlite_url, ignore="x") as monitor:
        for length in (3, 5):
            log = replace(Snapshot.from_edges(day(0), rows[:length]), period="1d", partial=True)
            [outcome] = monitor.ingest(log)
        assert (outcome.edges, outcome.ignored) == (2, 3)
        assert {row["weight"] for row in monitor.pairs()} == {1}


def test_a_snapshot_remembers_the_files_of_all_its_parts(sqlite_url, tmp_path):
    (folder := tmp_path / day(0)).mkdir()
    parts = [write_dump(folder / f"part-{n}.csv", edge_lists()[n]) for n in range(3)]
    with Monitor(sqlite_url, n_communities=4) as monitor:
        for given in (parts[:2], parts[1:]):
            monitor.ingest(given)
        assert monitor.checkpoint().entries[0].files == tuple(map(str, parts))
