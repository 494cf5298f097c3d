import io
import json
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

import networkx as nx
import numpy as np
import polars as pl
import pytest
import sqlalchemy as sa
from scipy import sparse

from dynacd_stream import DynACD, InputError, Monitor, Snapshot
from dynacd_stream.core.errors import StoreError
from dynacd_stream.engine import fitting
from tests.monitor.contents import contents
from tests.networks import PLANTED, day, edge_lists, snapshots


def test_planted_links_alert_once_with_a_reason(db_url):
    with Monitor(db_url) as monitor:
        outcomes = monitor.ingest(snapshots())
        alerts = monitor.alerts()
    assert {(a.source, a.target): a.snapshot for a in alerts} == {
        pair: day(start) for pair, start in PLANTED.items()
    }
    assert sorted(a.id for o in outcomes for a in o.alerts) == sorted(a.id for a in alerts)
    assert all("across communities" in a.reason and a.state == "firing" for a in alerts)


def test_a_program_delivers_what_it_ingested(db_url, tmp_path):
    file = tmp_path / "alerts.jsonl"
    with Monitor(db_url, hooks={"log": {"kind": "file", "path": file}}) as monitor:
        monitor.ingest(snapshots())
        assert monitor.status()["deliveries"]["log"]["pending"] == len(PLANTED)
        assert monitor.deliver() == 0
    assert len(file.read_text().splitlines()) == len(PLANTED)


def test_both_databases_give_the_same_results(sqlite_url, postgres_url):
    with Monitor(sqlite_url, window=5) as first, Monitor(postgres_url, window=5) as second:
        first.ingest(snapshots())
        second.ingest(snapshots())
        assert contents(first) == contents(second)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"window": 4, "refit_every": 3},
        {"directed": False, "affinity": "full", "n_communities": 4},
    ],
    ids=["defaults", "sliding and frozen", "undirected and full"],
)
def test_a_restart_changes_nothing(db_url, tmp_path, settings):
    lists = [[*edges, (f"new{n}", "n3")] for n, edges in enumerate(edge_lists())]
    with Monitor(tmp_path / "unbroken.db", **settings) as unbroken:
        for number, edges in enumerate(lists):
            unbroken.ingest(edges, label=day(number))
            with Monitor(db_url, **settings) as restarted:
                restarted.ingest(edges, label=day(number))
                assert contents(restarted) == contents(unbroken)
        assert unbroken.alerts()


def test_the_same_dump_twice_changes_nothing(db_url):
    with Monitor(db_url) as monitor:
        monitor.ingest(snapshots())
        before = contents(monitor), monitor.checkpoint().network.revision
        shuffled = Snapshot.from_edges(day(5), [*edge_lists()[5][::-1], ("n1", "n1")])
        assert {o.state for o in monitor.ingest([*snapshots(), shuffled])} == {"unchanged"}
        assert (contents(monitor), monitor.checkpoint().network.revision) == before


def test_only_touched_pairs_are_written(sqlite_url):
    with Monitor(sqlite_url) as monitor:
        monitor.ingest(snapshots()[:-1])
        before = {frozenset((row["source"], row["target"])): row for row in monitor.pairs()}
        monitor.ingest(snapshots()[-1])
        after = {frozenset((row["source"], row["target"])): row for row in monitor.pairs()}
        touched = {frozenset(edge) for edges in edge_lists()[-2:] for edge in edges}
        assert {pair for pair in after if after[pair] != before.get(pair)} == touched
        assert len(touched) < len(after)


def test_a_warm_start_resumes_from_the_stored_parameters(db_url, monkeypatch):
    with Monitor(db_url) as monitor:
        monitor.ingest(snapshots()[:6])
        stored = monitor.checkpoint().state.model.parameters
    starts, run_em = [], fitting.run_em
    monkeypatch.setattr(
        fitting, "run_em", lambda h, p, *rest: starts.append(p) or run_em(h, p, *rest)
    )
    with Monitor(db_url) as monitor:
        monitor.ingest(snapshots()[6])
    [start] = starts
    assert np.array_equal(start.u, stored.u)
    assert np.array_equal(start.v, stored.v)
    assert np.array_equal(start.b[:-1], stored.b)
    assert start[3:] == stored[3:]


def test_links_from_the_warm_up_are_the_baseline(sqlite_url):
    with Monitor(sqlite_url, warmup=6, n_communities=4) as monitor:
        outcomes = monitor.ingest(snapshots())
        assert not any(outcome.alerts for outcome in outcomes[:6])
        assert {(a.source, a.target) for a in monitor.alerts(state="baseline")} == {
            ("n0", "n1"),
            ("n6", "n7"),
        }
        assert [(a.source, a.target) for a in monitor.alerts()] == [("n13", "n14")]


def test_an_alert_resolves_with_its_link_and_returns_only_after_rearming(sqlite_url):
    odd, plain = ("n20", "n21"), edge_lists(14)
    with Monitor(sqlite_url, window=6) as monitor:
        seen = {}
        for number, edges in enumerate(plain):
            monitor.ingest([*edges, *([odd] if number in (3, 5, 13) else [])], label=day(number))
            seen[number] = [(a.snapshot, a.state) for a in monitor.alerts(node="n20")]
        assert seen[3] == [(day(3), "firing")]
        assert seen[4] == seen[5] == seen[12] == [(day(3), "resolved")]
        assert seen[13] == [(day(13), "firing"), (day(3), "resolved")]


def test_a_failed_write_leaves_store_and_memory_as_they_were(db_url, tmp_path):
    def fail_late(_connection, _cursor, statement, *_):
        if statement.startswith("INSERT INTO parameters"):
            raise sa.exc.OperationalError(statement, None, Exception("disk is full"))

    with Monitor(db_url) as monitor, Monitor(tmp_path / "clean.db") as clean:
        monitor.ingest(snapshots()[:4])
        before = contents(monitor)
        sa.event.listen(monitor.database.engine, "before_cursor_execute", fail_late)
        with pytest.raises(StoreError, match="disk is full"):
            monitor.ingest(snapshots()[4])
        sa.event.remove(monitor.database.engine, "before_cursor_execute", fail_late)
        assert contents(monitor) == before
        monitor.ingest(snapshots()[4:])
        clean.ingest(snapshots())
        assert contents(monitor) == contents(clean)


def test_networks_in_one_store_stay_apart(db_url):
    with Monitor(db_url, "mail") as mail, Monitor(db_url, "calls") as calls:
        mail.ingest(snapshots())
        before = contents(mail)
        calls.ingest(snapshots(seed=1))
        calls.retract(day(4))
        assert contents(mail) == before
        assert mail.check() == calls.check() == []


@pytest.mark.parametrize("fetch", [sa.Result.all, lambda result: result], ids=["rows", "result"])
def test_rows_from_sqlalchemy_are_edges(sqlite_url, fetch):
    pairs, wide = "VALUES ('a', 'b'), ('b', 'c')", "SELECT 3 AS weight, 'a' AS dst, 'z' AS src"
    with sa.create_engine("sqlite://").connect() as source, Monitor(sqlite_url) as monitor:
        monitor.ingest(fetch(source.execute(sa.text(pairs))), label="1")
        assert sorted(sorted([p["source"], p["target"]]) for p in monitor.pairs()) == [
            ["a", "b"],
            ["b", "c"],
        ]
        monitor.ingest(fetch(source.execute(sa.text(wide))), label="2")
        assert [p["weight"] for p in monitor.pairs(node="z")] == [3]
        with pytest.raises(InputError, match=r"edge 1 is not a \(source, target\) pair"):
            monitor.ingest(fetch(source.execute(sa.text("VALUES ('a', NULL)"))), label="3")


RING = [(0, 1), (1, 2), (2, 3), (3, 0)]
MATRIX = np.roll(np.eye(4), 1, axis=1)


@pytest.mark.parametrize(
    "snapshot",
    [
        RING,
        RING[:2],
        np.array(RING),
        MATRIX,
        sparse.csr_array(MATRIX),
        nx.DiGraph(RING),
        [{"to": b, "from": a} for a, b in RING],
    ],
    ids=["pairs", "two pairs", "array", "matrix", "sparse", "graph", "dicts"],
)
def test_ingest_takes_what_the_estimator_takes(tmp_path, snapshot):
    def linked(fit):
        return sorted(sorted([str(p["source"]), str(p["target"])]) for p in fit.pairs())

    expected = linked(DynACD(1).fit([snapshot]))
    for name, given in {"one": snapshot, "list": [snapshot], "dict": {"may": snapshot}}.items():
        with Monitor(tmp_path / name) as monitor:
            [outcome] = monitor.ingest(given)
            assert linked(monitor) == expected
            assert (outcome.snapshot == "may") == (name == "dict")
            assert [again.state for again in monitor.ingest(given)] == ["unchanged"]


def test_a_graph_keeps_its_weights_and_its_lack_of_direction(sqlite_url):
    with Monitor(sqlite_url) as monitor:
        monitor.ingest(nx.Graph([("a", "b", {"weight": 2.5}), ("b", "c", {"weight": "?"})]))
        assert sorted(p["weight"] for p in monitor.pairs()) == [1, 2.5]
        assert monitor.status()["direction"] == "undirected"


def test_dicts_with_times_are_a_log(sqlite_url):
    start = datetime(2024, 3, 1, tzinfo=UTC)
    rows = [
        {"time": start + timedelta(hours=6 * n), "src": ip_address(n), "dst": ip_address(99)}
        for n in range(8)
    ]
    assert DynACD(1).fit(rows, period="1d").snapshots_ == [day(0), day(1)]
    with Monitor(sqlite_url, period="1d") as monitor:
        assert [o.snapshot for o in monitor.ingest(iter(rows))] == [day(0), day(1)]
        with pytest.raises(InputError, match="row 2 has no named fields"):
            monitor.ingest([rows[0], ("a", "b")])


def test_a_list_may_mix_kinds_of_input(sqlite_url, tmp_path):
    (file := tmp_path / "2.csv").write_text("source,target\na,b\nb,d\n")
    frame = pl.DataFrame({"source": ["a", "b"], "target": ["b", "e"]})
    stream, edges = io.BytesIO(b"source,target\na,b\nb,f\n"), {("a", "b"), ("b", "g")}
    with Monitor(sqlite_url) as monitor:
        first = Snapshot.from_edges("1", [("a", "b"), ("b", "c")])
        assert [o.edges for o in monitor.ingest([first, file, frame, stream, edges])] == [2] * 5
        assert {p[end] for p in monitor.pairs() for end in ("source", "target")} == set("abcdefg")
        assert monitor.ingest([]) == []
        with pytest.raises(InputError, match=r"cannot read snapshots from .*: give paths"):
            monitor.ingest([first, 1.5])


def test_pairs_can_be_listed_after_an_alerted_link_is_replaced_away(sqlite_url):
    pair, first = ("n0", "n1"), PLANTED["n0", "n1"]
    with Monitor(sqlite_url) as monitor:
        monitor.ingest(snapshots()[: first + 1])
        assert pair in [(a.source, a.target) for a in monitor.alerts()]
        monitor.ingest(set(edge_lists()[first]) - {pair}, label=day(first), replace=True)
        assert set(pair) not in [{p["source"], p["target"]} for p in monitor.pairs()]


def test_names_stay_text(db_url):
    names = ["007", "7", "NA", "Nîmes", "x'); DROP TABLE pairs; --", "a\tb\\n", "%s", ":name", "😀"]
    with Monitor(db_url) as monitor:
        monitor.ingest([("hub", name) for name in names], label="one")
        assert {row[end] for row in monitor.pairs() for end in ("source", "target")} == {
            "hub",
            *names,
        }
        assert len(monitor.pairs(node=names[4])) == 1
        with pytest.raises(InputError, match="NUL"):
            monitor.ingest([("a\0", "b")], label="two")
        with pytest.raises(InputError, match="UTF-8"):
            monitor.ingest([("a\udcff", "b")], label="two")


def test_the_direction_setting_holds_for_snapshots_that_declare_none(sqlite_url):
    with Monitor(sqlite_url, directed=False) as monitor:
        monitor.ingest(snapshots()[0])
        assert monitor.status()["direction"] == "undirected"


def test_direction_is_settled_by_the_first_snapshot(sqlite_url):
    edges = edge_lists()[0]
    with Monitor(sqlite_url) as monitor:
        [outcome] = monitor.ingest(edges + [edge[::-1] for edge in edges], label="1")
        assert monitor.status()["direction"] == "undirected"
        assert outcome.edges == len(set(map(frozenset, edges)))
        with pytest.raises(InputError, match="--undirected"):
            monitor.ingest(Snapshot.from_edges("2", edges, directed=True))


@pytest.mark.parametrize("k", ["auto", 16])
@pytest.mark.parametrize(
    "edges", [[], [("a", "b")], [("a", "b"), ("b", "c"), ("c", "a")]], ids=["empty", "one", "loop"]
)
def test_degenerate_networks_give_finite_scores_and_no_pair_alerts(sqlite_url, edges, k):
    with Monitor(sqlite_url, n_communities=k, window=4) as monitor:
        for number in range(7):
            monitor.ingest(edges, label=day(number))
            monitor.accept(day(number))
        assert monitor.status()["snapshots"] == 7
        assert len(monitor.pairs()) == len(edges)
        assert all(0 <= row[score] <= 1 for row in monitor.pairs() for score in ("q", "misfit"))
        assert all(alert.kind == "feed" for alert in monitor.alerts())
        assert monitor.check() == []


@pytest.mark.slow
def test_more_snapshots_than_the_default_window(sqlite_url):
    random = np.random.default_rng(0)
    with Monitor(sqlite_url, n_communities=2) as monitor:
        dumps = [(random.integers(12, size=(25, 2)) + n // 50).tolist() for n in range(250)]
        monitor.ingest(dict(enumerate(dumps[:190])), backfill=True)
        for number in range(190, 250):
            monitor.ingest(dumps[number], label=number)
        model = monitor.status()["model"]
        assert model["window"] == 200
        assert model["nodes"] == 15
        assert np.isfinite(model["log_likelihood"])
        assert all(0 <= row[score] <= 1 for row in monitor.pairs() for score in ("q", "misfit"))
        assert monitor.check() == []


def test_two_clubs_under_one_name_raise_q_alerts_and_are_named(sqlite_url, real_data, tmp_path):
    merged = tmp_path / "merged.dat"
    transfers = (real_data / "transfermarkt" / "transfers.dat").read_text()
    merged.write_text(transfers.replace("Inter_Milan", "Milan"))
    with Monitor(sqlite_url) as monitor:
        monitor.ingest(merged)
        assert monitor.alerts(kind="q", node="Milan")
        assert monitor.status()["model"]["suspect_nodes"][0]["node"] == "Milan"


def test_a_cold_check_follows_the_alerts_and_is_the_same_whenever_it_runs(db_url, tmp_path):
    with Monitor(db_url) as tended, Monitor(tmp_path / "left.db") as left:
        stages = []
        tended.on_stage = stages.append
        for monitor in (tended, left):
            monitor.ingest(snapshots()[:6])
        assert "check" not in stages
        tended.tend()
        tended.tend()
        assert stages.count("check") == 1
        for monitor in (tended, left):
            monitor.ingest(snapshots()[6:])
        assert contents(tended) == contents(left)
        assert left.checkpoint().state.progress == tended.checkpoint().state.progress
        assert tended.check() == []


def test_listings_come_as_frames(sqlite_url, tmp_path):
    with Monitor(sqlite_url, n_communities=4) as monitor:
        monitor.ingest(snapshots())
        for listing in (monitor.pairs, monitor.nodes, monitor.snapshots):
            assert listing(as_frame=True).to_dicts() == listing()
        frame, alerts = monitor.alerts(as_frame=True), monitor.alerts()
        assert frame.select("id", "raised_at").rows() == [(a.id, a.raised_at) for a in alerts]
        assert json.loads(frame["links"][0]) == alerts[0].to_dict()["links"]
        frame.write_parquet(tmp_path / "alerts.parquet")
        assert list(monitor.alerts(node="nobody", as_frame="pandas").columns) == frame.columns
