"""An alert, as it is stored, listed and sent."""

import hashlib
import json
from datetime import datetime
from typing import Any, Literal, NamedTuple, get_args

from dynacd_stream.core.link import Link, PartnerGroup
from dynacd_stream.core.node_labels import NO_LABELS, Labels
from dynacd_stream.core.signals import SIGNALS, SignalKind

Kind = Literal["q", "misfit", "node", "volume", "network", "feed"]
PAIR_KINDS, SIGNAL_KINDS = ("q", "misfit"), get_args(SignalKind)
Priority = Literal["high", "low"]
AlertState = Literal["firing", "resolved", "acknowledged", "silenced", "baseline"]
PENDING_STATES = ("firing", "resolved")
PairOrder = Literal["q", "misfit", "recent"]
AlertVerdict = Literal["real", "false"]


class Alert(NamedTuple):
    """About a pair, a node, or the feed, which has no nodes or scores.

    Attributes:
        id: The same whenever and wherever the same alert is raised.
        source, target: The source is the node that linked first. A node alert has no target.
        score: From 0 to 1. For a node or a volume, a half is the cutoff that it passed.
        resolved_at: When what raised it was over.
        parent: The id of the node alert that this one is part of, and travels in.
        signal: What happened, as a name in `core.signals.SIGNALS`.
        partners: Some of the other nodes in a node's incident.
        weight: Of the pair or the node in that snapshot, where the feed has volumes.
        source_labels, target_labels: What `node_labels` said of them when it was raised.
        verdict: What a person made of it.
        links: The first of the links behind it, in order of time.
        partner_groups: What its partners share, where they are many.
        early: It was raised while its snapshot was still open.
    """

    id: str
    network: str
    kind: Kind
    source: str | None
    target: str | None
    snapshot: str
    score: float | None
    state: AlertState
    reason: str
    q: float | None
    misfit: float | None
    raised_at: datetime
    resolved_at: datetime | None = None
    priority: Priority = "high"
    parent: str | None = None
    signal: str | None = None
    partners: tuple[str, ...] = ()
    weight: float | None = None
    source_labels: Labels = NO_LABELS
    target_labels: Labels = NO_LABELS
    verdict: AlertVerdict | None = None
    links: tuple[Link, ...] = ()
    partner_groups: tuple[PartnerGroup, ...] = ()
    early: bool = False

    @property
    def measure(self) -> str | None:
        """What its signal measures, such as "partners" or "weight"."""
        return SIGNALS[self.signal].measure if self.signal else None

    @property
    def is_pending(self) -> bool:
        """Nobody has acknowledged, marked or silenced it, whether or not it is over."""
        return self.state in PENDING_STATES

    @property
    def urgency(self) -> tuple[bool, float]:
        """Sorts by priority and then by score. Trouble with the feed comes above all."""
        return self.priority == "high", 2.0 if self.score is None else self.score

    def without_context(self) -> "Alert":
        """Context may be personal. A reason quotes a value in the form "column value"."""
        reason, with_context = self.reason, [link for link in self.links if link.context]
        cited = {(c, v) for link in with_context for c, values in link.context for v in values}
        for column, value in sorted(cited, key=lambda each: -len(each[1])):
            reason = reason.replace(f"{column} {value}", f"{column} (removed)")
        links = (
            each._replace(context=(), note=None) if each.context else each for each in self.links
        )
        return self._replace(reason=reason, links=tuple(links))

    def to_dict(self) -> dict[str, Any]:
        """Ready for JSON."""
        return {
            name: value.isoformat(timespec="seconds") if isinstance(value, datetime) else value
            for name, value in self._asdict().items()
        } | {
            "partners": list(self.partners),
            "source_labels": dict(self.source_labels),
            "target_labels": dict(self.target_labels),
            "links": [link.to_dict() for link in self.links],
            "partner_groups": [group._asdict() for group in self.partner_groups],
        }


def subject(kind: str, source: str | None, target: str | None, signal: str | None) -> str:
    """What an alert is about, in a few words."""
    if kind == "feed":
        return "trouble with the feed"
    if kind == "network":
        return f"the network, {signal}"
    return f"{source}, {signal}" if target is None else f"{source} → {target}, {kind}"


def alert_id(*identity: str) -> str:
    return hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:16]
