import pytest

from dynacd_stream import DynACD
from dynacd_stream.core.keys import edge_ends
from dynacd_stream.model.generator import Recipe, SyntheticNetwork


@pytest.fixture(scope="package")
def network():
    return SyntheticNetwork(Recipe(n_nodes=120, n_communities=4, mean_degree=5, n_steps=12))


@pytest.fixture(scope="package")
def edge_lists(network):
    return [
        list(zip(*(ends.tolist() for ends in edge_ends(keys)), strict=True))
        for keys in network.snapshots()
    ]


@pytest.fixture(scope="package")
def model(edge_lists):
    return DynACD(4).fit(edge_lists)
