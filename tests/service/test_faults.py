import pytest

from benchmarks import faults


@pytest.mark.slow
def test_no_fault_loses_or_repeats_anything():
    """On PostgreSQL, which meets every fault that SQLite does, and restarts of the server."""
    broken, figures = faults.run("postgres", kills=2, repeats=1)
    assert broken == []
    assert figures["failed writes"] > 0
