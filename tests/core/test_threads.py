"""Whatever is shared out among threads has to equal plain NumPy, at sizes that are shared out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dynacd_stream.core import threads
from dynacd_stream.core.arrays import distinct, locate, rows_at
from dynacd_stream.core.keys import edge_ends, edge_keys, linked_nodes
from dynacd_stream.core.weights import weigh_rows
from dynacd_stream.model.history import count_history
from dynacd_stream.model.native.search import search_in_order
from dynacd_stream.model.rates import column_sums

SIZE = 400_001


@pytest.fixture(autouse=True, params=[1, 3])
def thread_count(request, monkeypatch):
    monkeypatch.setattr(threads, "_threads", lambda: request.param)


@pytest.fixture
def random():
    return np.random.default_rng(0)


def test_sorting_and_searching(random):
    values, wanted = random.integers(10**6, size=SIZE), np.sort(random.integers(-9, 2**20, SIZE))
    ordered = distinct(values)
    assert_array_equal(ordered, np.unique(values))
    places = np.searchsorted(ordered, wanted)
    assert_array_equal(locate(ordered, wanted), np.where(np.isin(wanted, ordered), places, -1))
    for step in (1, 13, 9001):
        assert_array_equal(search_in_order(ordered, wanted[::step].copy()), places[::step])


def test_rows(random):
    table, origins = random.random((SIZE, 3)), random.integers(-1, SIZE, SIZE)
    assert_array_equal(rows_at(table, origins, 7.0), np.vstack([table, [7, 7, 7]])[origins])
    assert_allclose(column_sums(table), table.sum(axis=0))


def test_rows_of_a_dump_become_weighed_edges(random):
    ids, (source, target) = 3 * random.permutation(900), random.integers(900, size=(2, SIZE))
    weighed = weigh_rows(ids, source, target, None, True)
    table = np.zeros((2700, 2700))
    np.add.at(table, (ids[source], ids[target]), source != target)
    assert_array_equal(weighed.weights, table[edge_ends(weighed.edges)])
    assert weighed.weights.sum() == table.sum()
    assert_array_equal(linked_nodes(weighed.edges), np.sort(ids))


def test_looking_pairs_up(random):
    snapshots = [edge_keys(*random.integers(2000, size=(2, SIZE)), True) for _ in range(2)]
    history = count_history(snapshots, 2000, True)
    wanted = distinct(history.pairs + random.integers(2, size=history.n_pairs))
    recount = count_history([e[np.isin(e >> 1, wanted)] for e in snapshots], 2000, True)
    for found, expected in zip(history.lookup(wanted), recount, strict=True):
        assert_array_equal(found, expected)


def test_an_error_in_a_thread_reaches_the_caller():
    def fail_at_the_end(rows):
        if rows.stop == SIZE:
            raise ValueError("the last slice")

    with pytest.raises(ValueError, match="last slice"):
        threads.in_slices(fail_at_the_end, SIZE)
    with pytest.raises(ZeroDivisionError):
        threads.in_background(lambda: 1 / 0, SIZE)()
