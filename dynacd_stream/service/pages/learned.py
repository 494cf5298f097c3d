"""What verdicts have taught, each lesson with the alerts to reopen in order to undo it."""

from collections import defaultdict
from typing import NamedTuple

from dynacd_stream.core.alert import Alert
from dynacd_stream.monitor.labelling import labelled
from dynacd_stream.monitor.lessons import finding_of, learned
from dynacd_stream.service.pages.cases import Casebook
from dynacd_stream.store import alerts


class DistrustedSignal(NamedTuple):
    """`false` of its `marked` newest verdicts are false. `taught_by` has all the false ones."""

    signal: str
    false: int
    marked: int
    taught_by: list[Alert]


class LearnedView(NamedTuple):
    """Each of `findings` holds the false alerts of one signal on the same nodes, newest first."""

    signals: list[DistrustedSignal]
    findings: list[list[Alert]]


def learned_view(book: Casebook) -> LearnedView:
    lessons, findings = learned(book.connection, book.network), defaultdict(list)
    for alert in lessons.false:
        findings[finding_of(alert)].append(labelled(alert, book.table))
    by_signal = {
        signal: DistrustedSignal(signal, *counts, [])
        for signal, counts in lessons.distrusted.items()
    }
    for alert in alerts.marked(book.connection, book.network) if by_signal else ():
        if alert.verdict == "false" and not alert.parent and finding_of(alert)[0] in by_signal:
            by_signal[finding_of(alert)[0]].taught_by.append(alert)
    return LearnedView(list(by_signal.values()), list(findings.values()))
