"""`dynacd evaluate`."""

from pathlib import Path
from typing import Any

import click

from dynacd_stream.cli import options
from dynacd_stream.cli.fit import series_of
from dynacd_stream.cli.output import format_flag, print_rows, print_table, progress, say
from dynacd_stream.core.labels import order_key
from dynacd_stream.core.text import counted
from dynacd_stream.settings import Tuning

_USUAL_THRESHOLDS = (0.3, 0.5, 0.7, 0.9)


@click.command()
@options.files_argument
@click.option(
    "--threshold",
    "thresholds",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    multiple=True,
    help="A threshold to try; repeat it for each.  [default: 0.3, 0.5, 0.7, 0.9 and your own]",
)
@format_flag
@options.setting_flags(*(name for name in Tuning.model_fields if name != "threshold"))
@options.reading_flags
def evaluate(
    files: tuple[Path, ...], thresholds: tuple[float, ...], output_format: str, **flags: Any
) -> None:
    """Plant anomalies in the second half of your dumps, replay them, and show what would alert.

    First come odd links, seen once or lasting, with the alerts on your own links at each threshold.
    Then come incidents of each kind, and the share that reach the short list. No file is changed
    and nobody is notified.

    With several periods, they are compared by the incidents found, the alerts a day and the delay,
    and one is recommended.

    \b
    dynacd evaluate dumps/*.csv
    dynacd evaluate conn.log --period 1h --threshold 0.5 --threshold 0.95
    dynacd evaluate conn.log --period 1h,6h,1d
    """
    from dynacd_stream.evaluation import replay, short_list
    from dynacd_stream.evaluation.incidents import KINDS

    if "," in (flags["period"] or ""):
        from dynacd_stream.cli.comparing import compare_periods

        if len(thresholds) > 1:
            raise click.UsageError("compare either periods or thresholds, not both at once")
        periods, threshold = flags.pop("period").split(","), next(iter(thresholds), None)
        settings = options.settings_from(**flags, threshold=threshold).current
        compare_periods(files, periods, settings, output_format)
        return
    settings = options.settings_from(**flags).current
    snapshots = list(options.read_snapshots(files, settings.reading))
    series = series_of(snapshots, settings.reading)
    size, directed = len(series.names), series.directed
    weighed = replay.numbered_by_arrival(series.edges, series.weights, size, directed)
    edges = [each.edges for each in weighed]
    last = max(snapshots, key=lambda each: (order_key(each.label), not each.partial))
    held = replay.held_snapshots(series.labels, edges, from_log=bool(last.period))
    if last.period and last.partial:
        held[len(edges) - 1] = "the log stops inside this period"
    for position, reason in held.items():
        say(f"Skipped {series.labels[position]}, as the monitor would: {reason}.")
    kept = [position for position in range(len(edges)) if position not in held]

    tuning = settings.tuning
    planting = replay.plant_after_warmup([edges[p] for p in kept], directed, tuning)
    lasting = sum(link.kind == "lasting" for link in planting.links)
    say(
        f"Planted {counted(len(planting.links), 'link')}, {lasting:,} of them lasting, "
        f"from {series.labels[kept[planting.start]]} on."
    )
    tried = sorted(set(thresholds or [*_USUAL_THRESHOLDS, tuning.threshold]))
    late, labels = len(kept) - planting.start, [series.labels[p] for p in kept]
    steps = (len(tried) + 1) * len(kept) + short_list.replays_needed(late) * late
    with progress("Replaying", steps) as tick:
        outcomes = replay.evaluate(planting, directed, tuning, tried, tick)
        listed = short_list.measure(
            [weighed[p] for p in kept], directed, planting.start, tuning, tick, labels
        )
    rows = [outcome._asdict() for outcome in outcomes]
    if output_format != "table":
        incidents = {f"recall_{kind}": listed.recall(kind) for kind in KINDS}
        rows = [row | {"high_per_snapshot": listed.high_per_snapshot} | incidents for row in rows]
        print_rows(rows, list(rows[0]), output_format, total=len(rows))
        return
    print_table(rows, replay.Detections._fields)
    click.echo()
    rows = [
        {"incident": kind, "planted": len(listed.found[kind]), "recall": listed.recall(kind)}
        for kind in KINDS
    ]
    print_table(rows, list(rows[0]))
    click.echo(f"\nWith none planted, {listed.high_per_snapshot:.1f} alerts a snapshot are high.")
