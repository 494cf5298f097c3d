import numpy as np
import pytest

from dynacd_stream.core.keys import linked_pairs
from dynacd_stream.core.weights import Volumes
from dynacd_stream.evaluation import short_list
from dynacd_stream.evaluation.incidents import KINDS, Planter
from dynacd_stream.model.generator import Recipe, SyntheticNetwork
from dynacd_stream.settings import Tuning


def network(directed=True):
    random, recipe = (
        np.random.default_rng(0),
        Recipe(200, 8, 9 if directed else 18, 25, 0, directed=directed),
    )
    series = SyntheticNetwork(recipe).snapshots()
    return [Volumes(edges, random.integers(5, 15, len(edges)) * 1.0) for edges in series]


@pytest.mark.parametrize("directed", [True, False])
def test_each_kind_is_planted_late_and_on_new_pairs(directed):
    real = network(directed)
    planter = Planter(real, directed, 10, seed=0, turn=0)
    assert [each.kind for each in planter.incidents[: len(KINDS)]] == list(KINDS)
    assert planter.snapshots[:10] == real[:10]
    ever = linked_pairs(np.concatenate([each.edges for each in real]))
    for kind, first, last, _, pairs in planter.incidents:
        edges = np.concatenate([each.edges for each in planter.snapshots[first : last + 1]])
        assert np.isin(pairs, linked_pairs(edges)).all()
        assert np.isin(pairs, ever).any() == (kind == "burst")


def test_what_may_not_alert_is_not_found():
    found = short_list.measure(network(), True, 10, Tuning(n_communities=8, alert_on="node"))
    assert found.high_per_snapshot < 0.5
    assert found.recall("burst") == 0
    assert found.recall("scan") == 1


@pytest.mark.parametrize("directed", [True, False])
def test_each_kind_is_found_in_a_generated_network(directed):
    """A path's four links are too few to stand out every time."""
    found = short_list.measure(network(directed), directed, 10, Tuning(n_communities=8))
    assert found.high_per_snapshot < 0.3
    recalls = {kind: found.recall(kind) for kind in KINDS}
    assert recalls.pop("path") >= 0.25
    assert min(recalls.values()) >= 0.75, recalls
