"""The river detector beside HalfSpaceTrees: python benchmarks/river_detector.py FOLDER...

A folder holds dumps/, with a gzipped source,target file for each period, and planted.csv.
"""

import argparse
import csv
import gzip
import math
import random
import statistics
import time
from collections import Counter, defaultdict
from pathlib import Path

from river import anomaly, preprocessing
from sklearn.metrics import roc_auc_score

from dynacd_stream import DynACDDetector


class TreesOnCounts:
    """HalfSpaceTrees, with river's defaults, on the logs of degrees and counts so far."""

    def __init__(self):
        self.model = preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=0)
        self.partners, self.sent, self.received = defaultdict(set), Counter(), Counter()
        self.edges = Counter()

    def score_one(self, x):
        source, target = x["source"], x["target"]
        counts = {
            "source_degree": len(self.partners[source]),
            "target_degree": len(self.partners[target]),
            "sent": self.sent[source],
            "received": self.received[target],
            "edge": self.edges[source, target],
            "reverse": self.edges[target, source],
        }
        self.features = {name: math.log1p(count) for name, count in counts.items()}
        return self.model.score_one(self.features)

    def learn_one(self, x):
        """Reuses the features of the event that was just scored."""
        source, target = x["source"], x["target"]
        self.model.learn_one(self.features)
        self.partners[source].add(target)
        self.partners[target].add(source)
        self.sent[source] += 1
        self.received[target] += 1
        self.edges[source, target] += 1


def pair(x):
    return frozenset((x["source"], x["target"]))


def load(folder):
    """The events, shuffled within each dump; the planted pairs; and when planting starts."""
    with (folder / "planted.csv").open() as file:
        planted = list(csv.DictReader(file))
    dumps, events, order = sorted((folder / "dumps").iterdir()), [], random.Random(0)
    for number, dump in enumerate(dumps):
        with gzip.open(dump, "rt") as file:
            rows = [row | {"time": number} for row in csv.DictReader(file)]
        events += order.sample(rows, len(rows))
    first = min(row["first_seen"] for row in planted)
    return events, set(map(pair, planted)), sum(dump.name < first for dump in dumps)


def first_sights(events):
    """The positions of each pair's first event, where earlier dumps had both of its nodes."""
    joined, seen, positions = {}, set(), []
    for position, x in enumerate(events):
        ages = [x["time"] - joined.setdefault(node, x["time"]) for node in pair(x)]
        if pair(x) not in seen and min(ages) > 0:
            positions.append(position)
        seen.add(pair(x))
    return positions


def replay(detector, events, *, learn=True):
    """The scores, and events a second by the wall clock and by CPU time."""
    scores, wall, cpu = [], time.perf_counter(), time.process_time()
    for x in events:
        scores.append(detector.score_one(x))
        if learn:
            detector.learn_one(x)
    if learn and isinstance(detector, DynACDDetector):
        detector.flush()
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    return len(events) / wall, len(events) / cpu, scores, detector


def report(folder, repeats):
    events, planted, start = load(folder)
    subsets = [
        [n for n in positions if events[n]["time"] >= start]
        for positions in (range(len(events)), first_sights(events))
    ]
    contenders = {
        "HalfSpaceTrees": TreesOnCounts,
        "fewer refits": lambda: DynACDDetector(n_communities=8, refit_every=8),
        "DynACDDetector": DynACDDetector,
    }
    # In turns, as a machine's speed drifts.
    turns = [[replay(make(), events) for make in contenders.values()] for _ in range(repeats)]
    for name, runs in zip(contenders, zip(*turns, strict=True), strict=True):
        wall, cpu = (statistics.median(run[n] for run in runs) for n in range(2))
        scores, detector = runs[0][2:]
        every, new = (
            roc_auc_score([pair(events[n]) in planted for n in subset], [scores[n] for n in subset])
            for subset in subsets
        )
        print(f"{folder.name:14}{name:16}{every:9.3f}{new:9.3f}{wall:11,.0f}{cpu:11,.0f}")
    # By now every node is known, so none of these calls takes the short way to a 0.
    runs = [replay(detector, events, learn=False) for _ in range(repeats)]
    wall, cpu = (statistics.median(run[n] for run in runs) for n in range(2))
    print(f"{folder.name:14}{'score_one alone':34}{wall:11,.0f}{cpu:11,.0f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER")
    parser.add_argument("--repeats", type=int, default=5, help="the median is reported")
    arguments = parser.parse_args()
    print(f"{'':30}{'AUC all':>9}{'AUC new':>9}{'a second':>11}{'a CPU s':>11}")
    for folder in arguments.folders:
        report(folder, arguments.repeats)


if __name__ == "__main__":
    main()
