from datetime import UTC, datetime, timedelta

import pytest

from dynacd_stream.engine import feed, pace

STEADY = [10_000, 10_020, 9_990, 10_050, 10_040]
WILD = [3_000, 9_000, 4_000, 12_000, 10_000]


@pytest.mark.parametrize(
    ("size", "earlier", "held"),
    [
        (6_000, STEADY, True),
        (9_000, STEADY, False),
        (50_000, STEADY, False),
        (10_000, [*STEADY, 50_000], False),
        (3_000, WILD, False),
        (100, WILD, True),
        (5_000, [10_000], False),
        (200, [10_000], True),
        (1, [], False),
        (0, [], True),
        (2, [6, 6, 6, 6, 6], False),
    ],
)
def test_size_is_judged_by_the_feeds_own_variation(size, earlier, held):
    assert (feed.why_hold(size, earlier) is not None) == held


def days(*numbers):
    return [datetime(2024, 1, 1, tzinfo=UTC) + timedelta(days=number) for number in numbers]


def test_missing_periods_are_counted_and_months_are_not_gaps():
    assert pace.gaps(days(0, 1, 2, 5, 6)) == [(3, 2)]
    assert pace.gaps(days(0, 31, 60, 91, 121)) == []


def test_patience_follows_dates_and_ignores_a_batch():
    batch = days(0, 0.00001, 0.00002)
    assert pace.patience(days(0, 7, 14), batch) == timedelta(days=21)
    assert pace.patience([], days(0, 1, 2)) == timedelta(days=3)
    assert pace.patience([], batch) is None
