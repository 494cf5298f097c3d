"""What the monitor has learned from verdicts. It is derived from the alerts, not stored."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import sqlalchemy as sa

from dynacd_stream.core.alert import Alert, subject
from dynacd_stream.core.signals import PAIR_SIGNAL
from dynacd_stream.store import alerts
from dynacd_stream.store.networks import Network

# A signal gets less of the budget once it has enough verdicts and nearly all the newest are false.
_NEARLY_ALWAYS, _NEWEST_VERDICTS, _FEWEST_VERDICTS = 0.85, 20, 5


class Lessons(NamedTuple):
    """
    Attributes:
        false: Alerts marked "false", which demote later ones with the same signal and nodes. A
            newer verdict of "real" on those cancels this.
        distrusted: By signal, how many of its newest verdicts are "false", and of how many.
    """

    false: Sequence[Alert]
    distrusted: dict[str, tuple[int, int]]

    def rows(self) -> list[dict[str, str | None]]:
        of_signals = [
            (signal, None, f"loses places, as {false} of its last {marked} verdicts are false")
            for signal, (false, marked) in self.distrusted.items()
        ]
        of_findings = [
            (subject(a.kind, a.source, a.target, a.signal), a.id, "low, unless much stronger")
            for a in self.false
        ]
        return [dict(zip(COLUMNS, row, strict=True)) for row in (*of_signals, *of_findings)]


COLUMNS = ("about", "alert", "lesson")


def learned(connection: sa.Connection, network: Network) -> Lessons:
    false, settled = [], set()
    verdicts: dict[str, list[bool]] = defaultdict(list)
    for alert in alerts.marked(connection, network):
        if alert.parent is None:
            verdicts[finding_of(alert)[0]].append(alert.verdict == "false")
        if alert.verdict == "real":
            settled.add(finding_of(alert))
        elif finding_of(alert) not in settled:
            false.append(alert)
    newest = {signal: each[:_NEWEST_VERDICTS] for signal, each in verdicts.items()}
    distrusted = {
        signal: (sum(each), len(each))
        for signal, each in newest.items()
        if len(each) >= _FEWEST_VERDICTS and sum(each) >= _NEARLY_ALWAYS * len(each)
    }
    return Lessons(false, distrusted)


def finding_of(alert: Alert) -> tuple[str, tuple[str, ...]]:
    """What a verdict on this alert is about: its signal, and its nodes' sorted names."""
    return alert.signal or PAIR_SIGNAL, tuple(sorted(filter(None, (alert.source, alert.target))))
