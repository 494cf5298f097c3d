import pytest

from benchmarks import faults


@pytest.mark.parametrize("database", ["sqlite", "postgres"])
def test_no_fault_loses_or_repeats_anything(database):
    broken, figures = faults.run(database, kills=2, repeats=1)
    assert broken == []
    assert figures["failed writes"] > 0
