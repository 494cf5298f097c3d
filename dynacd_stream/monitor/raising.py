"""Alerts, with their ids and their reasons, from one move of the engine."""

from collections.abc import Iterator, Sequence

import numpy as np

from dynacd_stream.core.alert import Alert, alert_id
from dynacd_stream.core.keys import pack_pair
from dynacd_stream.core.patterns import Patterns
from dynacd_stream.detection import rule
from dynacd_stream.detection.incidents import Incident
from dynacd_stream.explanation.incidents import notice
from dynacd_stream.explanation.links import links_of_findings, links_of_pairs
from dynacd_stream.explanation.pair_notices import pair_notices
from dynacd_stream.explanation.partner_groups import partner_groups
from dynacd_stream.monitor.draft import Draft
from dynacd_stream.monitor.labelling import labelled, labels_in_force
from dynacd_stream.monitor.replay import Move
from dynacd_stream.settings import Tuning

# With the key of its pair, if it has one.
Keyed = tuple[Alert, int | None]


class Raising:
    """`going_on` holds the ids of the node and volume alerts that are not over."""

    def __init__(self, draft: Draft, move: Move, names: Sequence[str], tuning: Tuning) -> None:
        self._draft, self._move, self._names, self._tuning = draft, move, names, tuning
        self._network, self._fitted = draft.base.network.name, move.fitted(names)
        memory = move.step.state.memory
        self._table, ignored = labels_in_force(draft.settings), Patterns(draft.settings.ignore)
        self.alerts = [
            (labelled(alert, self._table), pair)
            for alert, pair in (*self._of_incidents(), *self._of_pairs())
            # A node that has just been put under `ignore` only seems to lose its partners.
            if not (alert.measure == "partners" and str(alert.source) in ignored)
        ]
        self.going_on = set(map(self._id_of, memory.open if memory else ()))

    def _of_incidents(self) -> Iterator[Keyed]:
        ids = self._move.step.state.window.nodes
        findings, applied = self._move.step.findings, self._move.step.state.progress.applied
        for finding, links in zip(
            findings, links_of_findings(self._fitted, findings, applied), strict=True
        ):
            partners = [self._names[node] for node in finding.details.partners.tolist()]
            incident = finding.incident
            told = notice(self._fitted, finding, self._label_of(incident), self._table)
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
                **told._asdict(),
            )
            ends = sorted(ids.item(node) for node in incident.nodes)
            yield alert, pack_pair(*ends) if told.kind == "volume" else None

    def _of_pairs(self) -> Iterator[Keyed]:
        step, label = self._move.step, self._move.label
        rows = np.flatnonzero(step.raised | step.baseline)
        scores, pairs = step.scores.take(rows), step.history.pairs[rows]
        grounds = rule.grounds(scores, step.state.progress.routine, self._tuning)
        is_high = [row in step.high for row in rows.tolist()]
        notices = pair_notices(self._fitted, pairs, scores, grounds, is_high, label, self._table)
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
        kind, size = incident.row.kind, 2 if incident.row.subject == "link" else 1
        names = sorted(self._names[node] for node in incident.nodes[:size])
        return alert_id(self._network, self._label_of(incident), "", kind, *names)

    def _label_of(self, incident: Incident) -> str:
        return self._draft.catalogue.closed[incident.began - 1].label
