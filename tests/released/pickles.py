"""The models in samples/pickles-*.gz, and what they are asked before and after going on."""

from datetime import datetime, timedelta

from dynacd_stream import DynACD, DynACDDetector
from tests.networks import edge_lists

PAIRS = [("n0", "n1"), ("n0", "n4"), ("n6", "n7"), ("n20", "n33")]


def dated(day):
    time = datetime(2024, 3, 1, 12) + timedelta(days=day)
    return [{"from": a, "to": b, "time": time} for a, b in edge_lists()[day]]


def untimed(day):
    return [{"source": (a, 0), "target": (b, 0)} for a, b in edge_lists()[day]]


def taught(detector, events):
    for event in events:
        detector.learn_one(event)
    return detector


def models():
    """Two detectors stop inside a snapshot, and the first has had a late event."""
    by_day = DynACDDetector(
        "from", "to", period="1d", timezone="Europe/Paris", score="misfit", n_communities=4
    )
    taught(by_day, [x for day in range(6) for x in dated(day)] + dated(6)[:200] + dated(2)[:1])
    by_count = DynACDDetector(
        snapshot_size=400, score="q", directed=False, n_communities=3, affinity="full", window=4
    )
    taught(by_count, [x for day in range(6) for x in untimed(day)])
    return {
        "by day": by_day,
        "by count": by_count,
        "unused": DynACDDetector(threshold=0.7),
        "estimator": DynACD(4).fit(edge_lists()),
        "unfitted": DynACD(3, paper=True),
    }


def answers(models):
    by_day, by_count, estimator = models["by day"], models["by count"], models["estimator"]
    return {
        "by day": [by_day.score_one({"from": a, "to": b}) for a, b in PAIRS],
        "by count": [by_count.score_one({"source": (a, 0), "target": (b, 0)}) for a, b in PAIRS],
        "counts": [by_day.n_snapshots, by_day.n_late, by_count.n_snapshots],
        "estimator": [*estimator.q(PAIRS).tolist(), *estimator.misfit(PAIRS).tolist()],
        "settings": [models["unused"].threshold, models["unfitted"].n_communities],
    }


def go_on(models):
    taught(models["by day"], dated(6)[200:] + dated(7))
    taught(models["by count"], untimed(6))
    return models
