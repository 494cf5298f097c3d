"""What the JSON API takes and gives."""

from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_type_hints

from pydantic import BaseModel, ConfigDict, Field, create_model

from dynacd_stream.core.alert import Alert, AlertState, AlertVerdict, Kind, PairOrder, Priority
from dynacd_stream.core.link import Link, PartnerGroup
from dynacd_stream.core.signals import SIGNALS
from dynacd_stream.monitor.outcome import Verdict
from dynacd_stream.settings.reading import FormatOptions
from dynacd_stream.settings.times import Duration
from dynacd_stream.store.alert_search import Order
from dynacd_stream.store.alerts import Progress
from dynacd_stream.store.reviews import Review, Share

TOTAL = "X-Total-Count"

if TYPE_CHECKING:
    Signal = str
else:
    Signal = Literal[tuple(SIGNALS)]

# PostgreSQL cannot compare text that holds a NUL.
Text = Annotated[str, Field(pattern=r"^[^\x00]*$")]


def _row_of(source: type, **in_json: Any) -> Any:
    """A model with a named tuple's fields. `in_json` gives those whose type differs in JSON."""
    fields: dict[str, Any] = {n: (t, ...) for n, t in (get_type_hints(source) | in_json).items()}
    return create_model(f"{source.__name__}Row", **fields)


class NetworkChoice(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    network: str | None = Field(default=None, description="Needed only if there are several.")


class Page(NetworkChoice):
    limit: int = Field(default=100, ge=1, le=10_000)
    offset: int = Field(default=0, ge=0, le=2**31 - 1)


class PairQuery(Page):
    by: PairOrder = Field(default="q", description="The score to sort by.")
    node: Text | None = Field(default=None, description="Only this node's pairs.")


class AlertQuery(Page):
    state: AlertState | None = Field(default=None, description="By default, all but the baseline.")
    kind: Kind | None = None
    node: Text | None = None
    snapshot: Text | None = None
    priority: Priority | None = Field(default=None, description="high is the short list.")
    parent: Text | None = Field(default=None, description="The id of the alert that holds them.")
    signal: Signal | None = None
    review: Progress | None = Field(default=None, description="pending: nobody has acted on it.")
    since: Text | None = Field(default=None, description="An age such as 24h, or a date.")
    before: Text | None = None
    search: Text | None = Field(default=None, description="Part of a node's name or label.")
    sort: Order = "newest"


class Signed(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    author: str = Field(default="api", description="Who does this.")
    comment: str | None = None


class Marked(Signed):
    verdict: AlertVerdict


class Term(Signed):
    duration: Duration | None = Field(default=None, description="Such as 7d; else for ever.")


class Subject(BaseModel):
    node: str
    other_node: str | None = None
    is_pattern: bool = Field(default=False, description="The names are globs or CIDR ranges.")


class NewSilence(Term, Subject):
    pass


class SilenceQuery(NetworkChoice, Subject):
    pass


class ExplainQuery(NetworkChoice):
    node: Text
    other: Text | None = Field(default=None, description="With this, the pair is explained.")


class Upload(FormatOptions, NetworkChoice):
    name: Text | None = Field(default=None, description="The file's name or path, for its label.")
    replace: bool = Field(default=False, description="Overwrite a snapshot with the same label.")


class NetworkRow(BaseModel):
    network: str
    state: Literal["starting", "serving", "standby", "failing"]


class Gap(BaseModel):
    after: str
    before: str
    missing: int


ShareRow: Any = _row_of(Share, kind=Kind, signal=Signal | None)


class Status(BaseModel):
    model_config = ConfigDict(extra="allow")

    network: str
    direction: Literal["directed", "undirected"] | None
    snapshots: int
    newest: str | None
    received_at: datetime | None
    open: str | None
    held: list[str]
    gaps: list[Gap]
    quiet: bool
    refused: str | None
    source_down: str | None
    alerts: dict[str, int]
    firing_high: int
    to_review: int
    verdicts: list[ShareRow]
    ignored: int
    model: dict[str, Any] | None
    settings: dict[str, Any] | None


class SnapshotRow(BaseModel):
    snapshot: str
    edges: int
    nodes: int
    state: Literal["applied", "held"]
    alerts: int
    received_at: datetime
    note: str | None
    ignored: int


class PairRow(BaseModel):
    source: str
    target: str
    q: float
    misfit: float
    first_seen: str
    last_seen: str
    scored_at: str
    a0: int
    n01: int
    n10: int
    n11: int
    weight: float | None
    source_labels: dict[str, str]
    target_labels: dict[str, str]


class NodeRow(BaseModel):
    node: str
    score: float
    signal: Signal | None
    partners: int
    usual_partners: float
    new_partners: int
    weight: float | None
    community: int
    snapshot: str
    labels: dict[str, str]


LinkRow: Any = _row_of(Link, first=str | None, last=str | None, context=dict[str, list[str]])
PartnerGroupRow: Any = _row_of(PartnerGroup)
ReviewRow: Any = _row_of(Review)
# As on stdout.
AlertRow: Any = _row_of(
    Alert,
    raised_at=str,
    resolved_at=str | None,
    signal=Signal | None,
    partners=list[str],
    source_labels=dict[str, str],
    target_labels=dict[str, str],
    links=list[LinkRow],
    partner_groups=list[PartnerGroupRow],
)


class ReviewedAlert(AlertRow):  # type: ignore[misc]
    reviews: list[ReviewRow]


class VerdictRow(BaseModel):
    id: str
    kind: Kind
    signal: Signal | None
    source: str | None
    target: str | None
    snapshot: str
    score: float | None
    priority: Priority
    verdict: AlertVerdict
    author: str
    made_at: datetime
    comment: str | None


class LessonRow(BaseModel):
    about: str
    alert: str | None = Field(description="Reopen it to undo the lesson. Null for a whole signal.")
    lesson: str


class SilenceRow(Subject):
    until: datetime | None
    comment: str | None
    author: str | None
    made_at: datetime | None


class OutcomeRow(BaseModel):
    snapshot: str
    state: Verdict
    edges: int
    nodes: int
    note: str | None
    ignored: int
    alerts: list[AlertRow]


class Posted(BaseModel):
    snapshots: list[OutcomeRow]
    notes: list[str] = Field(description="Rows that gave no edge, and assumptions made.")


class Problem(BaseModel):
    detail: str
