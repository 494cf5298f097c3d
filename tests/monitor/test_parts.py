"""Snapshots that come in parts, or in logs with rows out of their time."""

import io
import random
import tempfile
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dynacd_stream import InputError, Monitor, Snapshot
from tests.monitor.contents import contents, counts
from tests.networks import day, edge_lists, snapshots, write_dump

START, DAY = 1_709_251_200, 86_400
LAYOUTS = {
    "dt={year}-{month}-{day}/part-{random}.csv": {},
    "year={year}/month={month}/day={day}/{random}.csv": {},
    "{year}/{month}/{day}/sensor={part}/edges.csv": {},
    "edges_{year}-{month}-{day}_{part:02}.csv": {"merge": True},
    "logs/{random}/conn.log": {"period": "1d"},
}


def log(rows):
    return "ts,src,dst\n" + "".join(f"{time},{a},{b}\n" for time, a, b in rows)


def rows_of(number, edges):
    step = (DAY - 1) / (len(edges) - 1)
    return [(START + number * DAY + int(n * step), *edge) for n, edge in enumerate(edges)]


def stored(monitor):
    return (
        [(row["snapshot"], row["edges"], row["state"]) for row in monitor.snapshots()],
        counts(monitor),
        {frozenset((row["source"], row["target"])): row["weight"] for row in monitor.pairs()},
    )


def split(folder, layout, feed, choice):
    """Each day's rows, dealt out to up to three files."""
    files = []
    for number, edges in enumerate(feed):
        rows, fields = (
            rows_of(number, edges),
            dict(zip(["year", "month", "day"], day(number).split("-"), strict=True)),
        )
        choice.shuffle(rows)
        cuts = [0, *sorted(choice.sample(range(2, len(rows), 2), choice.randrange(3))), None]
        for part in range(len(cuts) - 1):
            path = folder / layout.format(part=part, random=f"x{choice.random():.9f}x", **fields)
            path.parent.mkdir(parents=True, exist_ok=True)
            own = rows[cuts[part] : cuts[part + 1]]
            if "period" in LAYOUTS[layout]:
                path.write_text(log(own))
            else:
                write_dump(path, [row[1:] for row in own])
            files.append(path)
    return files


@pytest.mark.slow
@settings(max_examples=12)
@given(st.sampled_from(list(LAYOUTS)), st.integers(0, 2**32))
def test_any_split_and_order_of_arrival_gives_the_same_snapshots(layout, seed):
    choice, feed = random.Random(seed), [edges[::4] for edges in edge_lists()[:3]]
    with (
        tempfile.TemporaryDirectory() as folder,
        Monitor(Path(folder, "whole.db"), n_communities=1) as whole,
        Monitor(Path(folder, "split.db"), n_communities=1, **LAYOUTS[layout]) as monitor,
    ):
        whole.ingest(Snapshot.from_edges(day(n), edges) for n, edges in enumerate(feed))
        files = split(Path(folder), layout, feed, choice)
        files += choice.sample(files, 2)
        choice.shuffle(files)
        while files:
            count = choice.randint(1, 4)
            monitor.ingest(files[:count])
            del files[:count]
        assert stored(monitor) == stored(whole)
        assert monitor.check() == []


def growing_log():
    """Seven days of rows in which new nodes keep coming, and not in the order of their names."""
    choice, rows = random.Random(0), []
    for number, edges in enumerate(edge_lists()[:7]):
        edges = [*edges, *((f"guest{choice.randrange(60)}", end) for end, _ in edges[::20])]
        rows += rows_of(number, choice.sample(edges, len(edges)))
    return rows


@pytest.mark.slow
@pytest.mark.parametrize(("directed", "backfill"), [(True, False), (False, False), (True, True)])
def test_the_scores_and_alerts_do_not_depend_on_where_a_log_is_cut(
    db_url, tmp_path, directed, backfill
):
    rows, options = growing_log(), {"period": "1d", "n_communities": 4, "directed": directed}
    cuts = [0, *sorted(random.Random(1).sample(range(len(rows)), 14)), len(rows)]
    pieces = [log(rows[start:end]).encode() for start, end in pairwise(cuts)]
    for call in [pieces] if backfill else [[piece] for piece in pieces]:
        with Monitor(db_url, **options) as monitor:
            monitor.ingest(map(io.BytesIO, call), backfill=backfill)
            assert monitor.check() == []
    with Monitor(db_url, **options) as monitor, Monitor(tmp_path / "one.db", **options) as whole:
        whole.ingest(io.BytesIO(log(rows).encode()), backfill=backfill)
        assert contents(monitor) == contents(whole)
        assert backfill or whole.alerts()
        again = monitor.ingest(map(io.BytesIO, [*pieces, log(rows).encode()]))
        assert {outcome.state for outcome in again} == {"unchanged"}


def test_two_periods_that_close_together_get_the_cold_check_between_them(tmp_path):
    rows, options = growing_log(), {"period": "1d", "n_communities": 4}
    noon = sum(time < START + 5.5 * DAY for time, *_ in rows)
    with Monitor(tmp_path / "a.db", **options) as cut, Monitor(tmp_path / "b.db", **options) as one:
        cut.ingest([io.BytesIO(log(own).encode()) for own in (rows[:noon], rows[noon:])])
        one.ingest(io.BytesIO(log(rows).encode()))
        assert contents(cut) == contents(one)
        assert cut.check() == []
        assert cut.checkpoint().state.progress == one.checkpoint().state.progress


@pytest.mark.parametrize("meanwhile", ["late rows", "accept", "retract", "rescore", "replace"])
def test_an_open_period_keeps_its_names_whatever_happens_between_its_pieces(sqlite_url, meanwhile):
    def piece(number, *edges):
        rows = [(START + number * DAY + ord(a), a, b) for a, b in edges]
        return io.BytesIO(log(rows).encode())

    with Monitor(sqlite_url, period="1d", n_communities=1) as monitor:
        monitor.ingest([piece(0, "mn", "no"), piece(1, "mz", "zy"), piece(1, "bm", "yc")])
        expected = {"mn", "no", "mz", "yz", "bm", "cy", "ab", "az"}
        match meanwhile:
            case "late rows":
                monitor.ingest(piece(0, "zc", "xm"))
                expected |= {"cz", "mx"}
            case "accept":
                monitor.accept(day(1))
            case "retract":
                monitor.retract(day(1))
            case "rescore":
                monitor.refit(rescore=True)
            case "replace":
                monitor.ingest(piece(1, "mz", "zy", "bm", "yc"), replace=True)
        monitor.ingest([piece(1, "mz", "zy", "bm", "yc", "ab"), piece(2, "az")])
        found = [("".join(sorted(p["source"] + p["target"])), p["weight"]) for p in monitor.pairs()]
        assert sorted(found) == [(pair, 1) for pair in sorted(expected)]
        assert monitor.check() == []


def halves(number):
    edges = edge_lists()[number]
    return [Snapshot.from_edges(day(number), half) for half in (edges[::2], edges[1::2])]


def test_parts_that_come_one_by_one_raise_the_alerts_of_whole_dumps(db_url, tmp_path):
    with Monitor(db_url, merge=True, n_communities=4) as monitor:
        monitor.ingest(halves(0))
        for number in range(1, 6):
            assert [each.state for each in monitor.ingest(halves(number))] == ["open", "applied"]
        with Monitor(tmp_path / "whole.db", n_communities=4) as whole:
            whole.ingest(snapshots()[:6])
            assert [a.id for a in monitor.alerts()] == [a.id for a in whole.alerts()] != []


def test_a_snapshot_is_judged_when_its_parts_are_in_and_again_with_a_straggler(sqlite_url):
    few, rest = edge_lists()[5][:20], edge_lists()[5][20:]
    with Monitor(sqlite_url, merge=True, n_communities=2) as monitor:
        monitor.ingest(snapshots()[:5])
        [outcome] = monitor.take([Snapshot.from_edges(day(5), few).as_part()], patient=True)
        assert (outcome.state, monitor.alerts(kind="feed")) == ("open", [])
        monitor.ingest(snapshots()[6])
        [alert] = monitor.alerts(kind="feed")
        assert (monitor.status()["held"], "--replace" in alert.reason) == ([day(5)], False)
        assert monitor.ingest(rest, label=day(5))[0].state == "applied"
        assert monitor.check() == []


def test_a_whole_snapshot_that_looked_swollen_beside_parts_is_applied_once_they_are_in(sqlite_url):
    with Monitor(sqlite_url, merge=True, n_communities=1) as monitor:
        monitor.ingest(Snapshot.from_edges(day(n), edge_lists()[n][::4]) for n in range(3))
        assert monitor.ingest(snapshots()[3])[0].state == "held"
        monitor.ingest(snapshots()[2])
        assert (monitor.status()["held"], monitor.check()) == ([], [])


def test_a_half_that_was_stored_as_a_dump_is_not_overwritten_or_counted_twice(sqlite_url):
    first, second = halves(0)
    with Monitor(sqlite_url, n_communities=1) as monitor:
        monitor.ingest(first)
        with pytest.raises(InputError, match="--merge") as refusal:
            monitor.ingest(second)
        assert "--replace" not in str(refusal.value)
    with Monitor(sqlite_url, n_communities=1, merge=True) as monitor:
        assert [each.state for each in monitor.ingest([second, first])] == ["applied", "unchanged"]
        assert sum(row["weight"] for row in monitor.pairs()) == len(edge_lists()[0])


def test_logs_given_together_with_replace_keep_each_others_rows(sqlite_url):
    rows = rows_of(0, edge_lists()[0])
    with Monitor(sqlite_url, period="1d", n_communities=1) as monitor:
        logs = [io.BytesIO(log(own).encode()) for own in (rows[:50], rows[50:])]
        assert monitor.ingest(logs, replace=True)[-1].edges == len(rows)


def test_old_rows_are_no_warm_up_and_share_one_refit(sqlite_url):
    with Monitor(sqlite_url, period="1d", n_communities=4) as monitor:
        stages = []
        monitor.on_stage = stages.append
        for number, edges in enumerate(edge_lists()):
            old = [(START + (number - back) * DAY, *edges[back]) for back in range(1, 5)]
            monitor.tend()
            stages.clear()
            monitor.ingest(io.BytesIO(log(old + rows_of(number, edges)).encode()))
            assert stages.count("score") <= 2
        assert monitor.status()["held"] == [day(n) for n in range(-4, 0)]
        assert [alert.snapshot for alert in monitor.alerts()] == [day(6), day(5), day(4)]
        assert monitor.check() == []


def test_old_rows_that_came_alone_are_taken_back_out_of_the_warm_up(sqlite_url):
    strays = [Snapshot.from_edges(day(n), edge_lists()[0][:1]) for n in range(-3, 0)]
    with Monitor(sqlite_url, n_communities=4) as monitor:
        monitor.ingest(replace(each, period="1d") for each in [*strays, *snapshots()[:2]])
        model = monitor.status()["model"]
        assert (model["window"], model["warmed_up"], monitor.check()) == (2, False, [])
