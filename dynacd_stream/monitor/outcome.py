"""What became of a snapshot."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from dynacd_stream.core.alert import Alert
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.text import counted

Verdict = Literal["applied", "open", "held", "unchanged", "retracted"]
OTHER_WEIGHTS = "its weights differ, and --replace stores these"


class Refusal(NamedTuple):
    snapshot: str
    error: InputError


@dataclass(frozen=True)
class Outcome:
    """`state` is "open" while more of its rows or parts may come, and "unchanged" for a repeat.

    Attributes:
        alerts: The alerts that it raised, without silenced and baseline ones.
        seconds: The time taken, by stage.
        ignored: The snapshot's rows that `ignore` left out.
    """

    snapshot: str
    state: Verdict
    edges: int
    nodes: int
    note: str | None = None
    alerts: list[Alert] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)
    ignored: int = 0

    def __str__(self) -> str:
        size = f"{counted(self.edges, 'edge')}, {counted(self.nodes, 'node')}"
        size += f", {counted(self.ignored, 'row')} ignored" if self.ignored else ""
        note = f" ({self.note})" if self.note else ""
        match self.state:
            case "held":
                return f"{self.snapshot}: held, as {self.note}"
            case "open":
                return f"{self.snapshot}: {size} so far; final alerts wait for the rest of it"
            case "applied":
                high = sum(alert.priority == "high" for alert in self.alerts)
                raised = counted(len(self.alerts), "alert") + (f", {high:,} high" if high else "")
                return f"{self.snapshot}: {size}, {raised}{note}"
        return f"{self.snapshot}: {self.state}{note if self.note == OTHER_WEIGHTS else ''}"
