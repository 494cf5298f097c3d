"""Loading holds no transaction open, so it has to cope with a writer that works meanwhile."""

import pytest

from dynacd_stream import Monitor, Snapshot
from dynacd_stream.engine.state import count_here
from dynacd_stream.monitor.checkpoint import load
from tests.networks import day, edge_lists, snapshots

CHANGES = {
    "append": lambda writer: writer.ingest(snapshots()[3]),
    "replace": lambda writer: writer.ingest(
        Snapshot.from_edges(day(1), edge_lists()[1][5:]), replace=True
    ),
    "prune": lambda writer: (writer.ingest(snapshots()[3]), writer.prune()),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_load_gives_one_revision_though_another_is_written(db_url, change):
    with Monitor(db_url, n_communities=2, window=3) as writer:
        writer.ingest(snapshots()[:3])
        before, pending = writer.checkpoint(), [CHANGES[change]]

        def count_after_the_change(edges, directed):
            if pending:
                pending.pop()(writer)
            return count_here(edges, directed)

        loaded = load(writer.database.reading, "default", count_after_the_change)
        expected = before if change == "append" else writer.checkpoint()
    assert (loaded.network.revision, loaded.labels) == (expected.network.revision, expected.labels)
    assert loaded.state.window.history.n_spells == expected.state.window.history.n_spells
