"""Logs that are reduced as they are read count as those that are read at once do."""

import io
from contextlib import nullcontext

import pytest

from dynacd_stream import Monitor
from tests.monitor.contents import contents
from tests.readers.helpers import short_blocks
from tests.readers.test_long import ROWS, text

FEEDS = {
    "twice": [ROWS, ROWS],
    "grown from short to long": [ROWS[:100], ROWS[:700], ROWS, ROWS[:900]],
    "joined": [ROWS[800:], ROWS[:800], ROWS],
    "reordered": [ROWS, ROWS[::-1]],
}


def stored(path, logs, reading, **settings):
    with Monitor(path, n_communities=1, **settings) as monitor, reading:
        for rows in logs:
            monitor.ingest(io.BytesIO(text(rows=rows).encode()))
        ignored = [row["ignored"] for row in monitor.snapshots()]
        return contents(monitor), monitor.pairs(), ignored


@pytest.mark.parametrize("logs", FEEDS.values(), ids=FEEDS)
def test_no_row_of_a_long_log_counts_twice(tmp_path, logs):
    settings = {"period": "1mo", "ignore": ["n5"], "directed": True}
    *_, ignored = once = stored(tmp_path / "a.db", [ROWS], nullcontext(), **settings)
    assert ignored == [sum(a != b and w > 0 and "n5" in (a, b) for a, b, w, _ in ROWS)]
    assert stored(tmp_path / "b.db", logs, short_blocks(), **settings) == once


def test_long_and_short_parts_add_up_and_are_known_again(tmp_path):
    for number, rows in enumerate([ROWS[:700], ROWS[700:1400], ROWS[1400:]]):
        (tmp_path / f"2024-03-13_{number:02}.csv").write_text(text(rows=rows))
    files = sorted(tmp_path.glob("*.csv"))
    with Monitor(tmp_path / "a.db", merge=True, time="none", n_communities=1) as monitor:
        with short_blocks():
            monitor.ingest(files)
        assert [outcome.state for outcome in monitor.ingest(files[::2])] == ["unchanged"]
        with short_blocks():
            assert [outcome.state for outcome in monitor.ingest(files[1])] == ["unchanged"]
        total = sum(row["weight"] for row in monitor.pairs())
    assert total == sum(w for a, b, w, _ in ROWS if a != b)
