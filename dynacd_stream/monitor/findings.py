"""Alerts, with their reasons, from what the engine and the feed checks found."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from dynacd_stream.core.alert import Alert, alert_id
from dynacd_stream.detection import rule
from dynacd_stream.explanation.reasons import find, reason
from dynacd_stream.monitor.replay import Move


def pair_alerts(
    network: str, move: Move, names: Sequence[str], now: datetime
) -> list[tuple[Alert, int | None]]:
    """Each alert, with its pair's key."""
    step, scores = move.step, move.step.scores
    fitted = move.fitted(names)
    by_q, by_misfit = rule.grounds_of(scores, step.state.progress.routine)
    alerts: list[tuple[Alert, int | None]] = []
    for row in np.flatnonzero(step.raised | step.baseline).tolist():
        finding = find(fitted, int(step.history.pairs[row]), scores, row)
        source, target = names[finding.source], names[finding.target]
        alert = Alert(
            id=alert_id(network, move.label, *sorted([source, target])),
            network=network,
            kind="q" if by_q[row] >= by_misfit[row] else "misfit",
            source=source,
            target=target,
            snapshot=move.label,
            score=float(max(by_q[row], by_misfit[row])),
            state="firing" if step.raised[row] else "baseline",
            reason=reason(fitted, finding),
            q=finding.scores["q"],
            misfit=finding.scores["misfit"],
            raised_at=now,
        )
        alerts.append((alert, int(step.pairs[row])))
    return alerts
