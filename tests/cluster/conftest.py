import pytest

from tests.dask_cluster import loopback_cluster


@pytest.fixture(scope="module")
def running_cluster():
    with loopback_cluster(3) as running:
        yield running


@pytest.fixture
def cluster(running_cluster):
    """Three workers, whatever an earlier test did to them."""
    running_cluster.add_workers(3 - len(running_cluster.workers))
    running_cluster.wait()
    return running_cluster
