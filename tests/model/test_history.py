from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from dynacd_stream.core.keys import edge_ends, edge_keys
from dynacd_stream.model.history import History, count_history
from dynacd_stream.model.sliding import append_snapshot, drop_oldest

SIZE = 5
nodes = st.integers(0, SIZE - 1)
series = st.lists(st.lists(st.tuples(nodes, nodes), max_size=14), min_size=1, max_size=8)


def keys(edges, directed):
    return edge_keys(*np.array(edges, np.int64).reshape(-1, 2).T, directed)


def linked_pairs(snapshots):
    return sorted({min(e) << 32 | max(e) for edges in snapshots for e in edges if e[0] != e[1]})


def naive_counts(snapshots, directed):
    counts = {}
    for i, j in combinations(range(SIZE), 2):
        ways = [{(i, j)}, {(j, i)}] if directed else [{(i, j), (j, i)}]
        paths = ["".join(str(int(bool(way & set(edges)))) for edges in snapshots) for way in ways]
        steps = [path[t : t + 2] for path in paths for t in range(len(path) - 1)]
        if "1" in "".join(paths):
            at_first = sum(path[0] == "1" for path in paths)
            counts[i << 32 | j] = [at_first, *map(steps.count, ["01", "10", "11"])]
    return counts


def check(history, snapshots, directed):
    recount = count_history([keys(edges, directed) for edges in snapshots], SIZE, directed)
    for name in History._fields:
        assert_array_equal(getattr(history, name), getattr(recount, name), name, strict=True)
    counted = dict(zip(history.pairs.tolist(), history.counts.tolist(), strict=True))
    assert counted == naive_counts(snapshots, directed)
    seen = {}
    for t, edges in enumerate(snapshots):
        assert_array_equal(history.edges_at(t), keys(edges, directed))
        for pair, n_edges in Counter((keys(edges, directed) >> 1).tolist()).items():
            seen[pair] = seen.get(pair, [t])[0], t, n_edges
    assert list(zip(*history.seen(), strict=True)) == [seen[pair] for pair in sorted(seen)]


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("window", [1, 2, 3, 99])
@given(snapshots=series)
def test_a_sliding_window_equals_a_recount_and_names_the_touched_pairs(snapshots, directed, window):
    history, held = count_history([], SIZE, directed), []
    for edges in snapshots:
        history, touched = append_snapshot(history, keys(edges, directed))
        held.append(edges)
        assert touched.tolist() == linked_pairs(held[-2:])
        check(history, held, directed)
        if len(held) > window:
            history, touched = drop_oldest(history)
            assert touched.tolist() == linked_pairs(held[:2])
            del held[0]
            check(history, held, directed)


@given(snapshots=series)
def test_first_and_last_links(snapshots):
    history = count_history([keys(edges, True) for edges in snapshots], SIZE, True)
    for pair, first, last in zip(history.pairs, *history.seen()[:2], strict=True):
        times = [t for t, edges in enumerate(snapshots) if pair in linked_pairs([edges])]
        assert (first, last) == (times[0], times[-1])


def test_edge_keys_round_trip_the_largest_node_numbers():
    top = 2**30 - 1
    source, target = edge_ends(keys([(top, 0), (top - 1, top), (top, top)], True))
    assert (source.tolist(), target.tolist()) == ([top, top - 1], [0, top])
