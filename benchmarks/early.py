"""How soon early alerts come, and how many are withdrawn: python benchmarks/early.py SOURCE...

A source is a timestamped log, or a folder of daily dumps, whose rows then get random times. The
first days are ingested whole. The next ones arrive as a log every five minutes, with a scan planted
in each, and by turns a block or a burst. Each such day goes into a copy of the store, as a scan on
every day would become routine. A delay runs from an incident's first row to the end of the log that
raised its alert, or to midnight if it waited for the close.
"""

import argparse
import random
import shutil
import statistics
import tempfile
from collections import defaultdict
from datetime import UTC, datetime
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dynacd_stream import Monitor, Snapshot
from dynacd_stream.monitor.sources import snapshots_in
from dynacd_stream.settings import NetworkSettings

DAY = 86_400
MOST_ROWS_AN_EDGE = 5


class Row(NamedTuple):
    second: int
    source: str
    target: str
    weight: float


def days_of(source, rng):
    """Each day's label and rows."""
    reading = NetworkSettings(period=None if source.is_dir() else "1d").reading
    for day in (each for batch in snapshots_in(source, reading, None) for each in batch):
        start, rows = int(day.time.timestamp()), []
        weights = np.ones(len(day.source)) if day.weight is None else day.weight
        for n, (a, b, weight) in enumerate(zip(day.source, day.target, weights, strict=True)):
            if day.seconds is None:
                count = int(min(max(weight, 1), MOST_ROWS_AN_EDGE))
                seconds = [start + rng.randrange(DAY) for _ in range(count)]
            else:
                seconds = [int(day.seconds[n])]
            rows += [Row(at, day.names[a], day.names[b], weight / len(seconds)) for at in seconds]
        yield day.label, start, rows


def planted(shape, start, earlier, rng):
    """An incident's rows. It begins at any time before 23:00, and takes up to half an hour."""
    nodes = sorted({node for day in earlier for row in day for node in row[1:3]})
    if shape == "scan":
        scanner, *victims = rng.sample(nodes, min(rng.randint(20, 60), len(nodes)))
        links = [(scanner, victim, 1) for victim in victims]
    elif shape == "block":
        links = [(*ends, 1) for ends in combinations(rng.sample(nodes, 6), 2)]
    else:
        most = max(row.weight for day in earlier for row in day)
        links = [(*rng.choice(max(earlier, key=len))[1:3], 20 * most)] * 10
    first, length = start + rng.randrange(DAY - 3600), rng.randint(60, 1800)
    return sorted(Row(first + rng.randrange(length), *link) for link in links)


def log_of(label, start, rows, *, partial):
    edges = Snapshot.from_edges(label, [row[1:3] for row in rows])
    return Snapshot(
        label,
        edges.names,
        edges.source,
        edges.target,
        datetime.fromtimestamp(start, UTC),
        period="1d",
        partial=partial,
        weight=np.array([row.weight for row in rows], float),
        seconds=np.array([row.second for row in rows]),
    )


def is_about(alert, shape, rows):
    if shape == "scan":
        return alert.kind == "node" and alert.source == rows[0].source
    return alert.signal and alert.source in {node for row in rows for node in row[1:3]}


def one_day(monitor, day, incidents, step):
    """Each incident's delay in minutes, or None if it raised no high alert."""
    (label, start, rows), logs, raised = day, defaultdict(list), []
    for row in sorted([*rows, *(row for each in incidents.values() for row in each)]):
        logs[row.second // step * step + step].append(row)
    for end, own in logs.items():
        [outcome] = monitor.ingest(log_of(label, start, own, partial=True))
        raised += [(end, alert) for alert in outcome.alerts]
    raised += [(start + DAY, alert) for alert in monitor.accept(label).alerts]
    for shape, own in incidents.items():
        high = (at for at, a in raised if a.priority == "high" and is_about(a, shape, own))
        yield shape, next(((at - own[0].second) / 60 for at in high if at > own[0].second), None)


def follow(source, arguments):
    """The delays by shape, and the early alerts as the close left them."""
    rng, delays, early = random.Random(arguments.seed), defaultdict(list), []
    days = list(days_of(source, rng))
    whole = min(arguments.after, len(days) // 2)
    with tempfile.TemporaryDirectory() as folder:
        clean, trial = Path(folder, "clean.db"), Path(folder, "trial.db")
        for n in range(whole, min(whole + arguments.days, len(days))):
            with Monitor(clean) as monitor:
                coming = days[0 if n == whole else n - 1 : n]
                monitor.ingest([log_of(*day, partial=False) for day in coming])
            earlier = [day[2] for day in days[max(n - 7, 0) : n]]
            shapes = ["scan", ("block", "burst")[n % 2]]
            incidents = {shape: planted(shape, days[n][1], earlier, rng) for shape in shapes}
            with Monitor(shutil.copy(clean, trial)) as monitor:
                for shape, delay in one_day(monitor, days[n], incidents, 60 * arguments.minutes):
                    delays[shape].append(delay)
                early += [alert for alert in monitor.alerts() if alert.early]
    return delays, early


def report(name, delays, early):
    withdrawn = sum("was withdrawn" in alert.reason for alert in early)
    absorbed = sum("is now part of" in alert.reason for alert in early)
    print(f"{name}: {len(early)} early alerts, {withdrawn} withdrawn, {absorbed} of those absorbed")
    for shape, own in sorted(delays.items(), reverse=True):
        found = [each for each in own if each is not None]
        median = f"{statistics.median(found):.0f}" if found else "-"
        print(f"  {shape:6}{len(found):3} of {len(own):3} high, median {median} min", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sources", nargs="+", type=Path, metavar="SOURCE")
    parser.add_argument("--after", type=int, default=30, help="whole days first; half at most")
    parser.add_argument("--days", type=int, default=10, help="days that arrive in short logs")
    parser.add_argument("--minutes", type=int, default=5, help="the length of each log")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    all_delays, all_early = defaultdict(list), []
    for source in arguments.sources:
        delays, early = follow(source, arguments)
        report(source, delays, early)
        all_early += early
        for shape, own in delays.items():
            all_delays[shape] += own
    report("all", all_delays, all_early)


if __name__ == "__main__":
    main()
