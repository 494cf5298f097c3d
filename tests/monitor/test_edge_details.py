"""Each edge's times, rows and context, as the store keeps them."""

import io
from collections import Counter
from contextlib import nullcontext

import pytest

from dynacd_stream import Monitor
from dynacd_stream.core.edge_summing import VALUES_KEPT
from dynacd_stream.core.keys import edge_ends
from dynacd_stream.engine.state import KEPT_WEIGHTS
from dynacd_stream.store import edge_details, nodes, snapshots
from tests.readers.helpers import short_blocks

DAY, START = 86_400, 19_800 * 86_400
ROWS = [
    ("ab"[n % 2], "cd"[n % 7 < n // 200], START + 60 * n, [22, 443, "-"][n % 5 % 3])
    for n in range(900)
]
SETTINGS = {"n_communities": 1, "directed": True, "context": ["port"]}


def log(rows):
    lines = "".join(f"{a},{b},{time},{port}\n" for a, b, time, port in rows)
    return io.BytesIO(f"source,target,time,port\n{lines}".encode())


def stored(monitor):
    """By label, (rows, first, last) for each edge and for each of its values."""
    found = {}
    with monitor.reading() as (connection, network):
        names = nodes.names_of(connection, network.id, list(range(network.next_node_id)))
        for entry in snapshots.entries(connection, network.id):
            if details := edge_details.load(connection, network.id, entry.id):
                tables = [details.totals_of(), details.context_of()]
                found[entry.label] = {
                    (names[a], names[b], row.get("value")): (row["rows"], row["first"], row["last"])
                    for table in tables
                    if table is not None
                    for a, b, row in zip(
                        *edge_ends(table["edge"].to_numpy()), table.to_dicts(), strict=True
                    )
                }
    return found


def expected(rows):
    times = {}
    for a, b, time, port in rows:
        for value in [None] if port == "-" else [None, str(port)]:
            times.setdefault((a, b, value), []).append(time)
    return {key: (len(each), min(each), max(each)) for key, each in times.items()}


@pytest.mark.parametrize("reading", [nullcontext, short_blocks])
@pytest.mark.parametrize(
    "logs",
    [[ROWS, ROWS], [ROWS[:300], ROWS[:700], ROWS, ROWS[:500]], [ROWS[400:], ROWS[:400], ROWS]],
    ids=["twice", "grown", "joined"],
)
def test_no_row_counts_twice(sqlite_url, logs, reading):
    with Monitor(sqlite_url, period="1d", **SETTINGS) as monitor, reading():
        for rows in logs:
            monitor.ingest(log(rows))
        assert stored(monitor) == {"2024-03-18": expected(ROWS)}


@pytest.mark.parametrize("reading", [nullcontext, short_blocks])
def test_parts_keep_their_times_without_a_period(db_url, tmp_path, reading):
    files = [tmp_path / f"2024-03-18_{number}.csv" for number in range(3)]
    for number, file in enumerate(files):
        file.write_bytes(log(ROWS[300 * number :][:300]).read())
    with Monitor(db_url, merge=True, **SETTINGS) as monitor, reading():
        monitor.ingest(files[:2])
        monitor.ingest(files[1:])
        assert stored(monitor) == {"2024-03-18": expected(ROWS)}


def test_context_given_later_makes_no_row_new_and_needs_replace(sqlite_url):
    with Monitor(sqlite_url, period="1d", n_communities=1) as monitor:
        monitor.ingest(log(ROWS))
    with Monitor(sqlite_url, period="1d", **SETTINGS) as monitor:
        assert [each.state for each in monitor.ingest(log(ROWS))] == ["unchanged"]
        monitor.ingest(log(ROWS), replace=True)
        assert stored(monitor) == {"2024-03-18": expected(ROWS)}
        assert [each.state for each in monitor.ingest(log(ROWS), replace=True)] == ["unchanged"]


def test_only_the_leading_values_are_kept(sqlite_url):
    rows = [("a", "b", START + n, port) for port in range(20) for n in range(port + 1)]
    with Monitor(sqlite_url, period="1d", **SETTINGS) as monitor:
        monitor.ingest(log(rows))
        kept = {value: facts[0] for (*_, value), facts in stored(monitor)["2024-03-18"].items()}
    leading = Counter(str(port) for *_, port in rows).most_common(VALUES_KEPT)
    assert kept == {None: len(rows), **dict(leading)}


def test_old_snapshots_lose_their_details(sqlite_url):
    rows = [(a, b, time + day * DAY, port) for day in range(40) for a, b, time, port in ROWS[:6]]
    with Monitor(sqlite_url, period="1d", window=5, **SETTINGS) as monitor:
        monitor.ingest(log(rows), backfill=True)
        labels = [row["snapshot"] for row in monitor.snapshots()]
        assert list(stored(monitor)) == sorted(labels)[-KEPT_WEIGHTS - 1 :]
        monitor.prune()
        assert list(stored(monitor)) == sorted(labels)[-6:]


def test_a_feed_without_times_or_context_stores_nothing(sqlite_url):
    with Monitor(sqlite_url, time="none", n_communities=1) as monitor:
        monitor.ingest(log(ROWS), label="one")
        assert stored(monitor) == {}
