import numpy as np
import pytest

from dynacd_stream import InputError
from dynacd_stream.core.keys import edge_ends, edge_keys
from dynacd_stream.evaluation import replay
from dynacd_stream.evaluation.planting import PlantedLink, Planting, plant
from dynacd_stream.model.generator import Recipe, SyntheticNetwork
from dynacd_stream.settings import Tuning


def quiet_network(**recipe):
    return list(SyntheticNetwork(Recipe(anomaly_density=0, **recipe)).snapshots())


def nodes(*snapshots):
    return set(np.concatenate(edge_ends(np.concatenate(snapshots))).tolist())


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize(("n_snapshots", "lasts"), [(16, 6), (7, 4)])
def test_links_are_planted_late_between_active_known_strangers(directed, n_snapshots, lasts):
    real = quiet_network(mean_degree=1.5, n_steps=n_snapshots - 1, directed=directed)
    snapshots, links, start = plant(real, directed, seed=0)
    assert start == n_snapshots // 2
    assert {link.kind for link in links} == {"once", "lasting"}
    assert len({link.pair for link in links}) == len(links)
    for pair, kind, first in links:
        assert first >= start
        assert {pair >> 32, pair & 0xFFFFFFFF} <= nodes(real[first]) & nodes(*real[:first])
        present = [t for t, edges in enumerate(snapshots) if pair in edges >> 1]
        assert present == list(range(first, first + (1 if kind == "once" else lasts)))
    for before, after in zip(real, snapshots, strict=True):
        assert np.array_equal(after, edge_keys(*edge_ends(after), directed))
        assert np.array_equal(after[~np.isin(after >> 1, [link.pair for link in links])], before)
        assert len(after) < 1.05 * len(before)
    assert plant(real, directed, seed=0).links == links != plant(real, directed, seed=1).links


def test_series_that_leave_no_room_for_planting_are_refused():
    complete = edge_keys(*np.triu_indices(5, 1))
    with pytest.raises(InputError, match="nothing can be planted"):
        replay.plant_after_warmup([complete] * 8, True, Tuning())
    with pytest.raises(InputError, match="only 3 to replay"):
        replay.plant_after_warmup(quiet_network(n_steps=2), True, Tuning())


@pytest.mark.parametrize(
    ("sizes", "held"),
    [
        ([900] * 5 + [20, 900, 0, 900], [5, 7]),
        ([900] * 5 + [20, 20], [5, 6]),
        ([900] * 5 + [200, 20, 21, 20, 20], [5]),
        ([900] * 5 + [0, 0, 0], [5, 6, 7]),
    ],
)
def test_small_dumps_are_held_until_three_agree(sizes, held):
    labels = [str(number) for number in range(len(sizes))]
    assert list(replay.held_snapshots(labels, [2 * np.arange(1, n + 1) for n in sizes])) == held


def test_an_outcome_counts_only_the_alerts_from_the_first_planting_on():
    links = [PlantedLink(1, "once", 1), PlantedLink(2, "once", 2)]
    planting = Planting([np.array([99 << 1]), *[np.arange(1, 11) << 1] * 2], links, start=1)
    raised = [np.array([99]), np.array([1, 5, 6]), np.array([5])]
    assert replay.judge(planting, raised, 0.5) == (0.5, 0.5, None, 1.5, 0.2)


def test_a_higher_threshold_finds_less_and_does_not_depend_on_the_others_tried():
    planting = plant(quiet_network(n_nodes=150, n_communities=4, n_steps=7, mixing=0.1), True, 0)
    low, high = replay.evaluate(planting, True, Tuning(), [0.3, 0.9])
    assert low.recall_once > high.recall_once
    assert low.alerts_per_snapshot > high.alerts_per_snapshot
    assert replay.evaluate(planting, True, Tuning(), [0.9]) == [high]
