"""`dynacd evaluate` with several periods."""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

import click
import numpy as np

from dynacd_stream.cli import options
from dynacd_stream.cli.fit import series_of
from dynacd_stream.cli.output import print_rows, print_table, progress, say
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.periods import Period
from dynacd_stream.core.snapshot import Snapshot
from dynacd_stream.core.text import counted
from dynacd_stream.core.weights import volumes
from dynacd_stream.evaluation import periods, replay
from dynacd_stream.evaluation.periods import Comparison, Timeline
from dynacd_stream.settings import NetworkSettings, ReadOptions

# In snapshots of the longest period: the most that are replayed, and the fewest after the warm-up.
_MOST_SNAPSHOTS, _FEWEST_JUDGED = 60, 2
_ANY_DAY = datetime(2024, 1, 1, tzinfo=UTC)


def compare_periods(
    files: Sequence[Path], given: Sequence[str], settings: NetworkSettings, output_format: str
) -> None:
    timelines, directed = _timelines(files, given, settings)
    with progress("Replaying") as tick:
        compared = periods.compare(timelines, directed, settings.tuning, tick)
    best = periods.recommended(compared)
    if output_format == "table":
        print_table([each._asdict() for each in compared], Comparison._fields)
        click.echo(f"\n{_advice(best)}")
        return
    rows = [each._asdict() | {"recommended": each is best} for each in compared]
    print_rows(rows, list(rows[0]), output_format, total=len(rows))
    say(_advice(best))


def _timelines(
    files: Sequence[Path], given: Sequence[str], settings: NetworkSettings
) -> tuple[list[Timeline], bool]:
    """From the shortest period to the longest, which sets the span and the direction for all."""
    for file in files:
        if str(file) == "-" or (file.exists() and not (file.is_file() or file.is_dir())):
            raise InputError(f"{file}: the log is read once for each period, so save it to a file")
    try:
        parsed = {Period.parse(each, settings.timezone) for each in given}
    except InputError as error:
        raise click.UsageError(f"--period: {error}") from None
    reading, timelines = settings.reading, list[Timeline]()
    fewest = settings.tuning.warmup + _FEWEST_JUDGED
    ordered = sorted(parsed, key=lambda p: (p.next(_ANY_DAY) - p.start(_ANY_DAY), str(p)))
    for period in reversed(ordered):
        reading = reading.model_copy(update={"period": str(period)})
        snapshots = list(options.read_snapshots(files, reading, quietly=period != ordered[-1]))
        timeline, directed = _timeline(snapshots, reading, period, next(iter(timelines), None))
        if len(timeline.snapshots) < fewest:
            n_whole = counted(len(timeline.snapshots), "whole snapshot")
            say(f"Left out {period}: it gives {n_whole}, and {fewest} are needed.")
        elif not np.isin(timeline.ends, timeline.starts).any():
            say(f"Left out {period}: the log's times are further apart than that.")
        else:
            reading = reading.model_copy(update={"directed": directed})
            timelines.append(timeline)
    if not timelines:
        raise InputError("none of these periods suits the log: give others, or more of the log")
    labels = timelines[0].labels
    say(f"Replaying {labels[0]} to {labels[-1]}, with the same incidents under each period.")
    return timelines[::-1], bool(reading.directed)


def _timeline(
    snapshots: Sequence[Snapshot], reading: ReadOptions, period: Period, longest: Timeline | None
) -> tuple[Timeline, bool]:
    starts = {each.label: each.time for each in snapshots if each.period and each.time}
    if undated := [each.label for each in snapshots if each.label not in starts]:
        raise InputError(
            f"snapshot {undated[0]!r} is a whole dump, and only a log with a column of times can "
            "be cut into different periods: name that column with --time"
        )
    series = series_of(snapshots, reading)
    times = (starts[label] for label in series.labels)
    bounds = np.array([(t.timestamp(), period.next(t).timestamp()) for t in times], np.int64)
    if longest:
        inside = (bounds[:, 1] > longest.starts[0]) & (bounds[:, 0] < longest.ends[-1])
        used = np.flatnonzero(inside).tolist()
    else:
        is_unfinished = all(each.partial for each in snapshots if each.label == series.labels[-1])
        used = list(range(len(bounds) - is_unfinished))[-_MOST_SNAPSHOTS:]
    held = replay.held_snapshots(
        [series.labels[at] for at in used], [series.edges[at] for at in used], from_log=True
    )
    kept = [at for place, at in enumerate(used) if place not in held]
    weighed = [volumes(series.edges[at], series.weights[at]) for at in kept]
    labels = [series.labels[at] for at in kept]
    timeline = Timeline(str(period), weighed, labels, bounds[kept, 0], bounds[kept, 1], len(held))
    return timeline, series.directed


def _advice(best: Comparison | None) -> str:
    if best is None or best.delay_hours is None:
        return "No period is recommended, as none found an incident. Try longer ones."
    hours = best.delay_hours
    delay = f"{hours:.1f} hours" if hours >= 1 else f"{60 * hours:.1f} minutes"
    return (
        f"Recommended: --period {best.period}. It finds {best.found:.0%} of the incidents, "
        f"typically after {delay}, with {best.high_per_day:.1f} other high alerts a day."
    )
