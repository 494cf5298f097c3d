"""`dynacd ingest`."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain
from os.path import lexists
from typing import TYPE_CHECKING, Any

import click

from dynacd_stream.cli import options
from dynacd_stream.cli.delivering import delivering
from dynacd_stream.cli.output import progress, say
from dynacd_stream.core.alert import Alert
from dynacd_stream.core.errors import DynacdError
from dynacd_stream.core.text import counted

if TYPE_CHECKING:
    from dynacd_stream.arrivals.batches import Batch
    from dynacd_stream.arrivals.files import File
    from dynacd_stream.monitor import Monitor, Outcome

_ALERTS_SHOWN = 5


@click.command()
@click.argument("files", metavar="FILE... | URL", nargs=-1)
@click.option("--dry-run", is_flag=True, help="Show how the files are understood; store nothing.")
@click.option("--replace", is_flag=True, help="Overwrite a stored snapshot with the same label.")
@click.option("--backfill", is_flag=True, help="Load history with one fit, and notify nobody.")
@options.setting_flags("query", "since")
@click.option("--until", metavar="TIME", help="Where pulling from a URL ends.")
@options.setting_flags("grace")
@options.reading_flags
@options.tuning_flags
@options.node_flags
@options.setting_flags("scheduler")
def ingest(
    files: tuple[str, ...], dry_run: bool, replace: bool, backfill: bool, **flags: Any
) -> None:
    """Store dumps, refit, and raise alerts. A refused file does not stop the others.

    \b
    dynacd ingest dumps/*.csv.gz
    dynacd ingest exports/ --merge
    dynacd ingest conn.log --period 1h
    dynacd ingest s3://logs/flows/ --period 1h --since 30d
    dynacd ingest postgresql://db/net --period 1d \\
        --query 'SELECT src, dst FROM flows WHERE ts >= :start AND ts < :end'
    zcat today.gz | dynacd ingest - --label 2024-03-04
    """
    from dynacd_stream.cli import inputs
    from dynacd_stream.monitor.labelling import checked_labels

    url, until = inputs.url_among(files, flags), flags.pop("until")
    settings = options.settings_from(**flags, pull=url)
    current = settings.current
    given = inputs.Files(files, current) if files and not url else inputs.Pulled(current, until)
    checked_labels(current)
    if dry_run:
        from dynacd_stream.cli.dry_run import rehearse

        is_well = rehearse(given.batches(), current.ignore, as_one=given.is_a_collection)
        raise SystemExit(0 if is_well and not given.is_down else 1)

    monitor = options.open_monitor(settings)
    given.resume(monitor, afresh=replace)
    with delivering(monitor, settings), progress("Ingesting", given.total) as tick:
        monitor.on_stage = lambda stage: tick(0, stage)
        run = _Run(monitor, replace=replace)

        def batches() -> Iterator["Batch"]:
            for batch in given.batches(lambda: run.refused):
                run.tell_of(batch)
                yield batch
                tick(len(batch.files), batch.files[-1].path.name)

        if backfill:
            run.backfill(batches())
        else:
            for batch in batches():
                given.remember(monitor)
                run.ingest(batch)
        given.remember(monitor)
        run.report_refusals()
    if run.suggested:
        say(
            f"Unused columns could say more about each link: try {run.suggested}. "
            "Giving 'none' for a flag stops this hint."
        )
    _summarise([alert for outcome in run.outcomes for alert in outcome.alerts])
    monitor.tend()
    raise SystemExit(1 if run.refused or run.has_failed or given.is_down else 0)


class _Run:
    """One command's outcomes and refusals, each told as it comes."""

    def __init__(self, monitor: "Monitor", *, replace: bool) -> None:
        from dynacd_stream.readers.values.recurrence import Recurrence

        self._monitor, self._replace, self._recurrence = monitor, replace, Recurrence()
        self.outcomes: list[Outcome] = []
        self.refused: dict[File, str] = {}
        self._backfilled = self.has_failed = False
        self.suggested: str | None = None
        monitor.on_failure = self._tell_of_failure

    def tell_of(self, batch: "Batch") -> None:
        from dynacd_stream.readers.reading import SUGGESTED

        if batch.snapshots and not (self.outcomes or self._backfilled) and self._has_history():
            stored = self._monitor.checkpoint()
            self._recurrence.follow(stored.labels, stored.names)
        for note in filter(None, [*batch.notes, self._recurrence.note_after(batch.snapshots)]):
            say(note)
        for reading in batch.readings.values():
            self.suggested = self.suggested or reading.describe().get(SUGGESTED)
        for file, error in batch.refusals.items():
            self._refuse(file, str(error))

    def ingest(self, batch: "Batch") -> None:
        from dynacd_stream.monitor.outcome import Refusal
        from dynacd_stream.monitor.sources import to_replace

        replacing = to_replace(batch.snapshots, self.outcomes) if self._replace else batch.replacing
        # A refused file may be one of the parts.
        patient = bool(batch.refusals)
        for result in self._monitor.take(batch.snapshots, replacing=replacing, patient=patient):
            if isinstance(result, Refusal):
                file, *others = batch.origins[result.snapshot]
                self._refuse(file, f"{file}: {result.error}")
                self.refused |= dict.fromkeys(others, self.refused[file])
            else:
                self.outcomes.append(result)
                say(str(result))

    def backfill(self, batches: Iterator["Batch"]) -> None:
        self._backfilled = True
        if (first := next(batches, None)) is None:
            return
        # A query's first period may take the place of one that a log left open.
        replace = self._replace or bool(first.replacing and all(s.period for s in first.snapshots))
        snapshots = (each for batch in chain([first], batches) for each in batch.snapshots)
        self.outcomes = self._monitor.ingest(snapshots, replace=replace, backfill=True)
        for outcome in self.outcomes:
            if outcome.state == "held":
                say(str(outcome))
        loaded = {each.snapshot for each in self.outcomes if each.state in ("applied", "open")}
        by_label = {each.snapshot: each.ignored for each in self.outcomes}
        ignored = sum(by_label[label] for label in loaded)
        less = f", with {counted(ignored, 'row')} ignored" if ignored else ""
        say(f"Loaded {counted(len(loaded), 'snapshot')}{less}; nobody was notified.")

    def report_refusals(self) -> None:
        """A mistyped path, or a first try at the flags, is no trouble with a feed."""
        dumps = [(f, cause) for f, cause in self.refused.items() if _is_a_dump(f)]
        if not dumps or self._backfilled or not self._has_history():
            return
        settings = self._monitor.settings
        with suppress(DynacdError):
            # The newest comes first, as the one alert for them all quotes it.
            for file, cause in reversed(dumps):
                self._monitor.report_refusal(settings.label or file.label(settings), cause)

    def _has_history(self) -> bool:
        try:
            return bool(self._monitor.snapshots())
        except DynacdError:
            return False

    def _tell_of_failure(self, message: str, _: BaseException) -> None:
        self.has_failed = True
        say(f"Error: {message}")

    def _refuse(self, file: "File", cause: str) -> None:
        self.refused[file] = cause
        say(f"Error: {cause}")


def _is_a_dump(file: "File") -> bool:
    return bool(file.url) or lexists(file.path) or str(file) == "-"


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
