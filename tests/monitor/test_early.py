import random
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from dynacd_stream import Monitor, Snapshot
from dynacd_stream.detection import link_weights
from dynacd_stream.engine import fitting
from dynacd_stream.store.schema import deliveries
from tests.monitor.contents import contents

TEAMS = [[f"{team}{n}" for n in range(30)] for team in "abcdef"]
NODES = [node for team in TEAMS for node in team]
TODAY = 8
HOOKS = {"out": {"kind": "command", "command": ["true"]}}


def day(number):
    return f"2024-03-{number + 1:02}"


def routine(number):
    """Each node talks to most of its next four colleagues, and now and then to another."""
    rng, rows = random.Random(number), []
    for team in TEAMS:
        for n, node in enumerate(team):
            partners = [team[n - step] for step in range(1, 5) if step == 1 or rng.random() < 0.8]
            partners += rng.sample(team, rng.random() < 0.2)
            rows += [(node, each, rng.randint(80, 120)) for each in partners if each != node]
    return rng.sample(rows, len(rows))


def scan(node, size=40):
    strangers = [each for each in NODES if each[0] != node[0]]
    return [(node, each, 1) for each in random.Random(node).sample(strangers, size)]


def block(members=("a3", "b7", "c11", "d15", "e19", "f23")):
    return [(a, b, 100) for a in members for b in members if a < b]


BURST = [("c5", "c4", 1e9)]


def log(number, rows, *, partial=True):
    snapshot = Snapshot.from_edges(day(number), [row[:2] for row in rows])
    weight = np.array([row[2] for row in rows], float)
    return replace(snapshot, weight=weight, period="1d", partial=partial)


def watching(url, **settings):
    monitor = Monitor(url, n_communities=6, hooks=HOOKS, **settings)
    monitor.ingest([log(n, routine(n), partial=False) for n in range(TODAY)])
    return monitor


def raised(monitor, rows, number=TODAY, **how):
    [outcome] = monitor.ingest(log(number, rows, **how))
    return [alert for alert in outcome.alerts if alert.signal and alert.snapshot == day(TODAY)]


def queued(monitor):
    with monitor.reading() as (connection, _):
        return [(row.id, row.changed_at) for row in connection.execute(deliveries.select())]


def standing(monitor):
    """Without what only says when an alert was raised."""
    pairs, alerts, _ = contents(monitor)
    kept = [each._replace(early=False) for each in alerts if "withdrawn" not in each.reason]
    return pairs, kept, monitor.nodes()


@pytest.mark.parametrize(
    ("rows", "signals", "source"),
    [(scan("a1"), {"scan"}, "a1"), (block(), {"ring", "block"}, "a3"), (BURST, {"burst"}, "c5")],
)
def test_what_more_rows_can_only_confirm_is_raised_at_once(sqlite_url, rows, signals, source):
    with watching(sqlite_url) as monitor:
        assert raised(monitor, routine(TODAY)[:300]) == []
        [alert] = raised(monitor, rows)
        assert (alert.early, alert.priority, alert.source) == (True, "high", source)
        assert alert.signal in signals
        assert {link.snapshot for link in alert.links} == {day(TODAY)}


def test_it_is_sent_once_and_gets_its_final_figures_across_restarts(db_url):
    rows = scan("a1", 60)
    with watching(db_url) as monitor:
        [early] = raised(monitor, routine(TODAY)[:300] + rows[:30])
        [sent] = [each for each in queued(monitor) if each[0] == early.id]
    for part, is_partial in [(rows[30:], True), (rows[30:], True), (routine(TODAY)[300:], False)]:
        with Monitor(db_url, n_communities=6, hooks=HOOKS) as monitor:
            assert raised(monitor, part, partial=is_partial) == []
    with Monitor(db_url) as monitor:
        [final] = monitor.alerts(kind="node", snapshot=day(TODAY))
        assert (final.id, final.early, final.state) == (early.id, True, "firing")
        assert abs((final.raised_at - early.raised_at).total_seconds()) < 1e-3
        assert len(early.partners) < 40 < 60 <= len(final.partners)
        assert final.score > early.score
        assert sent in queued(monitor)
        assert monitor.alerts()[0] == final


def test_one_that_is_not_borne_out_resolves_at_the_close(db_url):
    with watching(db_url) as monitor:
        [early] = raised(monitor, routine(TODAY)[:300] + scan("a1"))
        monitor.ingest(log(TODAY, routine(TODAY), partial=False), replace=True)
        [after] = monitor.alerts(kind="node", snapshot=day(TODAY))
        assert (after.id, after.state) == (early.id, "resolved")
        assert after.reason.startswith(early.reason)
        assert "withdrawn" in after.reason


def test_it_comes_back_with_a_snapshot_that_was_retracted(sqlite_url):
    with watching(sqlite_url) as monitor:
        [early] = raised(monitor, routine(TODAY) + scan("a1"))
        monitor.retract(day(TODAY))
        assert monitor.alerts(kind="node")[0].state == "resolved"
        assert monitor.check() == []
        monitor.accept(day(TODAY))
        back = monitor.alerts(kind="node")[0]
        assert (back.id, back.state, back.resolved_at) == (early.id, "firing", None)
        assert "withdrawn" not in back.reason


def test_late_rows_for_yesterday_and_a_refit_leave_it_standing(sqlite_url):
    with watching(sqlite_url) as monitor:
        [early] = raised(monitor, routine(TODAY)[:300] + scan("a1"))
        assert raised(monitor, [("b1", "b9", 100)], TODAY - 1) == []
        monitor.refit(rescore=True)
        assert [a.state for a in monitor.alerts(kind="node") if a.id == early.id] == ["firing"]
        assert monitor.check() == []


def test_a_silence_waits_for_the_close(sqlite_url):
    rows = [row for row in routine(TODAY) if "d4" not in row]
    with watching(sqlite_url) as monitor:
        assert raised(monitor, rows) == []
        closing = [a for a in monitor.accept(day(TODAY)).alerts if a.signal]
        assert [(a.source, a.signal, a.early) for a in closing] == [("d4", "silence", False)]


def test_it_can_be_turned_off(sqlite_url):
    with watching(sqlite_url, early=False) as monitor:
        assert raised(monitor, routine(TODAY) + scan("a1")) == []
        closing = [a for a in monitor.accept(day(TODAY)).alerts if a.signal]
        assert [(a.source, a.early) for a in closing] == [("a1", False)]


def test_a_growing_group_is_raised_once(sqlite_url):
    members = ["b7", "c11", "d15", "e19", "f23"]
    with watching(sqlite_url) as monitor:
        [alert] = raised(monitor, routine(TODAY) + block(members))
        assert alert.source == "b7"
        assert raised(monitor, [("a3", each, 100) for each in members]) == []
        [final] = [a for a in monitor.accept(day(TODAY)).alerts if a.signal]
        [early] = [a for a in monitor.alerts(kind="node") if a.early]
        assert (final.source, early.state) == ("a3", "resolved")
        assert early.reason.endswith(f"it is now part of alert {final.id}.")


def test_with_times_a_growing_group_keeps_its_id(sqlite_url):
    members = ["b7", "c11", "d15", "e19", "f23"]
    parts = [routine(TODAY) + block(members), [("a3", each, 100) for each in members]]
    with watching(sqlite_url) as monitor:
        for hour, rows in enumerate(parts):
            seconds = 1_709_942_400 + 3600 * hour + np.arange(len(rows))
            monitor.ingest(replace(log(TODAY, rows), seconds=seconds))
        monitor.accept(day(TODAY))
        [alert] = monitor.alerts(kind="node", snapshot=day(TODAY))
        assert (alert.early, alert.state, len(alert.partners)) == (True, "firing", 5)


def test_a_burst_is_found_among_many_edges_that_came_earlier(sqlite_url, monkeypatch):
    monkeypatch.setattr(link_weights, "_SAMPLE", 50)
    monkeypatch.setattr(link_weights, "_HEAVIEST", 1)
    with watching(sqlite_url) as monitor:
        assert len(raised(monitor, routine(TODAY) + BURST)) == 1
        assert [alert.source for alert in raised(monitor, [("e9", "e8", 1e5)])] == ["e9"]


def test_ever_stronger_scans_raise_no_more_than_the_close_would(sqlite_url, tmp_path):
    victims = iter(random.Random(0).sample(NODES[30:], 150))
    scans = [[(f"a{3 * n}", next(victims), 1) for _ in range(15 + n)] for n in range(8)]
    with (
        watching(sqlite_url, budget=0.2) as monitor,
        watching(f"sqlite:///{tmp_path}/whole.db", budget=0.2) as whole,
    ):
        early = [a for rows in (routine(TODAY), *scans) for a in raised(monitor, rows)]
        rows = [row for each in (routine(TODAY), *scans) for row in each]
        high = [a for a in raised(whole, rows, partial=False) if a.priority == "high"]
        assert 0 < len(early) <= len(high) < len(scans)


def test_a_weak_alert_does_not_keep_the_only_place_from_a_far_stronger_one(sqlite_url):
    with watching(sqlite_url, budget=0.1) as monitor:
        [weak] = raised(monitor, [*routine(TODAY), ("e9", "e8", 2000)])
        [strong] = raised(monitor, BURST)
        assert (weak.source, strong.source) == ("e9", "c5")


def test_an_open_period_shows_in_pairs_and_status_without_a_refit(sqlite_url, monkeypatch):
    with watching(sqlite_url) as monitor:
        monitor.tend()
        with monkeypatch.context() as patch:
            for name in ("run_em", "fit_cold"):
                patch.setattr(fitting, name, None)
            for rows in (routine(TODAY), [("a1", "new", 5)], [("a1", "new", 7)]):
                raised(monitor, rows)
        [row] = monitor.pairs(node="new")
        assert (row["first_seen"], row["n01"], row["weight"]) == (day(TODAY), 1, 12)
        assert monitor.status()["model"]["nodes"] == len(NODES) + 1
        assert monitor.explain("a1", "new").directions[0].observed[-1]
        monitor.prune()
        assert monitor.check() == []


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_what_stands_after_the_close_does_not_depend_on_the_division(sqlite_url, tmp_path, seed):
    rng = random.Random(seed)
    settings = {"window": rng.choice([6, 200]), "budget": rng.choice([1, 3])}
    with (
        watching(sqlite_url, **settings) as divided,
        watching(f"sqlite:///{tmp_path}/whole.db", **settings) as whole,
    ):
        for number in range(TODAY, TODAY + 3):
            odd = [scan(rng.choice(NODES), rng.randint(5, 50)) for _ in range(3)]
            odd += [block(rng.sample(NODES, 6)), [(*rng.choice(routine(0))[:2], 1e7)]]
            rows = routine(number) + [row for each in odd for row in each]
            # Rows that repeat exactly would be taken for a log that came again.
            rows = rng.sample(sorted(set(rows)), len(set(rows)))
            whole.ingest(log(number, rows, partial=False))
            cuts = [0, *sorted(rng.sample(range(1, len(rows)), rng.randint(2, 7))), len(rows)]
            for first, end in pairwise(cuts):
                divided.ingest(log(number, rows[first:end], partial=end < len(rows)))
                if rng.random() < 0.3:
                    divided.disown()
            assert standing(divided) == standing(whole)
        assert any(alert.early for alert in divided.alerts())
