"""What a reader returns, and the account it keeps on the way."""

import re
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, Self, TypeVar

from dynacd_stream.core.errors import InputError
from dynacd_stream.core.reduced import count_rows
from dynacd_stream.core.snapshot import Snapshot
from dynacd_stream.core.text import counted

Answer = TypeVar("Answer")
# The fact that holds flags for columns which are not used, and could be.
SUGGESTED = "could be added"


@dataclass(frozen=True)
class Reading:
    """The snapshots in one input.

    Attributes:
        snapshots: In the order of their labels.
        notes: Rows that gave no edge, counted by cause, and every assumption made.
    """

    snapshots: list[Snapshot]
    notes: list[str] = field(default_factory=list)
    _facts: dict[str, str] = field(default_factory=dict, repr=False)

    def describe(self) -> dict[str, str]:
        """How the input was understood: its format, the columns chosen, its direction and size."""
        labels = [snapshot.label for snapshot in self.snapshots]
        shown = labels if len(labels) <= 3 else [labels[0], "...", labels[-1]]
        return self._facts | {
            "edges, with repeats": f"{sum(map(count_rows, self.snapshots)):,}",
            "snapshots": f"{len(labels):,} ({', '.join(shown)})",
        }


@dataclass
class Report:
    """Collects facts and notes about one input, and words its errors.

    Attributes:
        name: What messages call the input.
        file_name: The name that may give a label; None for a nameless stream.
        unit: What a place in the input is called: "line", or "row" where there are no lines.
        nameless: How a label starts when it has to be made from a hash of the edges.
        folder: The label of the dated folder or archive that the input is in.
        member: Its name in an archive.
        above: How many lines come before the text that places are counted in.
        decided, settled: The guesses made in this block of a long input, and in earlier ones.
        period: The label and the start of the period, if the input is known to be all of one.
        block_scale: How many times the usual size the next block should have.
    """

    name: str
    file_name: str | None = None
    unit: str = "line"
    nameless: str = "stdin"
    facts: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    folder: str | None = None
    member: str | None = None
    above: int = 0
    decided: dict[str, Any] = field(default_factory=dict)
    settled: dict[str, Any] = field(default_factory=dict)
    block_scale: float = 1
    period: tuple[str, datetime] | None = None

    def aside(self) -> Self:
        """A report on the same input that starts afresh, and leaves this one as it is."""
        return replace(self, facts=dict(self.facts), notes=[], decided={}, settled={})

    def decide(self, question: str, answer: Answer) -> Answer:
        """This answer, unless an earlier block gave one. None is no answer."""
        answer = self.settled.get(question, answer)
        if answer is not None:
            self.decided[question] = answer
        return answer

    def error(self, cause: str, place: int | None = None) -> InputError:
        where = self.name if place is None else f"{self.name}, {self.unit} {self.above + place}"
        return InputError(f"{where}: {cause}")

    def note_rows(self, count: int, what: str, first: int) -> None:
        self.notes.append(RowNote(count, what, self.unit, self.above + first))


class RowNote(str):
    """For example, "3 rows left out: self-loop (first at line 7)"."""

    facts: tuple[int, str, str, int]

    def __new__(cls, count: int, what: str, unit: str, first: int) -> Self:
        where = f"{unit} {first}" if count == 1 else f"first at {unit} {first}"
        note = super().__new__(cls, f"{counted(count, 'row')} {what} ({where})")
        note.facts = count, what, unit, first
        return note


def merged(notes: list[str]) -> list[str]:
    """The notes of many blocks, with one for each cause. The first one's example stands."""
    by_cause: dict[str, str] = {}
    for note in notes:
        if not isinstance(note, RowNote):
            by_cause.setdefault(note, note)
            continue
        count, what, _, _ = note.facts
        cause = re.sub(r"such as .*(?=; )", "", what)
        if isinstance(earlier := by_cause.get(cause), RowNote):
            note = RowNote(earlier.facts[0] + count, *earlier.facts[1:])
        by_cause[cause] = note
    return list(by_cause.values())


def quoted(value: object) -> str:
    """A user's value for a message: short, and with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")
