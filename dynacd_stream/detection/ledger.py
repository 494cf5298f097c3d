"""The incidents that one snapshot inherits and begins, and which of them a candidate belongs to."""

from dynacd_stream.core.signals import SIGNALS
from dynacd_stream.detection.activity import RECENT
from dynacd_stream.detection.calendar import MONTH
from dynacd_stream.detection.feedback import MUCH_STRONGER
from dynacd_stream.detection.incidents import Incident
from dynacd_stream.detection.observation import Observation
from dynacd_stream.detection.signals.base import Candidate, Detector

# An incident that is over is kept this long, as it may recur monthly; but only so many are.
_KEPT_SECONDS, _MOST_KEPT = 3.1 * MONTH, 500
# A node is flapping after this many similar incidents lately. A rise may be an attack, so it takes
# one more of those.
_MOST_FALLS, _MOST_RISES = 2, 3


class Ledger:
    def __init__(self, seen: Observation, by_signal: dict[str, Detector]) -> None:
        self._seen, self._by_signal, now = seen, by_signal, seen.now
        incidents = [
            each if each.ended or self._goes_on(each) else each._replace(ended=now)
            for each in seen.memory.incidents
        ]
        # The last ones are all needed, to judge their snapshots again if the past changes.
        old = [each for each in incidents if each.ended and now - each.ended > 2 * RECENT]
        useful = [each for each in old if each.priority != "low" and self._may_recur(each)]
        dropped = set(old) - set(useful[-_MOST_KEPT:])
        self.incidents = [each for each in incidents if each not in dropped]

    def _goes_on(self, incident: Incident) -> bool:
        is_young = self._seen.now - incident.began < self._seen.a_while
        detector = self._by_signal[incident.signal]
        return is_young and (detector.must_wait or detector.goes_on(incident))

    def _may_recur(self, incident: Incident) -> bool:
        return self._seen.calendar.now - incident.time < _KEPT_SECONDS

    def standing_for(self, candidate: Candidate) -> list[Incident]:
        """The open incidents that it is part of."""
        return [
            each
            for each in self.incidents
            if each.ended is None
            if self._is_the_same(each, candidate)
            or self._by_signal[each.signal].covers(each, candidate)
        ]

    def _is_the_same(self, incident: Incident, candidate: Candidate) -> bool:
        old, new, nodes = incident.row, SIGNALS[candidate.signal], set(candidate.nodes)
        if "network" in (old.subject, new.subject) or nodes.isdisjoint(incident.nodes):
            return False
        if old.is_sequence or new.is_sequence:
            # A chain is about its links, and `covers` says what else they account for.
            return False
        if old.subject == "link":
            # A heavy link raises the weight of both of its ends.
            return nodes <= set(incident.nodes) and new.measure == "weight" and new.rises
        if incident.began == self._seen.now or not (old.rises or new.rises):
            return True
        return old.rises == new.rises and (old.measure == "weight") == (new.measure == "weight")

    def end(self, incident: Incident) -> None:
        self.incidents[self.incidents.index(incident)] = incident._replace(ended=self._seen.now)

    def is_due(self, candidate: Candidate) -> bool:
        """Whether similar incidents have recurred on a calendar that points to now."""
        return self._seen.calendar.is_recurrence([each.time for each in self._like(candidate)])

    def is_flapping(self, candidate: Candidate) -> bool:
        """Whether the same nodes keep having similar incidents, at irregular times."""
        row, since = SIGNALS[candidate.signal], self._seen.now - 2 * self._seen.a_while
        like = [e for e in self._like(candidate) if e.began >= since and e.nodes == candidate.nodes]
        if row.subject == "network" or any(each.is_expected for each in like):
            return False
        return len(like) >= (_MOST_RISES if row.rises else _MOST_FALLS)

    def _like(self, candidate: Candidate) -> list[Incident]:
        """The earlier incidents of the same kind and nodes that were not much smaller."""
        new, nodes = SIGNALS[candidate.signal], set(candidate.nodes)
        extent, found = self._by_signal[candidate.signal].extent(candidate), []
        for each in self.incidents:
            old = each.row
            # Partners that were new the first time are old ones when the job runs again.
            is_alike = old.measure == new.measure or (old.measure, new.measure) == _AGEING
            is_alike &= old.rises == new.rises and (old.kind == "network") == (
                new.kind == "network"
            )
            shared = len(nodes.intersection(each.nodes)) if is_alike else 0
            if (
                2 * shared > min(len(nodes), len(each.nodes))
                and extent < MUCH_STRONGER * each.extent
            ):
                found.append(each)
        return found

    def newest_high(self, signal: str) -> Incident | None:
        found = (e for e in reversed(self.incidents) if e.signal == signal and e.priority == "high")
        return next(found, None)


_AGEING = "new partners", "partners"
