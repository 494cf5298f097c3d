import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from dynacd_stream.core.arrays import NO_KEYS
from dynacd_stream.core.keys import edge_keys
from dynacd_stream.detection.graph import Graph
from dynacd_stream.engine.state import Window

nodes = st.integers(0, 8)
series = st.lists(st.lists(st.tuples(nodes, nodes), max_size=12), min_size=2, max_size=7)


def slide_and_compare(snapshots, directed, length):
    window = Window.count([NO_KEYS], directed)
    for edges in snapshots:
        window.graph.of(0)
        window = window.slid(edges, length).window
        assert window.graph._parts is not None, "the lists were not mended"
        for mended, fresh in zip(window.graph.lists, Graph(window.history).lists, strict=True):
            assert_array_equal(mended, fresh)


@pytest.mark.parametrize("directed", [True, False])
@given(snapshots=series, length=st.integers(1, 4))
def test_mended_lists_equal_fresh_ones_as_nodes_come_and_go(snapshots, directed, length):
    ends = (np.array(edges, np.int64).reshape(-1, 2).T for edges in snapshots)
    slide_and_compare([edge_keys(*each, directed) for each in ends], directed, length)


def test_so_do_lists_that_are_long_enough_for_threads():
    random = np.random.default_rng(0)
    ends = (random.integers(200 * t, 200 * t + 2000, (2, 100_000)) for t in (1, 0, 3, 2))
    slide_and_compare([edge_keys(*each, True) for each in ends], True, 2)
