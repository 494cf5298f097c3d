"""What a reader returns, and the account it keeps on the way."""

from dataclasses import dataclass, field

from dynacd_stream.core.errors import InputError
from dynacd_stream.core.snapshot import Snapshot
from dynacd_stream.core.text import counted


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
            "edges, with repeats": f"{sum(len(snapshot.source) for snapshot in self.snapshots):,}",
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
    """

    name: str
    file_name: str | None = None
    unit: str = "line"
    nameless: str = "stdin"
    facts: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    folder: str | None = None
    member: str | None = None

    def error(self, cause: str, place: int | None = None) -> InputError:
        where = self.name if place is None else f"{self.name}, {self.unit} {place}"
        return InputError(f"{where}: {cause}")

    def note_rows(self, count: int, what: str, first: int) -> None:
        """Note, for example, "3 rows left out: self-loop (first at line 7)"."""
        where = f"{self.unit} {first}" if count == 1 else f"first at {self.unit} {first}"
        self.notes.append(f"{counted(count, 'row')} {what} ({where})")


def quoted(value: object) -> str:
    """A user's value for a message: short, and with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")
