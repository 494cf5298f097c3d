import numpy as np
import pytest

from dynacd_stream.core.arrays import among
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.keys import edge_ends
from dynacd_stream.model.generator import Recipe, SyntheticNetwork
from dynacd_stream.model.history import count_history


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("degree_tail", [None, 2.5])
def test_a_draw_has_the_degree_density_and_rates_of_its_recipe(directed, degree_tail):
    rates = {"beta": 0.3, "pi": 0.4, "phi": 0.6, "ell": 0.25}
    recipe = Recipe(6000, 8, 10, 6, 0.3, **rates, degree_tail=degree_tail, directed=directed)
    network = SyntheticNetwork(recipe)
    snapshots = list(network.snapshots())
    history, first = count_history(snapshots, 6000, directed), snapshots[0]
    assert len(snapshots) == 7
    assert len(first) * 2 / history.directions / 6000 == pytest.approx(10, rel=0.03)
    assert among(first >> 1, network.anomalous).mean() == pytest.approx(0.3, abs=0.015)
    assert len(network.anomalous) / history.possible_pairs == pytest.approx(network.mu, rel=0.03)

    odd = among(history.pairs, network.anomalous)
    _, _, went, stayed = history.counts[~odd].sum(axis=0)
    assert went / (went + stayed) == pytest.approx(0.3, abs=0.01)
    at_first, came, went, stayed = history.counts[odd].sum(axis=0)
    slots = len(network.anomalous) * history.directions
    assert went / (went + stayed) == pytest.approx(0.6, abs=0.01)
    assert at_first / slots == pytest.approx(1 - np.exp(-0.4), abs=0.01)
    assert came / (6 * slots - went - stayed) == pytest.approx(1 - np.exp(-0.6 * 0.25), abs=0.005)


@pytest.mark.parametrize("mixing", [0, 0.4])
def test_regular_edges_cross_communities_only_by_mixing(mixing):
    network = SyntheticNetwork(Recipe(4000, n_steps=0, anomaly_density=0, mixing=mixing))
    source, target = edge_ends(next(network.snapshots()))
    crossing = network.communities[source] != network.communities[target]
    assert crossing.mean() == pytest.approx(mixing * 7 / 8, rel=0.04)


def test_the_seed_decides_the_draw():
    first, again, other = (
        np.concatenate(list(SyntheticNetwork(Recipe(seed=seed)).snapshots())) for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("recipe", "message"),
    [
        ({"beta": 2}, "beta must be between"),
        ({"n_nodes": 10}, "at least two nodes"),
        ({"mean_degree": 60}, "too small for that mean degree"),
        ({"n_nodes": 20, "anomaly_density": 0.9}, "too few nodes"),
        ({"seed": -1}, "cannot be negative"),
    ],
)
def test_impossible_recipes_are_refused(recipe, message):
    with pytest.raises(InputError, match=message):
        SyntheticNetwork(Recipe(**recipe))
