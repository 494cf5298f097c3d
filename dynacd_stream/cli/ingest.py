"""`dynacd ingest`."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from os.path import lexists
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dynacd_stream.cli import options
from dynacd_stream.cli.delivering import delivering
from dynacd_stream.cli.output import print_facts, print_rows, progress, say
from dynacd_stream.core.alert import Alert
from dynacd_stream.core.errors import DynacdError
from dynacd_stream.core.paths import label_of_path
from dynacd_stream.core.text import counted, printable
from dynacd_stream.settings import ReadOptions

if TYPE_CHECKING:
    from dynacd_stream.arrivals.batches import Batch
    from dynacd_stream.arrivals.files import File
    from dynacd_stream.core.snapshot import Snapshot
    from dynacd_stream.monitor import Monitor, Outcome
    from dynacd_stream.readers import Reading

_ALERTS_SHOWN = 5


@click.command()
@options.files_argument
@click.option("--dry-run", is_flag=True, help="Show how the files are understood; store nothing.")
@click.option("--replace", is_flag=True, help="Overwrite a stored snapshot with the same label.")
@click.option("--backfill", is_flag=True, help="Load history with one fit, and notify nobody.")
@options.reading_flags
@options.tuning_flags
@options.node_flags
@options.setting_flags("scheduler")
def ingest(
    files: tuple[Path, ...], dry_run: bool, replace: bool, backfill: bool, **flags: Any
) -> None:
    """Store dumps, refit, and raise alerts. A refused file does not stop the others.

    \b
    dynacd ingest dumps/*.csv.gz
    dynacd ingest exports/ --merge
    dynacd ingest conn.log --period 1h
    zcat today.gz | dynacd ingest - --label 2024-03-04
    """
    from dynacd_stream.arrivals.batches import batches_of
    from dynacd_stream.arrivals.files import files_in
    from dynacd_stream.monitor.labelling import checked_labels

    settings = options.settings_from(**flags)
    reading = settings.current.reading
    found = files_in(files)
    checked_labels(settings.current)
    if dry_run:
        raise SystemExit(0 if _rehearse(found, reading, settings.current.ignore) else 1)

    monitor = options.open_monitor(settings)
    with delivering(monitor, settings), progress("Ingesting", len(found)) as tick:
        monitor.on_stage = lambda stage: tick(0, stage)
        run = _Run(monitor, replace=replace)

        def batches() -> Iterator["Batch"]:
            for batch in batches_of(found, reading):
                run.tell_of(batch)
                yield batch
                tick(len(batch.files), batch.files[-1].path.name)

        if backfill:
            run.backfill(batches())
        else:
            for batch in batches():
                run.ingest(batch)
        run.report_refusals()
    if run.suggested:
        say(
            f"Unused columns could say more about each link: try {run.suggested}. "
            "Giving 'none' for a flag stops this hint."
        )
    _summarise([alert for outcome in run.outcomes for alert in outcome.alerts])
    monitor.tend()
    raise SystemExit(1 if run.refused or run.has_failed else 0)


class _Run:
    """One command's outcomes and refusals, each told as it comes."""

    def __init__(self, monitor: "Monitor", *, replace: bool) -> None:
        self._monitor, self._replace = monitor, replace
        self.outcomes: list[Outcome] = []
        self.refused: list[tuple[File, str]] = []
        self._backfilled = self.has_failed = False
        self.suggested: str | None = None
        monitor.on_failure = self._tell_of_failure

    def tell_of(self, batch: "Batch") -> None:
        from dynacd_stream.readers.reading import SUGGESTED

        for note in batch.notes:
            say(note)
        for reading in batch.readings.values():
            self.suggested = self.suggested or reading.describe().get(SUGGESTED)
        for file, error in batch.refusals.items():
            self._refuse(file, str(error))

    def ingest(self, batch: "Batch") -> None:
        from dynacd_stream.monitor.outcome import Refusal
        from dynacd_stream.monitor.sources import to_replace

        replacing = to_replace(batch.snapshots, self.outcomes) if self._replace else ()
        # A refused file may be one of the parts.
        patient = bool(batch.refusals)
        for result in self._monitor.take(batch.snapshots, replacing=replacing, patient=patient):
            if isinstance(result, Refusal):
                file = batch.origins[result.snapshot][0]
                self._refuse(file, f"{file.path}: {result.error}")
            else:
                self.outcomes.append(result)
                say(str(result))

    def backfill(self, batches: Iterator["Batch"]) -> None:
        snapshots = (snapshot for batch in batches for snapshot in batch.snapshots)
        self._backfilled = True
        self.outcomes = self._monitor.ingest(snapshots, replace=self._replace, backfill=True)
        for outcome in self.outcomes:
            if outcome.state == "held":
                say(str(outcome))
        loaded = {each.snapshot for each in self.outcomes if each.state in ("applied", "open")}
        ignored = sum(
            {e.snapshot: e.ignored for e in self.outcomes if e.snapshot in loaded}.values()
        )
        less = f", with {counted(ignored, 'row')} ignored" if ignored else ""
        say(f"Loaded {counted(len(loaded), 'snapshot')}{less}; nobody was notified.")

    def report_refusals(self) -> None:
        """A mistyped path, or a first try at the flags, is no trouble with a feed."""
        dumps = [(f, cause) for f, cause in self.refused if lexists(f.path) or str(f.path) == "-"]
        if not dumps or self._backfilled:
            return
        settings = self._monitor.settings
        with suppress(DynacdError):
            # The newest comes first, as the one alert for them all quotes it.
            for file, cause in reversed(dumps if self._monitor.snapshots() else []):
                label = label_of_path(file.dated_by, settings.date_order, settings.merge)
                self._monitor.report_refusal(settings.label or label, cause)

    def _tell_of_failure(self, message: str, _: BaseException) -> None:
        self.has_failed = True
        say(f"Error: {message}")

    def _refuse(self, file: "File", cause: str) -> None:
        self.refused.append((file, cause))
        say(f"Error: {cause}")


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


def _rehearse(files: Sequence["File"], options: ReadOptions, ignore: Sequence[str]) -> bool:
    """Show how each file is understood. Returns whether all would be taken."""
    from dynacd_stream.arrivals.batches import batches_of
    from dynacd_stream.arrivals.order import note_on_parts

    is_well = True
    for batch in batches_of(files, options):
        for file, reading in batch.readings.items():
            _describe(file.path, reading, ignore)
        for error in batch.refusals.values():
            is_well = False
            say(f"Error: {error}")
    if note := note_on_parts(files, options):
        click.echo(printable(f"note: {note}"))
    return is_well


def _describe(path: Path, reading: "Reading", ignore: Sequence[str]) -> None:
    import numpy as np

    from dynacd_stream.core.keys import edge_keys, linked_nodes
    from dynacd_stream.engine.direction import settle_direction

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
                "edges": len(edges),
                "nodes": len(linked_nodes(edges)) if ignore else len(each.names),
                "ignored": int(ignored.sum()),
                "note": _remark(each),
            }
            for each, ignored in (whole.ignoring(ignore) for whole in reading.snapshots)
            for edges in [edge_keys(each.source, each.target, directed)]
        ]
    print_facts(facts)
    for note in reading.notes:
        click.echo(printable(f"note: {note}"))
    columns = ["snapshot", "edges", "nodes", *(["ignored"] if ignore else []), "note"]
    print_rows(rows, columns, "table", total=len(rows), limit=len(rows))
    click.echo()


def _remark(snapshot: "Snapshot") -> str | None:
    if snapshot.period:
        return "the log stops inside this period" if snapshot.partial else None
    return "a part" if snapshot.parts else None
