"""What the detectors of the whole network, and of large parts of it, have in common."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints
from dynacd_stream.core.signals import SIGNALS
from dynacd_stream.core.wording import Wording
from dynacd_stream.detection.activity import RECENT
from dynacd_stream.detection.incidents import Details, Finding, Incident, Memory
from dynacd_stream.detection.observation import crowd_threshold
from dynacd_stream.detection.signals.base import Candidate, Detector

# A usual count is the median of at least so many earlier ones.
_FEWEST_COUNTS = 2


class Event(NamedTuple):
    """`nodes` are those that account for it, the leading ones first. It `reaches` all, or those."""

    signal: str
    evidence: float
    nodes: Ints
    figures: dict[str, float]
    extent: float
    limit: float = 0.0
    reaches_all: bool = False


class NetworkDetector(Detector):
    """Evidence is in units of the threshold, so that its several tests compare."""

    floor = 1.0
    # An incident remembers so many of its nodes, the leading ones first.
    most_nodes = 1000

    @abstractmethod
    def events(self) -> Iterator[Event]:
        """The clearest account comes first. Each signal keeps only its first."""

    def totals(self) -> dict[str, float]:
        """This snapshot's figures, for `earlier`."""
        return {}

    @cached_property
    def _events(self) -> dict[str, Event]:
        found = [each for each in self.events() if each.evidence >= self.floor and len(each.nodes)]
        return {each.signal: each for each in reversed(found)}

    def candidates(self) -> list[Candidate]:
        return [
            Candidate(
                each.signal, float(each.evidence), tuple(each.nodes[: self.most_nodes].tolist())
            )
            for each in self._events.values()
        ]

    def extent(self, candidate: Candidate) -> float:
        return self._events[candidate.signal].extent

    def limit(self, candidate: Candidate) -> float:
        return self._events[candidate.signal].limit

    def details(self, candidate: Candidate) -> Details:
        event = self._events[candidate.signal]
        return Details(event.figures, event.nodes)

    def covers(self, incident: Incident, candidate: Candidate) -> bool:
        """One event is one alert. What else the same nodes do is an incident of its own."""
        row, event = SIGNALS[candidate.signal], self._events.get(incident.signal)
        if row.subject == "network" and incident.began == self.seen.now:
            return True
        is_alike = not row.rises or row.measure == incident.row.measure
        if row.rises != incident.row.rises or not is_alike:
            return False
        if event and event.reaches_all and incident.began == self.seen.now:
            return not row.rises
        # A server's flood may come from the nodes of a spike.
        ends = [n for link in candidate.links for n in link.nodes if n not in candidate.nodes]
        inside = np.isin(
            ends or candidate.nodes, np.append(incident.nodes, event.nodes if event else [])
        )
        return bool(inside.mean() >= 0.5)

    def explains(self, incident: Incident, pair: tuple[int, ...], first_seen: int) -> bool:
        return False

    def remember(self, memory: Memory) -> Memory:
        return replace(memory, totals=(*memory.totals[:-1], memory.totals[-1] | self.totals()))

    def earlier(self, name: str) -> tuple[Floats, Floats]:
        """The times and the values of one of the totals."""
        known = [(each["time"], each[name]) for each in self.seen.memory.totals if name in each]
        times, values = np.array(known, float).reshape(-1, 2).T
        return times, values

    def crowd(self, name: str, count: int) -> tuple[float, float]:
        """The evidence that so many nodes are a crowd, and their usual number at such a time."""
        (times, counts), calendar = self.earlier(name), self.seen.calendar
        if len(counts) < _FEWEST_COUNTS:
            return 0.0, 0.0
        alike = (calendar.find(times, calendar.turns(cycle)) for cycle in calendar.cycles)
        groups = [counts[-RECENT:], *(counts[each[each >= 0]] for each in alike)]
        usual = max(float(np.median(each)) for each in groups if len(each))
        return count / crowd_threshold(usual), usual


def naming_members(finding: Finding, words: Wording) -> Iterator[str]:
    nodes = finding.details.partners
    yield f"They are {words.listed(nodes, 3)}."
    if shared := words.shared_by(nodes):
        yield shared
