"""Alerts, with their ids and their reasons, from one move of the engine."""

from collections.abc import Iterator, Sequence

import numpy as np

from dynacd_stream.core.alert import Alert, alert_id
from dynacd_stream.core.keys import pack_pair
from dynacd_stream.core.patterns import Patterns
from dynacd_stream.core.signals import SIGNALS
from dynacd_stream.detection.calendar import Calendar
from dynacd_stream.detection.feedback import MUCH_STRONGER, strength_of
from dynacd_stream.detection.incidents import Finding, Incident
from dynacd_stream.explanation.incidents import notice
from dynacd_stream.explanation.links import links_of_findings, links_of_pairs
from dynacd_stream.explanation.pair_notices import pair_notices
from dynacd_stream.explanation.partner_groups import partner_groups
from dynacd_stream.monitor.draft import Draft
from dynacd_stream.monitor.labelling import labelled, labels_in_force
from dynacd_stream.monitor.replay import Move
from dynacd_stream.settings import Tuning
from dynacd_stream.store import alerts

# With the key of its pair, if it has one.
Keyed = tuple[Alert, int | None]


class Raising:
    """`going_on` holds the ids of the signals' alerts that are not over."""

    def __init__(self, draft: Draft, move: Move, names: Sequence[str], tuning: Tuning) -> None:
        self._draft, self._move, self._names, self._tuning = draft, move, names, tuning
        self._network, self._fitted = draft.base.network.name, move.fitted(names)
        memory = move.step.state.memory
        self._table, ignored = labels_in_force(draft.settings), Patterns(draft.settings.ignore)
        raised = self._of_open_period() if move.provisional else self._of_closed_snapshot()
        self.alerts = [
            (labelled(alert, self._table), pair)
            for alert, pair in raised
            if not _is_only_ignored(alert, ignored)
        ]
        self.going_on = {self._id_of(each) for each in (memory.open if memory else ())}

    def _of_closed_snapshot(self) -> list[Keyed]:
        return [*self._of_incidents(self._move.step.findings), *self._of_pairs()]

    def _of_open_period(self) -> list[Keyed]:
        """The early alerts that have not been raised yet, as far as the budget has room.

        One that was raised keeps its place if it is overtaken, unless by a much stronger one.
        """
        draft, findings = self._draft, self._move.step.findings
        if not findings:
            return []
        with draft.database.reading() as connection:
            earlier = alerts.raised_early(connection, draft.base.network, self._move.label)
        labels = [entry.label for entry in self._move.entries]
        places = self._tuning.places(Calendar.of(labels, len(labels), len(labels)).period)
        placed, found = {(a.source, a.target): strength_of(a.score or 0) for a in earlier}, []
        for alert, pair in self._of_incidents(
            [f for f in findings if not any(self._repeats(f.incident, a) for a in earlier)]
        ):
            subject, strength = (alert.source, alert.target), strength_of(alert.score or 0)
            rivals = sum(MUCH_STRONGER * each > strength for each in placed.values())
            if subject in placed or rivals < max(places, len(findings)):
                placed[subject] = strength
                found.append((alert, pair))
        return found

    def absorbing(self, label: str, node: str | None) -> str | None:
        """The id of the alert that an early one about this node has become part of, if any."""
        for alert, _ in self.alerts:
            is_group = alert.signal is not None and SIGNALS[alert.signal].subject == "group"
            is_about = node in (alert.source, *(alert.partners if is_group else ()))
            if is_about and alert.signal and alert.snapshot == label and alert.state == "firing":
                return alert.id
        return None

    def _repeats(self, incident: Incident, alert: Alert) -> bool:
        """A group that grows may get another leading member, and with that another id."""
        if incident.row.is_sequence and alert.signal != incident.signal:
            return False
        if incident.row.subject == "group" and alert.kind == "node":
            members = {self._names[node] for node in incident.nodes}
            if alert.source in members and not members.isdisjoint(alert.partners):
                return True
        return self._id_of(incident) == alert.id

    def _of_incidents(self, findings: Sequence[Finding]) -> Iterator[Keyed]:
        ids, applied = self._move.step.state.window.nodes, self._move.step.state.progress.applied
        unit = self._draft.settings.weight
        for finding, links in zip(
            findings, links_of_findings(self._fitted, findings, applied), strict=True
        ):
            partners = [self._names[node] for node in finding.details.partners.tolist()]
            incident = finding.incident
            told = notice(self._fitted, finding, self._label_of(incident), self._table, unit)
            alert = Alert(
                id=self._id_of(incident),
                network=self._network,
                state="firing" if incident.priority else "baseline",
                q=None,
                misfit=None,
                raised_at=self._draft.now,
                parent=finding.parent and self._id_of(finding.parent),
                links=links,
                partner_groups=partner_groups(partners, self._table),
                early=self._move.provisional,
                **told._asdict(),
            )
            ends = sorted(ids.item(node) for node in incident.nodes)
            # An open period's new nodes get their lasting ids when it closes.
            is_lasting = not alert.early or ends[-1] in self._draft.base.state.window.nodes
            yield alert, pack_pair(*ends) if told.kind == "volume" and is_lasting else None

    def _of_pairs(self) -> Iterator[Keyed]:
        step, label = self._move.step, self._move.label
        rows = np.flatnonzero(step.raised | step.baseline)
        scores, pairs = step.scores.take(rows), step.history.pairs[rows]
        notices = pair_notices(self._fitted, step, rows, self._tuning, label, self._table)
        links = links_of_pairs(self._fitted, pairs)
        for place, told in enumerate(notices):
            row = rows.item(place)
            parent = step.parents.get(row)
            alert = Alert(
                id=alert_id(self._network, label, *sorted(map(str, [told.source, told.target]))),
                network=self._network,
                state="firing" if step.raised[row] else "baseline",
                q=scores.q.item(place),
                misfit=scores.misfit.item(place),
                raised_at=self._draft.now,
                parent=parent and self._id_of(parent),
                links=links[place],
                **told._asdict(),
            )
            yield alert, step.pairs.item(row)

    def _id_of(self, incident: Incident) -> str:
        row, label = incident.row, self._label_of(incident)
        names = sorted(self._names[node] for node in incident.nodes[: row.n_named])
        if row.is_sequence:
            names.append(incident.signal)  # Its first node may have an alert of its own too.
        return alert_id(self._network, label, "", row.kind, *names or [incident.signal])

    def _label_of(self, incident: Incident) -> str:
        closed = self._draft.catalogue.closed
        return (
            self._move.label if incident.began > len(closed) else closed[incident.began - 1].label
        )


def _is_only_ignored(alert: Alert, ignored: Patterns) -> bool:
    """Nodes that have just been put under `ignore` only seem to vanish."""
    if alert.signal is None or SIGNALS[alert.signal].rises:
        return False
    nodes = alert.partners if alert.source is None else [alert.source]
    return 2 * sum(node in ignored for node in nodes) > len(nodes)
