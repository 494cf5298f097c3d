"""What a detector provides: evidence, a floor, the end of an incident, figures and sentences."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints
from dynacd_stream.core.signals import SIGNALS, signal_with_code
from dynacd_stream.core.wording import Wording
from dynacd_stream.detection.hops import Hop
from dynacd_stream.detection.incidents import Details, Finding, Incident, Memory
from dynacd_stream.detection.observation import Observation


class Candidate(NamedTuple):
    """Something that may alert. Its `links` get low alerts inside the alert that covers it."""

    signal: str
    evidence: float
    nodes: tuple[int, ...]
    links: tuple["Candidate", ...] = ()


class Detector(ABC):
    """Finds one signal, or a few that share their evidence, in one snapshot.

    Attributes:
        name: The budget stores its past candidates under this name, so it never changes.
        share: Its claim on the budget, against those of the other detectors.
        floor: Less evidence than this never alerts, however calm the network is.
        early: More rows can only confirm what it finds, so it may alert on an open snapshot.
    """

    name: ClassVar[str]
    share: ClassVar[float]
    early: ClassVar[bool] = False

    def __init__(self, seen: Observation, by_signal: Mapping[str, "Detector"]) -> None:
        self.seen, self.activity, self.by_signal = seen, seen.activity, by_signal

    @property
    def must_wait(self) -> bool:
        """Whether it can say nothing until the snapshot closes."""
        return self.seen.is_open and not self.early

    @property
    @abstractmethod
    def floor(self) -> float: ...

    @abstractmethod
    def candidates(self) -> list[Candidate]:
        """All that reach the floor."""

    @abstractmethod
    def goes_on(self, incident: Incident) -> bool:
        """Whether an open incident still holds in this snapshot."""

    @abstractmethod
    def details(self, candidate: Candidate) -> Details: ...

    @staticmethod
    @abstractmethod
    def sentences(finding: Finding, words: Wording) -> Iterator[str]:
        """The reason. Its first sentence says what happened, in numbers."""

    def hops(self, candidate: Candidate) -> tuple[Hop, ...]:
        """The links behind it. By default the alert finds them, from its nodes and partners."""
        return ()

    def extent(self, candidate: Candidate) -> float:
        """Its size, to compare with that of an earlier time. By default, the node's partners."""
        return float(self.activity.partners.item(candidate.nodes[0], -1))

    def limit(self, candidate: Candidate) -> float:
        """A level for `goes_on`, which finds it in the incident."""
        return 0.0

    def covers(self, incident: Incident, candidate: Candidate) -> bool:
        """Whether an open incident of this detector stands for a candidate on other nodes."""
        return False

    def explains(self, incident: Incident, pair: tuple[int, ...], first_seen: int) -> bool:
        """Whether an alert on this pair is part of the incident."""
        return incident.began == self.seen.now and incident.nodes[0] in pair

    def remember(self, memory: Memory) -> Memory:
        """Add to the memory what this detector will need in the next snapshot."""
        return memory


class NodeDetector(Detector):
    """Has evidence for every node, which also gives the nodes their scores."""

    @cached_property
    def evidence(self) -> Floats:
        return self.measure()

    @abstractmethod
    def measure(self) -> Floats: ...

    @cached_property
    def codes(self) -> Ints:
        """Each node's signal. By default, the one that has this detector's name."""
        return np.full(len(self.evidence), SIGNALS[self.name].code)

    def candidates(self) -> list[Candidate]:
        return [
            Candidate(signal_with_code(self.codes.item(node)), self.evidence.item(node), (node,))
            for node in np.flatnonzero(self.evidence >= self.floor).tolist()
        ]
