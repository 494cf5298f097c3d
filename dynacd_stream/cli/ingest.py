"""`dynacd ingest`."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dynacd_stream.cli import options
from dynacd_stream.cli.delivering import delivering
from dynacd_stream.cli.output import print_facts, print_rows, progress, say
from dynacd_stream.core.alert import Alert
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.text import counted, printable
from dynacd_stream.settings import ReadOptions

if TYPE_CHECKING:
    from dynacd_stream.core.snapshot import Snapshot

_ALERTS_SHOWN = 5


@click.command()
@options.files_argument
@click.option("--dry-run", is_flag=True, help="Show how the files are understood; store nothing.")
@click.option("--replace", is_flag=True, help="Overwrite a stored snapshot with the same label.")
@click.option("--backfill", is_flag=True, help="Load history with one fit, and notify nobody.")
@options.reading_flags
@options.tuning_flags
def ingest(
    files: tuple[Path, ...], dry_run: bool, replace: bool, backfill: bool, **flags: Any
) -> None:
    """Store dumps, refit, and raise alerts. A refused file does not stop the others.

    \b
    dynacd ingest dumps/*.csv.gz
    dynacd ingest conn.log --period 1h
    zcat today.gz | dynacd ingest - --label 2024-03-04
    """
    settings = options.settings_from(**flags)
    reading = settings.current.reading
    paths, refused = options.dump_files(files, reading), []

    def refuse(message: str) -> None:
        refused.append(message)
        say(f"Error: {message}")

    def snapshots(path: Path) -> Iterator["Snapshot"]:
        try:
            yield from options.read_snapshots([path], reading)
        except InputError as error:
            refuse(str(error))

    if dry_run:
        for path in paths:
            try:
                _describe(path, reading)
            except InputError as error:
                refuse(str(error))
        raise SystemExit(1 if refused else 0)

    monitor, outcomes = options.open_monitor(settings), []
    with delivering(monitor, settings), progress("Ingesting", len(paths)) as tick:
        monitor.on_stage = lambda stage: tick(0, stage)

        def everything() -> Iterator["Snapshot"]:
            for path in paths:
                yield from snapshots(path)
                tick(1, path.name)

        if backfill:
            outcomes = monitor.ingest(everything(), replace=replace, backfill=True)
            for outcome in outcomes:
                if outcome.state == "held":
                    say(str(outcome))
            loaded = sum(outcome.state in ("applied", "open") for outcome in outcomes)
            say(f"Loaded {counted(loaded, 'snapshot')}; nobody was notified.")
        for path in [] if backfill else paths:
            for snapshot in snapshots(path):
                try:
                    outcomes += monitor.ingest(snapshot, replace=replace)
                except InputError as error:
                    refuse(f"{path}: {error}")
                else:
                    say(str(outcomes[-1]))
            tick()
    _summarise([alert for outcome in outcomes for alert in outcome.alerts])
    raise SystemExit(1 if refused else 0)


def _summarise(raised: Sequence[Alert]) -> None:
    if high := [alert for alert in raised if alert.priority == "high"]:
        newest = f" The newest {_ALERTS_SHOWN}:" if len(high) > _ALERTS_SHOWN else ""
        say(
            f"{counted(len(raised), 'new alert')}, {len(high):,} of high priority: "
            f"see `dynacd alerts list --priority high`.{newest}"
        )
        for alert in high[-_ALERTS_SHOWN:]:
            say(f"  {alert.snapshot}  {alert.reason}")
    elif raised:
        say(
            f"{counted(len(raised), 'new alert')}, none of high priority: see `dynacd alerts list`."
        )


def _describe(path: Path, reading_options: ReadOptions) -> None:
    import numpy as np

    from dynacd_stream.core.keys import edge_keys
    from dynacd_stream.engine.direction import settle_direction
    from dynacd_stream.readers import read

    reading = read(path, reading_options)
    facts: dict[str, object] = {"file": path, **reading.describe()}
    rows = []
    if reading.snapshots:
        first = reading.snapshots[0]
        directed = settle_direction(first.directed, first.source, first.target)
        facts["as a new network"] = "directed" if directed else "undirected"
        sample = np.c_[first.source[:3], first.target[:3]].tolist()
        facts["first edges"] = [f"{first.names[i]} → {first.names[j]}" for i, j in sample]
        rows = [
            {
                "snapshot": each.label,
                "edges": len(edge_keys(each.source, each.target, directed)),
                "nodes": len(each.names),
                "note": "the log stops inside this period" if each.partial else None,
            }
            for each in reading.snapshots
        ]
    print_facts(facts)
    for note in reading.notes:
        click.echo(printable(f"note: {note}"))
    columns = ["snapshot", "edges", "nodes", "note"]
    print_rows(rows, columns, "table", total=len(rows), limit=len(rows))
    click.echo()
