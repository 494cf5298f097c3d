"""`dynacd ingest --dry-run`: how the input is understood."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

import click
import numpy as np

from dynacd_stream.arrivals.batches import Batch
from dynacd_stream.arrivals.files import File
from dynacd_stream.cli.output import Row, print_facts, print_table, say
from dynacd_stream.core.keys import edge_keys, linked_nodes
from dynacd_stream.core.labels import order_key
from dynacd_stream.core.snapshot import Snapshot
from dynacd_stream.core.text import counted, printable
from dynacd_stream.engine.direction import settle_direction
from dynacd_stream.readers import Reading
from dynacd_stream.readers.periods.joining import joined
from dynacd_stream.readers.values.recurrence import Recurrence

# These differ from file to file, where all is well.
_SIZES = ("rows", "edges, with repeats", "snapshots", "files")
_SNAPSHOTS_SHOWN = 40
_PARTICULARS = re.compile(r"'[^']*'|\d[\d,:.TZ+-]*|(?<=row|ame)s\b|first at ")


def rehearse(batches: Iterable[Batch], ignore: Sequence[str], *, as_one: bool) -> bool:
    """Show each file, or with `as_one` a summary of all. Returns whether all would be taken."""
    summary, recurrence, is_well = _Summary(ignore), Recurrence(), True
    for batch in batches:
        for file, reading in batch.readings.items():
            summary.add_file(file, reading)
            if not as_one:
                summary.add_snapshots(reading.snapshots)
                summary.show()
                summary = _Summary(ignore)
        if as_one:
            summary.add_snapshots(batch.snapshots)
        own = tuple(f"{file}: " for file in batch.files)
        remarks = [note for note in batch.notes if not note.startswith(own)]
        for note in filter(None, [*remarks, recurrence.note_after(batch.snapshots)]):
            summary.add_note(note)
        for error in batch.refusals.values():
            is_well = False
            summary.add_refusal(str(error), batch)
    summary.show()
    return is_well


class _Summary:
    """What some files hold together. Like remarks on different files are told once."""

    def __init__(self, ignore: Sequence[str]) -> None:
        self._ignore, self._directed = ignore, True
        self._files: list[File] = []
        self._facts: dict[str, object] = {}
        self._n_rows = 0
        self._remarks: dict[tuple[str, str], list[str]] = defaultdict(list)
        self._unfinished: dict[str, Snapshot] = {}
        self._table: list[Row] = []

    def add_file(self, file: File, reading: Reading) -> None:
        facts = reading.describe()
        self._files.append(file)
        self._n_rows += int(facts["edges, with repeats"].replace(",", ""))
        if "source" not in self._facts:
            self._facts = {**facts, **self._first_edges(reading)}
        for name in ("format", "source", "target", "weight", "time", "snapshot", "context"):
            if "source" in facts and facts.get(name) != self._facts.get(name):
                other = f"here the {name} is {facts.get(name, 'absent')}"
                self._remarks["note", other].append(f"{file}: {other}")
        for note in reading.notes:
            self._remarks["note", _PARTICULARS.sub("", note)].append(f"{file}: {note}")

    def add_note(self, note: str) -> None:
        self._remarks["note", note].append(note)

    def add_refusal(self, error: str, batch: Batch) -> None:
        cause = error
        for file in batch.files:
            cause = cause.replace(str(file), "")
        self._remarks["Error", _PARTICULARS.sub("", cause)].append(error)

    def add_snapshots(self, snapshots: Sequence[Snapshot]) -> None:
        """A log's period may go on in the next files, so it is counted once they are past it."""
        if not snapshots:
            return
        for each in snapshots:
            earlier = self._unfinished.get(each.label)
            self._unfinished[each.label] = joined([earlier, each]) if earlier else each
        reached = order_key(snapshots[0].label)
        self._count([label for label in self._unfinished if order_key(label) < reached])

    def show(self) -> None:
        self._count(list(self._unfinished))
        if len(self._files) == 1:
            print_facts({"file": str(self._files[0]), **self._facts})
        elif self._files:
            files = f"{len(self._files):,}, from {self._files[0]} to {self._files[-1]}"
            shared = {name: fact for name, fact in self._facts.items() if name not in _SIZES}
            print_facts({"files": files, **shared, "edges, with repeats": f"{self._n_rows:,}"})
        for (kind, _), (first, *others) in self._remarks.items():
            first = first.removeprefix(f"{self._files[0]}: ") if len(self._files) == 1 else first
            likewise = f" (likewise in {counted(len(others), 'other file')})" if others else ""
            text = f"{kind}: {first}{likewise}"
            say(text) if kind == "Error" else click.echo(printable(text))
        if not self._files:
            return
        rows = sorted(self._table, key=lambda row: order_key(row["snapshot"]))
        half = _SNAPSHOTS_SHOWN // 2
        columns = ["snapshot", "edges", "nodes", *(["ignored"] if self._ignore else []), "note"]
        gap = dict.fromkeys(columns) | {"snapshot": "..."}
        print_table([*rows[:half], gap, *rows[-half:]] if rows[2 * half :] else rows, columns)
        click.echo(f"{counted(len({row['snapshot'] for row in rows}), 'snapshot')}\n")

    def _first_edges(self, reading: Reading) -> dict[str, object]:
        if not reading.snapshots:
            return {}
        first = reading.snapshots[0]
        self._directed = settle_direction(first.directed, first.source, first.target)
        sample = np.c_[first.source[:3], first.target[:3]].tolist()
        return {
            "as a new network": "directed" if self._directed else "undirected",
            "first edges": [f"{first.names[i]} → {first.names[j]}" for i, j in sample],
        }

    def _count(self, labels: Sequence[str]) -> None:
        for label in labels:
            each, ignored = self._unfinished.pop(label).ignoring(self._ignore)
            edges = edge_keys(each.source, each.target, self._directed)
            is_late = any(row["snapshot"] == label for row in self._table[-_SNAPSHOTS_SHOWN:])
            is_last = not self._unfinished
            self._table.append(
                {
                    "snapshot": label,
                    "edges": len(edges),
                    "nodes": len(linked_nodes(edges)),
                    "ignored": int(ignored.sum()),
                    "note": "late rows" if is_late else _remark(each, is_last=is_last),
                }
            )


def _remark(snapshot: Snapshot, *, is_last: bool) -> str | None:
    if snapshot.period:
        return "the log stops inside this period" if snapshot.partial and is_last else None
    return counted(len(snapshot.parts), "part") if snapshot.parts else None
