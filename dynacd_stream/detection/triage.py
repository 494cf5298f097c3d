"""One snapshot's judgement: which incidents begin, and which alerts are high."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.alert import Priority
from dynacd_stream.core.arrays import Floats
from dynacd_stream.core.keys import pair_ends
from dynacd_stream.core.signals import PAIR_SIGNAL, SIGNALS, signal_with_code
from dynacd_stream.detection.feedback import MUCH_STRONGER
from dynacd_stream.detection.incidents import FORERUNNER, SCORE, SIGNAL, Finding, Incident, Memory
from dynacd_stream.detection.ledger import Ledger
from dynacd_stream.detection.observation import Observation
from dynacd_stream.detection.pair_ranking import PairAlerts, parents_of, ranked_pairs
from dynacd_stream.detection.places import Places
from dynacd_stream.detection.signals import detectors_for
from dynacd_stream.detection.signals.base import Candidate, Detector, NodeDetector

# Pair alerts compete for the budget too, with this share.
_SHARE_OF_PAIRS = 0.1
# These bound the size of one message, and of the memory.
_MOST_LINKS_INSIDE, _MOST_OTHERS, _MOST_TOTALS = 100, 100, 750

_WAS_FALSE = "It is low, as the same finding was marked false and this one is not much stronger."
_DISTRUSTED = "It is low, as alerts of this signal are nearly always marked false."
_FLAPPING = "It is low, as the same has happened again and again lately."


class Judgement(NamedTuple):
    """`high`, `parents` and `lessons` are about the pair alerts, by their places among them."""

    memory: Memory
    findings: Sequence[Finding] = ()
    high: Sequence[int] = ()
    parents: dict[int, Incident] = {}  # noqa: RUF012
    lessons: dict[int, str] = {}  # noqa: RUF012


class Triage:
    """Runs every detector on one snapshot. In warm-up, `judge` only learns the cutoffs."""

    def __init__(self, seen: Observation) -> None:
        self._seen, self._now, self._by_signal = seen, seen.now, detectors_for(seen)
        self._detectors = list(dict.fromkeys(self._by_signal.values()))
        shares = {each.name: each.share for each in self._detectors}
        self._places = Places(seen, shares | {PAIR_SIGNAL: _SHARE_OF_PAIRS})
        self._ledger = Ledger(seen, self._by_signal)
        self._candidates = {each: self._ranked(each) for each in self._detectors}
        self._findings: list[Finding] = []
        self._lessons: dict[int, str] = {}

    def skip(self) -> Memory:
        """The memory with only what the detectors carry forward, for a snapshot judged before."""
        return self._carried(replace(self._seen.memory, incidents=()))

    def judge(self, pairs: PairAlerts, *, baseline: bool = False) -> Judgement:
        """Detectors take their turns in the table's order, so the first to fit names the alert."""
        ranked = ranked_pairs(self._seen, pairs, self._places.most_candidates)
        today = defaultdict(list, {PAIR_SIGNAL: list(ranked.values())})
        for detector, candidates in self._candidates.items():
            for each in candidates:
                if not self._seen.feedback.silences(_named(each)):
                    today[_key(detector, each.signal)].append(each.evidence)
        self._places.deal(today, self._ledger.incidents)
        for detector, candidates in self._candidates.items():
            for each in candidates:
                self._decide(detector, each, baseline=baseline)
        if self._seen.is_open:
            return Judgement(self._seen.memory, self._findings)
        parents = parents_of(pairs, self._ledger.incidents, self._by_signal, self._now)
        high = self._high_pairs(pairs, {r: odds for r, odds in ranked.items() if r not in parents})
        memory = replace(
            self._seen.memory,
            rounds=self._places.rounds(),
            incidents=tuple(self._ledger.incidents),
            nodes=self._node_scores(),
        )
        return Judgement(self._carried(memory), self._findings, high, parents, self._lessons)

    def _ranked(self, detector: Detector) -> list[Candidate]:
        if detector.must_wait:
            return []
        allowed = (each for each in detector.candidates() if self._seen.tuning.allows(each.signal))
        return sorted(allowed, key=lambda each: -each.evidence)[: self._places.most_candidates]

    def _decide(self, detector: Detector, candidate: Candidate, *, baseline: bool) -> None:
        """It joins an open incident, is expected, begins an incident, or is dropped."""
        key, evidence = _key(detector, candidate.signal), candidate.evidence
        named = _named(candidate)
        is_silenced, is_due = self._seen.feedback.silences(named), self._ledger.is_due(candidate)
        is_high, is_raised, cutoff = self._places.standing(
            key, evidence, detector.floor, is_silenced=is_silenced
        )
        lesson = self._lesson(candidate.signal, named, evidence / cutoff) if is_high else None
        if is_high and not lesson and self._ledger.is_flapping(candidate):
            lesson = _FLAPPING
        is_high = is_high and not (is_due or lesson)
        if self._fold(candidate, cutoff, is_high=is_high):
            return
        if not (is_due or lesson or is_silenced):
            self._places.count(key, evidence, is_high=is_high)
        if self._now <= self._seen.tuning.warmup:
            return
        if is_raised and not is_due:
            priority: Priority = "high" if is_high else "low"
            self._begin(detector, candidate, cutoff, None if baseline else priority, lesson=lesson)
        elif is_due or SIGNALS[candidate.signal].subject == "network":
            # It still stands for what it covers, so that its nodes do not alert one by one.
            self._begin(detector, candidate, cutoff, None, is_expected=True)

    def _lesson(self, signal: str, nodes: Sequence[int], strength: float) -> str | None:
        """Why verdicts make it low, if they do. A distrusted signal keeps a place now and then."""
        if self._seen.feedback.was_false(signal, nodes, strength):
            return _WAS_FALSE
        if signal not in self._seen.feedback.distrusted:
            return None
        if signal == PAIR_SIGNAL:
            return _DISTRUSTED if self._now % self._seen.a_while else None
        last = self._ledger.newest_high(signal)
        if last and self._now - last.began < self._seen.a_while // 2:
            return _DISTRUSTED if strength < MUCH_STRONGER * last.strength else None
        return None

    def _fold(self, candidate: Candidate, cutoff: float, *, is_high: bool) -> bool:
        """Let an open incident stand for the candidate. Returns whether one does.

        An older incident that nobody was paged for must not hide one that has become high.
        """
        for each in self._ledger.standing_for(candidate):
            is_minor = each.priority == "low" or each.is_expected
            if is_high and is_minor and each.began < self._now and each.row.subject != "network":
                self._ledger.end(each)
                continue
            if each.began == self._now and not each.is_expected and each.row.subject != "link":
                self._begin_links(candidate, self._by_signal[candidate.signal].floor, each)
                if is_high:
                    self._strengthen(each, _score(candidate.evidence, cutoff))
            return True
        return False

    def _strengthen(self, whole: Incident, score: float) -> None:
        """An alert ranks no lower than anything that it stands for would have by itself."""
        if any(each.lesson and each.incident == whole for each in self._findings):
            return
        stronger = whole._replace(score=max(score, whole.score), priority=whole.priority and "high")
        self._ledger.incidents[self._ledger.incidents.index(whole)] = stronger
        self._findings = [
            each._replace(incident=stronger, score=stronger.score)
            if each.incident == whole
            else each
            for each in self._findings
        ]

    def _begin(
        self,
        detector: Detector,
        candidate: Candidate,
        cutoff: float,
        priority: Priority | None,
        *,
        parent: Incident | None = None,
        lesson: str | None = None,
        is_expected: bool = False,
    ) -> None:
        details = self._by_signal[candidate.signal].details(candidate)
        score = _score(candidate.evidence, cutoff)
        is_of_a_node = SIGNALS[candidate.signal].subject == "node"
        incident = Incident(
            signal=candidate.signal,
            nodes=candidate.nodes,
            size=self._seen.activity.partners.item(candidate.nodes[0], -1),
            began=self._now,
            ended=None,
            priority=priority,
            is_expected=is_expected,
            time=self._seen.calendar.now,
            score=score,
            extent=float(detector.extent(candidate)),
            limit=float(detector.limit(candidate)),
            others=tuple(details.involved[:_MOST_OTHERS].tolist()) if is_of_a_node else (),
        )
        self._ledger.incidents.append(incident)
        if not is_expected:
            forerunner = self._seen.forerunners.item(candidate.nodes[0]) if is_of_a_node else -1
            finding = Finding(incident, score, details, parent, lesson, forerunner)
            self._findings.append(finding._replace(hops=detector.hops(candidate)))
            self._begin_links(candidate, cutoff, incident)

    def _begin_links(self, candidate: Candidate, cutoff: float, parent: Incident) -> None:
        """A pair has one alert a snapshot, even if its two directions have different parents."""
        begun = [each.incident for each in self._findings if each.incident.row.subject == "link"]
        taken = {frozenset(each.nodes) for each in begun}
        room = _MOST_LINKS_INSIDE - sum(each.parent == parent for each in self._findings)
        for link in candidate.links:
            if (
                room
                and frozenset(link.nodes) not in taken
                and self._seen.tuning.allows(link.signal)
            ):
                priority: Priority | None = "low" if parent.priority else None
                self._begin(self._by_signal[link.signal], link, cutoff, priority, parent=parent)
                taken.add(frozenset(link.nodes))
                room -= 1

    def _high_pairs(self, pairs: PairAlerts, ranked: dict[int, float]) -> list[int]:
        """Beside the signals, pairs have one place at most."""
        high: list[int] = []
        for row, odds in ranked.items():
            is_high = self._places.standing(PAIR_SIGNAL, odds, 0).is_high
            is_high &= not (high and self._seen.tuning.allows_signals)
            if is_high and (
                lesson := self._lesson(PAIR_SIGNAL, pair_ends(pairs.pairs.item(row)), 1)
            ):
                self._lessons[row] = lesson
                continue
            self._places.count(PAIR_SIGNAL, odds, is_high=is_high)
            high += [row] * is_high
        return high

    def _node_scores(self) -> Floats:
        """The nodes' table, with each node's strongest signal and how near it came to alerting."""
        table, best = self._seen.memory.nodes.copy(), np.zeros(len(self._seen.memory.nodes))
        for each in self._detectors:
            if isinstance(each, NodeDetector):
                cutoffs = np.bincount(each.codes).astype(float)
                for code in np.flatnonzero(cutoffs).tolist():
                    key = _key(each, signal_with_code(code))
                    cutoffs[code] = self._places.cutoff(key, each.floor)
                ratios = each.evidence / cutoffs[each.codes]
                stronger = np.flatnonzero(ratios > best)
                best[stronger], table[stronger, SIGNAL] = ratios[stronger], each.codes[stronger]
        table[:, SCORE] = best / (1 + best)
        for incident, score, *_ in self._findings:
            if incident.row.kind == "node":
                table[list(incident.nodes), SCORE] = score
                table[list(incident.nodes), SIGNAL] = incident.row.code
        return table

    def _carried(self, memory: Memory) -> Memory:
        totals = (*memory.totals, {"time": self._seen.calendar.now})[-_MOST_TOTALS:]
        memory = replace(memory, totals=totals)
        for each in self._detectors:
            memory = each.remember(memory)
        # The table is stored in single precision. Rounding now makes a restart change nothing.
        nodes = memory.nodes.astype(np.float32).astype(np.float64)
        nodes[:, FORERUNNER] = self._seen.forerunners + 1
        return replace(memory, nodes=nodes)


def _score(evidence: float, cutoff: float) -> float:
    """In single precision, as the nodes' table keeps it."""
    return float(np.float32(max(evidence / (evidence + cutoff), 0.5)))


def _key(detector: Detector, signal: str) -> str:
    return f"{detector.name}/{signal}"


def _named(candidate: Candidate) -> tuple[int, ...]:
    """The nodes that its alert would have as its source and target."""
    return candidate.nodes[: SIGNALS[candidate.signal].n_named]
