"""What became of a snapshot."""

from dataclasses import dataclass, field
from typing import Literal

from dynacd_stream.core.alert import Alert
from dynacd_stream.core.text import counted

Verdict = Literal["applied", "open", "held", "unchanged", "retracted"]


@dataclass(frozen=True)
class Outcome:
    """`state` is "open" for a period that its log stops short of, and "unchanged" for a repeat.

    Attributes:
        alerts: The alerts that it raised, less the silenced and the baseline.
        seconds: The time taken, by stage.
    """

    snapshot: str
    state: Verdict
    edges: int
    nodes: int
    note: str | None = None
    alerts: list[Alert] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)

    def __str__(self) -> str:
        size = f"{counted(self.edges, 'edge')}, {counted(self.nodes, 'node')}"
        note = f" ({self.note})" if self.note else ""
        match self.state:
            case "held":
                return f"{self.snapshot}: held, as {self.note}"
            case "open":
                return f"{self.snapshot}: {size} so far; alerts wait for the rest of the period"
            case "applied":
                return f"{self.snapshot}: {size}, {counted(len(self.alerts), 'alert')}{note}"
        return f"{self.snapshot}: {self.state}"
