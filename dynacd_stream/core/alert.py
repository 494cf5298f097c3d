"""An alert, as it is stored, listed and sent."""

import hashlib
import json
from datetime import datetime
from typing import Any, Literal, NamedTuple

Kind = Literal["q", "misfit", "feed"]
AlertState = Literal["firing", "resolved", "acknowledged", "silenced", "baseline"]


class Alert(NamedTuple):
    """A pair that crossed the threshold, or trouble with the feed, which has no nodes or scores.

    Attributes:
        id: The same whenever and wherever the same alert is raised.
        source, target: The source is the node that linked first.
        score: The score named by `kind`.
        resolved_at: When the link went away, the scores fell, or the feed recovered.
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

    def to_dict(self) -> dict[str, Any]:
        """Ready for JSON."""
        return {
            name: value.isoformat(timespec="seconds") if isinstance(value, datetime) else value
            for name, value in self._asdict().items()
        }


def alert_id(*identity: str) -> str:
    return hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:16]
