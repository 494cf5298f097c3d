"""One snapshot's judgement: which incidents end and begin, and which alerts are high."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.alert import Priority
from dynacd_stream.core.arrays import NO_KEYS, Floats, Ints, among
from dynacd_stream.core.keys import pair_ends
from dynacd_stream.core.signals import SIGNALS
from dynacd_stream.detection import budget
from dynacd_stream.detection.activity import RECENT
from dynacd_stream.detection.incidents import SCORE, SIGNAL, Finding, Incident, Memory
from dynacd_stream.detection.observation import Observation
from dynacd_stream.detection.signals import detectors_for
from dynacd_stream.detection.signals.base import Candidate, Detector, NodeDetector
from dynacd_stream.settings import Tuning

# Lowering the budget below this one demotes alerts to low. It does not drop them.
_USUAL_BUDGET = Tuning().budget
# Pair alerts compete for the budget too, under this name and with this share.
_PAIRS, _SHARE_OF_PAIRS = "pair", 0.15
# This bounds the size of one message.
_MOST_LINKS_INSIDE = 100


class PairAlerts(NamedTuple):
    """The pairs that crossed the threshold, with their scores and their first snapshots."""

    pairs: Ints = NO_KEYS
    scores: Floats = np.empty(0)
    first_seen: Ints = NO_KEYS


class Judgement(NamedTuple):
    """`high` and `parents` are about the pair alerts, by their places among them."""

    memory: Memory
    findings: Sequence[Finding] = ()
    high: Sequence[int] = ()
    parents: dict[int, Incident] = {}  # noqa: RUF012


class Triage:
    """Runs every detector on one snapshot. In warm-up, `judge` only learns the cutoffs."""

    def __init__(self, seen: Observation) -> None:
        self._seen, self._now, self._by_signal = seen, seen.now, detectors_for(seen)
        self._detectors = list(dict.fromkeys(self._by_signal.values()))
        self._widest = max(seen.tuning.budget, _USUAL_BUDGET)
        self._candidates = {each.name: self._ranked(each) for each in self._detectors}
        self._incidents = [
            each if each.ended or self._goes_on(each) else each._replace(ended=self._now)
            for each in seen.memory.incidents
            if each.ended is None or self._now - each.ended <= 2 * RECENT
        ]
        self._findings: list[Finding] = []

    def skip(self) -> Memory:
        """The memory with only what the detectors carry forward, for a snapshot judged before."""
        return self._carried(replace(self._seen.memory, incidents=()))

    def judge(self, pairs: PairAlerts, *, baseline: bool = False) -> Judgement:
        tuning, rounds = self._seen.tuning, self._seen.memory.rounds
        odds, rows = self._ranked_pairs(pairs)
        today = {name: [c.evidence for c in each] for name, each in self._candidates.items()}
        shares = {each.name: each.share for each in self._detectors} | {_PAIRS: _SHARE_OF_PAIRS}
        high, raised = (
            budget.allowances(rounds, today | {_PAIRS: odds}, shares, each)
            for each in (tuning.budget, self._widest)
        )
        cutoffs = {each.name: max(raised[each.name].cutoff, each.floor) for each in self._detectors}

        counted: dict[str, list[float]] = {name: [] for name in shares}
        spent, warmed_up = 0, self._now > tuning.warmup
        for name, candidates in self._candidates.items():
            for place, candidate in enumerate(candidates):
                is_high = place < high[name].places
                if is_high:
                    self._end_low_incidents(candidate)
                if self._fold_into_another(candidate):
                    continue
                counted[name].append(candidate.evidence)
                spent += is_high
                if warmed_up and (is_high or place < raised[name].places):
                    priority: Priority = "high" if is_high else "low"
                    incident = self._begin(candidate, cutoffs[name], None if baseline else priority)
                    self._begin_links(candidate, cutoffs[name], incident)

        parents = self._parents(pairs)
        counted[_PAIRS] = [each for each, row in zip(odds, rows, strict=True) if row not in parents]
        high_rows = [row for row in rows[: high[_PAIRS].places] if row not in parents]
        spent += len(high_rows)
        rounds = (*rounds, budget.remembered(counted, spent if warmed_up else None, self._widest))
        memory = replace(
            self._seen.memory,
            rounds=rounds[-budget.span(tuning.budget) - RECENT :],
            incidents=tuple(self._incidents),
            nodes=self._node_scores(cutoffs),
        )
        return Judgement(self._carried(memory), self._findings, high_rows, parents)

    def _goes_on(self, incident: Incident) -> bool:
        return self._by_signal[incident.signal].goes_on(incident)

    def _ranked(self, detector: Detector) -> list[Candidate]:
        allowed = (each for each in detector.candidates() if self._seen.tuning.allows(each.signal))
        return sorted(allowed, key=lambda each: -each.evidence)[: budget.most_places(self._widest)]

    def _ranked_pairs(self, pairs: PairAlerts) -> tuple[list[float], list[int]]:
        """The log-odds of the best pair alerts, and their rows."""
        odds = np.log(pairs.scores) - np.log(np.maximum(1 - pairs.scores, 1e-16))
        # Warm-up has no pair alerts to learn a cutoff from, so they may not take its places.
        watched = 1 + sum(each.spent is not None for each in self._seen.memory.rounds)
        most = min(math.ceil(self._seen.tuning.budget * watched), budget.most_places(self._widest))
        rows = np.argsort(-odds, kind="stable")[:most]
        return odds[rows].tolist(), rows.tolist()

    def _overlapping(self, candidate: Candidate) -> list[Incident]:
        """The open incidents on its nodes. One on a link concerns only that link."""
        nodes = set(candidate.nodes)
        return [
            each
            for each in self._incidents
            if each.ended is None and not nodes.isdisjoint(each.nodes)
            if each.row.subject != "link" or nodes == set(each.nodes)
        ]

    def _end_low_incidents(self, candidate: Candidate) -> None:
        """An older incident of low priority must not hide one that has become high."""
        is_weight = SIGNALS[candidate.signal].measure == "weight"
        for each in self._overlapping(candidate):
            is_related = each.row.measure == "weight" or not is_weight
            if is_related and each.priority == "low" and each.began < self._now:
                self._incidents[self._incidents.index(each)] = each._replace(ended=self._now)

    def _fold_into_another(self, candidate: Candidate) -> bool:
        """Let an open incident stand for the candidate. Returns whether one does."""
        is_weight = SIGNALS[candidate.signal].measure == "weight"
        for each in self._overlapping(candidate):
            if (each.row.measure == "weight") == is_weight:
                return True
            if each.began == self._now:
                self._begin_links(candidate, self._by_signal[candidate.signal].floor, each)
                return True
        return False

    def _begin(
        self,
        candidate: Candidate,
        cutoff: float,
        priority: Priority | None,
        parent: Incident | None = None,
    ) -> Incident:
        size = self._seen.activity.partners.item(candidate.nodes[0], -1)
        incident = Incident(candidate.signal, candidate.nodes, size, self._now, None, priority)
        details = self._by_signal[candidate.signal].details(candidate)
        # In single precision, as the nodes' table keeps it.
        score = float(np.float32(candidate.evidence / (candidate.evidence + cutoff)))
        self._incidents.append(incident)
        self._findings.append(Finding(incident, score, details, parent))
        return incident

    def _begin_links(self, candidate: Candidate, cutoff: float, parent: Incident) -> None:
        """A pair has one alert a snapshot, even if its two directions have different parents."""
        begun = [each.incident for each in self._findings if each.incident.row.subject == "link"]
        taken, room = {frozenset(each.nodes) for each in begun}, _MOST_LINKS_INSIDE
        for link in candidate.links:
            if (
                room
                and frozenset(link.nodes) not in taken
                and self._seen.tuning.allows(link.signal)
            ):
                self._begin(link, cutoff, "low" if parent.priority else None, parent)
                taken.add(frozenset(link.nodes))
                room -= 1

    def _parents(self, pairs: PairAlerts) -> dict[int, Incident]:
        """For each pair alert that is part of an incident, the newest such incident."""
        incidents = [e for e in self._incidents[::-1] if e.priority and e.row.subject != "link"]
        involved, (low, high) = (
            np.unique([n for e in incidents for n in e.nodes]),
            pair_ends(pairs.pairs),
        )
        found: dict[int, Incident] = {}
        for row in np.flatnonzero(among(low, involved) | among(high, involved)).tolist():
            pair, first_seen = (low.item(row), high.item(row)), pairs.first_seen.item(row)
            for each in incidents:
                if self._by_signal[each.signal].explains(each, pair, first_seen):
                    found[row] = each
                    break
        return found

    def _node_scores(self, cutoffs: dict[str, float]) -> Floats:
        """The nodes' table, with each node's strongest signal and how near it came to alerting."""
        by_node = [each for each in self._detectors if isinstance(each, NodeDetector)]
        ratios = np.array([each.evidence / cutoffs[each.name] for each in by_node])
        table, best = self._seen.memory.nodes.copy(), ratios.max(axis=0).clip(0)
        table[:, SCORE] = best / (1 + best)
        table[:, SIGNAL] = np.choose(ratios.argmax(axis=0), [each.codes for each in by_node])
        for incident, score, *_ in self._findings:
            if incident.row.subject != "link":
                table[list(incident.nodes), SCORE] = score
                table[list(incident.nodes), SIGNAL] = incident.row.code
        return table

    def _carried(self, memory: Memory) -> Memory:
        for each in self._detectors:
            memory = each.remember(memory)
        # The table is stored in single precision. Rounding now makes a restart change nothing.
        return replace(memory, nodes=memory.nodes.astype(np.float32).astype(np.float64))
