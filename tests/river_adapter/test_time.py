from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from dynacd_stream import DynACDDetector, InputError
from tests.river_adapter.streams import edge, taught


def timeline(detector, source="a", target="b"):
    """The labels of the snapshots, and whether each holds this edge."""
    detector.flush()
    told = detector.explain(source, target)
    return dict(zip(told.snapshots, told.directions[0].observed, strict=True))


@pytest.mark.parametrize(
    "spell",
    [
        lambda moment: moment,
        lambda moment: moment.replace(tzinfo=None),
        lambda moment: np.datetime64(moment.replace(tzinfo=None), "ns"),
        lambda moment: int(moment.timestamp()),
        lambda moment: np.int64(moment.timestamp()),
        lambda moment: str(int(moment.timestamp())),
        datetime.timestamp,
        datetime.isoformat,
        datetime.date,
        pd.Timestamp,
    ],
)
def test_a_period_cuts_any_kind_of_time(spell):
    midnight = datetime(2024, 3, 5, tzinfo=UTC)
    stream = [
        edge("a", "b", spell(midnight - timedelta(hours=9))),
        edge("a", "c", spell(midnight - timedelta(seconds=1))),
        edge("a", "c", spell(midnight)),
        edge("a", "b", spell(midnight + timedelta(days=400))),
    ]
    detector = taught(DynACDDetector(period=timedelta(days=1), n_communities=1), stream)
    assert timeline(detector) == {"2024-03-04": True, "2024-03-05": False, "2025-04-09": True}


def test_days_start_at_the_zones_midnight():
    times = ["2024-03-30T23:00Z", datetime(2024, 3, 31, 23, 59), "2024-03-31T22:00Z"]
    detector = DynACDDetector(period="1d", timezone="Europe/Paris")
    taught(detector, [edge("a", "b", time) for time in times])
    assert list(timeline(detector)) == ["2024-03-31", "2024-04-01"]
    assert detector.n_late == 0


def test_without_a_time_repeats_count_toward_a_snapshot():
    detector = taught(DynACDDetector(snapshot_size=3), [edge("a", "b")] * 6 + [edge("a", "c")])
    assert detector.n_snapshots == 2
    assert timeline(detector) == {"batch 1": True, "batch 2": True, "batch 3": False}


def test_a_late_edge_joins_the_open_snapshot():
    detector = taught(DynACDDetector(), [edge("a", "c", 1), edge("a", "c", 2), edge("a", "b", 1)])
    assert timeline(detector) == {"snapshot 1": False, "snapshot 2": True}
    assert detector.n_late == 1


def test_an_edge_of_a_flushed_period_waits_for_the_next():
    detector = taught(DynACDDetector(), [edge("a", "c", 1)])
    detector.flush()
    taught(detector, [edge("a", "b", 1), edge("a", "c", 5)])
    assert timeline(detector) == {"snapshot 1": False, "snapshot 5": True}
    assert detector.n_late == 1


def test_a_snapshot_without_edges_is_a_gap():
    detector = taught(DynACDDetector(), [edge("a", "a", 0), edge("a", "b", 1), edge("b", "b", 2)])
    detector.flush()
    assert timeline(detector) == {"snapshot 1": True}


def test_edges_that_come_after_a_look_ahead_are_not_lost():
    detector = taught(DynACDDetector(), [edge("a", "c", 0)])
    detector.score_one(edge("a", "c", 1))
    taught(detector, [edge("a", "b", 0), edge("a", "c", 1)])
    assert timeline(detector) == {"snapshot 0": True, "snapshot 1": False}


@pytest.mark.parametrize(
    ("period", "time", "advice"),
    [
        (None, date(2024, 3, 4), "give a period"),
        (None, 1.5, "give a period"),
        (None, float("nan"), "not a snapshot number"),
        ("1d", 1_709_510_400_000, "in seconds"),
        ("1d", "yesterday", "ISO 8601"),
        ("1d", pd.NaT, "cannot read"),
        ("1d", None, "needs a 'time'"),
    ],
)
def test_a_bad_time_is_refused_with_advice(period, time, advice):
    with pytest.raises(InputError, match=advice):
        DynACDDetector(period=period).learn_one(edge("a", "b", time))


def test_unix_time_without_a_period_warns_once():
    with pytest.warns(UserWarning, match="looks like Unix time") as warned:
        taught(DynACDDetector(), [edge("a", "b", 1_709_510_400 + n) for n in range(2)])
    assert [warning.filename.endswith("streams.py") for warning in warned] == [True]
