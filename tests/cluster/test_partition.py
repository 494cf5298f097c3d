import numpy as np
import pytest

from dynacd_stream.cluster.partition import Partition
from dynacd_stream.core.keys import pair_ends, pair_keys
from dynacd_stream.model.history import renumbered


def random_pairs(size, count=100_000):
    return np.unique(pair_keys(*np.random.default_rng(0).integers(size, size=(2, count))))


@pytest.mark.parametrize(("n_shards", "most_nodes"), [(1, 1), (5, 0.95), (16, 0.53), (37, 0.36)])
def test_shards_are_even_and_each_sees_some_of_the_nodes(n_shards, most_nodes):
    pairs = random_pairs(20_000)
    shards = Partition(n_shards).renumber(None, 20_000).split(pairs, pairs)
    assert np.array_equal(np.sort(np.concatenate(shards)), pairs)
    for own in shards:
        assert (np.diff(own) > 0).all()
        assert len(own) == pytest.approx(len(pairs) / n_shards, rel=0.15)
        assert len(np.unique(pair_ends(own))) <= most_nodes * 20_000


def test_a_pair_stays_in_its_shard_as_other_nodes_come_and_go():
    partition, stays = Partition(6).renumber(None, 300), np.arange(300) % 7 > 0
    pairs = random_pairs(300, 2000)
    pairs = pairs[np.logical_and(*(stays[ends] for ends in pair_ends(pairs)))]
    shards = partition.shard_of(pairs)
    for numbers, size in [(np.cumsum(stays) - 1, stays.sum()), (2 * np.arange(stays.sum()), 900)]:
        partition, pairs = partition.renumber(numbers, size), renumbered(pairs, numbers)
        assert np.array_equal(partition.shard_of(pairs), shards)
