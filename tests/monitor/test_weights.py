import io
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dynacd_stream import Monitor
from dynacd_stream.monitor import repeats

DAY = 86_400
ROWS = [("ab"[n % 2], "bc"[n % 3 == 0], 10 + n, 19_800 * DAY + 60 * n) for n in range(40)]


def log(rows):
    lines = "".join(f"{a},{b},{size},{time}\n" for a, b, size, time in rows if a != b)
    return io.BytesIO(f"source,target,bytes,time\n{lines}".encode())


def weights(monitor):
    return {row["source"] + row["target"]: row["weight"] for row in monitor.pairs()}


def expected(rows, weigh):
    sums = {}
    for a, b, size, _ in rows:
        if a != b:
            sums[a + b] = sums.get(a + b, 0) + weigh(size)
    return sums


@pytest.mark.parametrize(("column", "weigh"), [("bytes", float), (None, bool)])
@pytest.mark.parametrize(
    "logs",
    [
        [ROWS, ROWS],
        [ROWS[:15], ROWS[15:]],
        [ROWS[:15], ROWS[:30], ROWS, ROWS[:22]],
        [ROWS[15:], ROWS[:15], ROWS],
        [ROWS, ROWS[::-1]],
    ],
    ids=["twice", "parts", "grown", "joined", "reordered"],
)
def test_no_row_of_a_log_counts_twice(sqlite_url, logs, column, weigh):
    for rows in logs:
        with Monitor(sqlite_url, period="1d", weight=column, n_communities=1) as monitor:
            monitor.ingest(log(rows))
            found, problems = weights(monitor), monitor.check()
    assert (found, problems) == (expected(ROWS, weigh), [])


def test_late_rows_on_known_edges_add_to_a_closed_period(db_url):
    next_day = [("x", "y", 1, 19_801 * DAY), *[(a, b, 1, t + DAY) for a, b, _, t in ROWS[:1]]]
    with Monitor(db_url, period="1d", weight="bytes", n_communities=1) as monitor:
        monitor.ingest([log(ROWS[:20] + next_day), log(ROWS[20:])])
        assert weights(monitor) == expected(ROWS, float) | {"ac": 1, "xy": 1}
        assert monitor.ingest(log(ROWS[20:]))[0].state == "unchanged"


def test_a_pair_has_the_weight_of_both_directions_when_it_was_last_linked(db_url):
    with Monitor(db_url, n_communities=1) as monitor:
        monitor.ingest(io.BytesIO(b"source,target,weight\na,b,2\nb,a,3\na,b,1\nb,c,7\n"), label="1")
        monitor.ingest(io.BytesIO(b"source,target,weight\nb,c,0.5\nc,d,9\n"), label="2")
        assert weights(monitor) == {"ab": 6, "bc": 0.5, "cd": 9}
        monitor.refit(rescore=True)
        assert weights(monitor) == {"ab": 6, "bc": 0.5, "cd": 9}
        assert [way.weights for way in monitor.explain("a", "b").directions] == [[3, None]] * 2
        monitor.retract("2")
        assert weights(monitor) == {"ab": 6, "bc": 7}


def test_other_weights_for_the_same_edges_need_replace(sqlite_url):
    with Monitor(sqlite_url, n_communities=1) as monitor:
        monitor.ingest([("a", "b")], label="1")
        [outcome] = monitor.ingest([("a", "b")] * 3, label="1")
        assert (outcome.state, weights(monitor)) == ("unchanged", {"ab": 1})
        assert "--replace" in str(outcome)
        monitor.ingest([("a", "b")] * 3, label="1", replace=True)
        assert weights(monitor) == {"ab": 3}


@given(st.lists(st.integers(1, 200), min_size=1, max_size=8))
def test_a_growing_log_read_at_any_moments_counts_each_row_once(lengths):
    hashes = repeats.row_hashes(np.arange(200) % 3, None, np.arange(200) // 7)
    counted, runs = np.zeros(200, int), []
    for length in lengths:
        spans = repeats.unseen(partial(np.array_split, hashes[:length], 3), length, runs)
        if fresh := [row for span in spans for row in span]:
            runs.append(repeats.run_of([hashes[fresh]], len(fresh)))
        counted[fresh] += 1
    assert counted.tolist() == [1] * max(lengths) + [0] * (200 - max(lengths))
