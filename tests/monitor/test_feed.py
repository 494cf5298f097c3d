import tempfile
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dynacd_stream import InputError, Monitor, Snapshot
from tests.monitor.contents import contents, counts
from tests.networks import PLANTED, day, edge_lists, snapshots


@pytest.fixture
def clean(tmp_path):
    with Monitor(tmp_path / "clean.db") as monitor:
        yield monitor


def states(monitor):
    return [row["state"] for row in monitor.snapshots()]


@pytest.mark.parametrize("kept", [0, 30])
def test_a_cut_dump_is_held_with_one_alert_and_poisons_nothing(db_url, clean, kept):
    cut = Snapshot.from_edges(day(5), edge_lists()[5][:kept])
    with Monitor(db_url) as monitor:
        monitor.ingest([*snapshots()[:5], cut, cut])
        [alert] = monitor.alerts(kind="feed")
        assert (alert.snapshot, alert.source, alert.state) == (day(5), None, "firing")
        monitor.ingest(snapshots()[6:])
        clean.ingest(snapshots()[:5] + snapshots()[6:])
        assert monitor.pairs() == clean.pairs()
        assert monitor.status()["held"] == [day(5)]
        assert [alert.state for alert in monitor.alerts(kind="feed")] == ["resolved"]
        monitor.accept(day(5))
        assert set(states(monitor)) == {"applied"}
        assert monitor.check() == []


def test_later_dumps_confirm_a_new_size(db_url):
    with Monitor(db_url) as monitor:
        monitor.ingest(snapshots()[:5])
        for number, held in [(5, 1), (6, 2), (7, 0)]:
            monitor.ingest(edge_lists()[number][:40], label=day(number))
            assert states(monitor).count("held") == held
        assert [alert.state for alert in monitor.alerts(kind="feed")] == ["resolved"]
        assert monitor.status()["model"]["window"] == 8
        assert monitor.check() == []


def test_empty_dumps_never_confirm_each_other(sqlite_url):
    with Monitor(sqlite_url) as monitor:
        monitor.ingest([*snapshots()[:2], *(Snapshot.from_edges(day(n), []) for n in range(2, 7))])
        assert states(monitor).count("held") == 5
        assert len(monitor.alerts()) == 1


def test_other_content_under_a_known_label_needs_replace(db_url, clean):
    other = Snapshot.from_edges(day(5), edge_lists(seed=1)[5])
    with Monitor(db_url) as monitor:
        monitor.ingest(snapshots())
        before = contents(monitor)
        with pytest.raises(InputError, match="--replace"):
            monitor.ingest(other)
        assert contents(monitor) == before
        monitor.ingest(other, replace=True)
        clean.ingest([*snapshots()[:5], other, *snapshots()[6:]])
        assert counts(monitor) == counts(clean)


def test_a_late_snapshot_raises_its_own_alerts_and_no_others_again(db_url, clean):
    late = Snapshot.from_edges(day(5), [*edge_lists()[5], ("n20", "n21")])
    with Monitor(db_url) as monitor:
        monitor.ingest(snapshots()[:5] + snapshots()[6:])
        assert monitor.status()["gaps"] == [{"after": day(4), "before": day(6), "missing": 1}]
        [outcome] = monitor.ingest(late)
        assert [(a.source, a.target, a.snapshot) for a in outcome.alerts] == [
            ("n20", "n21", day(5))
        ]
        clean.ingest([*snapshots()[:5], late, *snapshots()[6:]])
        assert counts(monitor) == counts(clean)
        assert [row["snapshot"] for row in monitor.snapshots()] == [day(n) for n in range(8)]


def test_retracting_and_ingesting_again_delivers_nothing_twice(db_url, clean):
    with Monitor(db_url) as monitor:
        monitor.ingest(snapshots()[:7])
        monitor.retract(day(6))
        clean.ingest(snapshots()[:6])
        assert counts(monitor) == counts(clean)
        assert len(monitor.pairs()) == len(clean.pairs())
        assert len(monitor.snapshots()) == 6
    with Monitor(db_url) as monitor:
        assert not any(outcome.alerts for outcome in monitor.ingest(snapshots()[6:]))
        assert len(monitor.alerts()) == len(PLANTED)


def test_a_period_split_over_two_logs_ends_as_if_it_had_come_whole(db_url, clean):
    whole = [replace(snapshot, period="1d") for snapshot in snapshots()]
    edges = edge_lists()[5]
    first = replace(Snapshot.from_edges(day(5), edges[-20:]), period="1d", partial=True)
    rest = replace(Snapshot.from_edges(day(5), edges[:-20]), period="1d")
    with Monitor(db_url) as monitor:
        outcome = monitor.ingest([*whole[:5], first])[-1]
        assert (outcome.state, outcome.alerts) == ("open", [])
        assert monitor.explain("n6", "n7").directions[0].observed[-1]
        assert monitor.check() == []
    with Monitor(db_url) as monitor:
        monitor.ingest([rest, *whole[6:], first])
        clean.ingest(whole)
        assert contents(monitor) == contents(clean)


def test_a_later_period_closes_an_open_one_and_releases_its_alerts(sqlite_url):
    with Monitor(sqlite_url) as monitor:
        monitor.ingest([*snapshots()[:4], replace(snapshots()[4], period="1d", partial=True)])
        assert monitor.alerts() == []
        [outcome] = monitor.ingest(snapshots()[5])
        assert {alert.snapshot for alert in outcome.alerts} == {day(4), day(5)}


def test_backfill_raises_nothing_and_live_dumps_carry_on(db_url, clean):
    with Monitor(db_url, n_communities=4) as monitor:
        monitor.ingest(snapshots()[:6], backfill=True)
        assert monitor.alerts() == []
        assert len(monitor.alerts(state="baseline")) == 2
        monitor.ingest(snapshots()[6:])
        clean.ingest(snapshots())
        assert [(a.source, a.target) for a in monitor.alerts()] == [("n13", "n14")]
        assert counts(monitor) == counts(clean)


def test_a_quiet_feed_alerts_once_and_recovers(db_url):
    with Monitor(db_url) as patient:
        patient.ingest(snapshots()[:3])
        assert patient.check_quiet() == []
    with Monitor(db_url, quiet_after=timedelta(microseconds=1)) as monitor:
        [alert] = monitor.check_quiet()
        assert "gone quiet" in alert.reason
        assert monitor.check_quiet() == []
        monitor.ingest(snapshots()[3])
        assert [alert.state for alert in monitor.alerts()] == ["resolved"]


def test_nameless_dumps_keep_their_order_of_arrival(sqlite_url):
    with Monitor(sqlite_url) as monitor:
        labels = [monitor.ingest(edges)[0].snapshot for edges in edge_lists()]
        assert [row["snapshot"] for row in monitor.snapshots()] == labels != sorted(labels)


edge_sets = st.lists(st.tuples(*[st.sampled_from("abcdef")] * 2), max_size=8)
actions = st.tuples(
    st.sampled_from(["replace", "log", "part of a log", "retract", "accept", "prune"]),
    st.integers(0, 6),
    edge_sets,
)


@pytest.mark.slow
@settings(max_examples=25)
@given(st.lists(actions, max_size=12), st.integers(2, 5), st.booleans(), st.integers(1, 2))
def test_counts_equal_a_recount_after_any_changes(changes, window, directed, refit_every):
    options = {"window": window, "n_communities": 2, "refit_every": refit_every}
    with (
        tempfile.TemporaryDirectory() as folder,
        Monitor(Path(folder, "x.db"), **options) as monitor,
    ):
        first = Snapshot.from_edges(day(0), [("a", "b")], directed=directed)
        monitor.ingest(replace(first, period="1d"))
        for action, number, edges in changes:
            known = {row["snapshot"]: row["note"] for row in monitor.snapshots(retracted=True)}
            snapshot = replace(Snapshot.from_edges(day(number), edges), period="1d")
            if action == "prune":
                monitor.prune()
            elif known.get(day(number)) == "pruned":
                continue
            elif action in ("retract", "accept"):
                if day(number) in known:
                    getattr(monitor, action)(day(number))
            else:
                partial = action == "part of a log"
                monitor.ingest(replace(snapshot, partial=partial), replace=action == "replace")
            assert monitor.check() == []


def test_cut_route_views_dumps_are_held(sqlite_url, real_data):
    with Monitor(sqlite_url, n_communities=2) as monitor:
        monitor.ingest((real_data / "formats" / "route-views").iterdir(), backfill=True)
        assert monitor.status()["held"] == ["1999-08-29", "1999-08-31"]
        assert monitor.status()["snapshots"] == 11


@pytest.mark.parametrize("stream", ["eu-email", "internet-as", "uci-messages"])
def test_real_lulls_are_applied(sqlite_url, real_data, stream):
    with Monitor(sqlite_url, n_communities=2) as monitor:
        monitor.ingest((real_data / "streams" / stream / "dumps").iterdir(), backfill=True)
        assert set(states(monitor)) == {"applied"}


def test_new_names_raise_one_feed_alert_and_start_a_new_baseline(sqlite_url):
    renamed = [replace(s, names=[f"x{name}" for name in s.names]) for s in snapshots()[4:]]
    with Monitor(sqlite_url, n_communities=4) as monitor:
        monitor.ingest(snapshots()[:4])
        outcomes = monitor.ingest(renamed[:3])
        assert [outcome.state for outcome in outcomes] == ["held", "held", "applied"]
        assert [alert.kind for alert in monitor.alerts()] == ["feed"]
        assert (set(states(monitor)), monitor.check()) == ({"applied"}, [])


def test_a_swollen_dump_is_held_and_once_retracted_hides_nothing(sqlite_url):
    noise = [(f"n{a}", f"n{(a + 4 * step + 1) % 80}") for a in range(80) for step in range(20)]
    with Monitor(sqlite_url, n_communities=4, threshold=0.9) as monitor:
        monitor.ingest(snapshots()[:5])
        [outcome] = monitor.ingest(edge_lists()[5] + noise, label=day(5))
        assert (outcome.state, [alert.kind for alert in outcome.alerts]) == ("held", ["feed"])
        monitor.accept(day(5))
        monitor.ingest(snapshots()[6:])
        assert not [a for a in monitor.alerts(node="n13") if a.target == "n14"]
        assert ("n13", "n14") in [(a.source, a.target) for a in monitor.retract(day(5)).alerts]
        assert monitor.status()["model"]["fit"] == "recovered"


def test_a_date_far_in_the_future_is_held_and_ends_no_period(sqlite_url):
    logs = [replace(each, period="1d", partial=True) for each in snapshots()]
    with Monitor(sqlite_url, n_communities=2) as monitor:
        monitor.ingest(logs[:3])
        [outcome] = monitor.ingest(replace(logs[3], label="2204-03-04"))
        assert (outcome.state, [alert.kind for alert in outcome.alerts]) == ("held", ["feed"])
        assert (monitor.status()["open"], monitor.status()["gaps"]) == (day(2), [])
        assert monitor.ingest(logs[3])[0].state == "open"


def test_real_weekends_are_learnt(sqlite_url, real_data):
    with Monitor(sqlite_url, n_communities=2) as monitor:
        monitor.ingest(real_data / "email-daily" / "dumps", backfill=True)
        assert monitor.status()["held"] == ["2003-10-10"]
