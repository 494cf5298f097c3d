from itertools import pairwise

import numpy as np
import pytest

from dynacd_stream.core.keys import pair_ends
from dynacd_stream.model.em import Method, run_em
from dynacd_stream.model.generator import Recipe, SyntheticNetwork
from dynacd_stream.model.history import count_history
from dynacd_stream.model.native import layout
from dynacd_stream.model.starts import fit_cold


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("directed", [True, False])
def test_arranging_the_nodes_changes_no_fit(monkeypatch, directed, full):
    network = SyntheticNetwork(Recipe(120, 4, n_steps=4, directed=directed))
    history = count_history(network.snapshots(), 120, directed)
    start = fit_cold(history, 4, Method(4), full=full).parameters
    plain = run_em(history, start, Method(5, 0))
    monkeypatch.setattr(layout, "_BYTES_WORTH_ARRANGING", 0)
    assert not np.array_equal(layout.laid_out(history, start.u).history.pairs, history.pairs)
    moved = run_em(history, start, Method(5, 0))
    for ours, theirs in zip(moved.parameters, plain.parameters, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9)
    assert moved.trace == pytest.approx(plain.trace, rel=1e-12)


def test_the_tiles_of_a_round_share_no_node(monkeypatch):
    history = count_history(SyntheticNetwork(Recipe(400, 4, mixing=0.3)).snapshots(), 400, True)
    monkeypatch.setattr(layout, "_BYTES_WORTH_ARRANGING", 0)
    tiled = layout.laid_out(history, fit_cold(history, 4, Method(4)).parameters.u)
    assert (tiled.copies, tiled.rounds[0][0], tiled.rounds[-1][-1]) == (1, 0, len(history.pairs))
    for bounds in tiled.rounds:
        nodes = [np.unique(pair_ends(tiled.history.pairs[a:b])) for a, b in pairwise(bounds)]
        assert sum(map(len, nodes)) == len(np.unique(np.concatenate(nodes))) > 0
