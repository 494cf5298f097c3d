from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from dynacd_stream.core.keys import edge_keys
from dynacd_stream.core.labels import time_label
from dynacd_stream.engine import feed, pace
from dynacd_stream.evaluation.replay import held_snapshots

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


def network(size, names=0, seed=0):
    ends = np.random.default_rng(seed).integers(200, size=(2, size)) + names
    return edge_keys(*ends)


def held_after(dumps, step=timedelta(days=1)):
    labels = [time_label(days(0)[0] + step * n) if step else str(n) for n in range(len(dumps))]
    return list(held_snapshots(labels, dumps))


@pytest.mark.parametrize("step", [timedelta(days=1), None])
@pytest.mark.parametrize("quiet", [(5, 6), (4, 5), (2,)])
def test_a_weekly_lull_is_applied_once_it_repeats_and_excuses_no_other_day(quiet, step):
    sizes = [40 + n if n % 7 in quiet else 1000 + n for n in range(22)]
    dumps = [network(size, seed=size) for size in sizes]
    assert held_after(dumps[:7], step) == list(quiet)
    assert held_after(dumps, step) == []
    assert held_after([*dumps, network(50)], step) == [22]
    assert held_after([*dumps[: 14 + quiet[0]], network(3)], step) == [14 + quiet[0]]


def test_a_daily_lull_is_learnt():
    dumps = [network(30 if n % 24 in (12, 13) else 1000, seed=n) for n in range(40)]
    assert held_after(dumps[:30], timedelta(hours=1)) == [12, 13]
    assert held_after(dumps, timedelta(hours=1)) == []


def test_a_rise_is_held_only_if_it_is_spread():
    usual = [network(1000, seed=n) for n in range(6)]
    scan = edge_keys(np.arange(5000) % 3, np.arange(5000) + 10)
    assert held_after([*usual, network(3000)]) == [6]
    assert held_after([*usual, np.union1d(usual[0], scan)]) == []
    assert held_after([network(size) for size in (100, 300, 1100, 4000)]) == []


def test_new_names_are_held_only_where_names_usually_last():
    assert held_after([*[network(1000, seed=n) for n in range(4)], network(1000, 200)]) == [4]
    assert held_after([network(1000, 200 * n) for n in range(5)]) == []
