"""One snapshot's judgement: which incidents begin, and which alerts are high."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.alert import Priority
from dynacd_stream.core.arrays import Floats
from dynacd_stream.core.keys import pair_ends
from dynacd_stream.core.signals import SIGNALS
from dynacd_stream.detection import budget
from dynacd_stream.detection.activity import RECENT
from dynacd_stream.detection.feedback import MUCH_STRONGER
from dynacd_stream.detection.incidents import FORERUNNER, SCORE, SIGNAL, Finding, Incident, Memory
from dynacd_stream.detection.ledger import Ledger
from dynacd_stream.detection.observation import Observation
from dynacd_stream.detection.pair_ranking import PairAlerts, parents_of, ranked_pairs
from dynacd_stream.detection.signals import detectors_for
from dynacd_stream.detection.signals.base import Candidate, Detector, NodeDetector
from dynacd_stream.settings import Tuning

# Lowering the budget below this one demotes alerts to low. It does not drop them.
_USUAL_BUDGET = Tuning().places(math.inf)
# Pair alerts compete for the budget too, under this name and with this share.
_PAIRS, _SHARE_OF_PAIRS = "pair", 0.1
# These bound the size of one message, and of the memory.
_MOST_LINKS_INSIDE, _MOST_OTHERS, _MOST_TOTALS = 100, 100, 750

_WAS_FALSE = "It is low, as the same finding was marked false and this one is not much stronger."
_DISTRUSTED = "It is low, as alerts of this signal are nearly always marked false."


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
        self._budget = seen.tuning.places(seen.calendar.period)
        self._widest = max(self._budget, _USUAL_BUDGET)
        self._shares = {each.name: each.share for each in self._detectors} | {
            _PAIRS: _SHARE_OF_PAIRS
        }
        self._ledger = Ledger(seen, self._by_signal)
        self._candidates = {each: self._ranked(each) for each in self._detectors}
        self._findings: list[Finding] = []
        self._lessons: dict[int, str] = {}
        self._counted: dict[str, list[float]] = defaultdict(list)

    def skip(self) -> Memory:
        """The memory with only what the detectors carry forward, for a snapshot judged before."""
        return self._carried(replace(self._seen.memory, incidents=()))

    def judge(self, pairs: PairAlerts, *, baseline: bool = False) -> Judgement:
        """Detectors take their turns in the table's order, so the first to fit names the alert."""
        ranked = ranked_pairs(self._seen, pairs, budget.most_places(self._widest))
        today = {
            detector.name: [c.evidence for c in each if self._competes(detector, c)]
            for detector, each in self._candidates.items()
        } | {_PAIRS: list(ranked.values())}
        high, raised = (
            budget.allowances(
                self._seen.memory.rounds, today, self._shares, each, self._least_room()
            )
            for each in (self._budget, self._widest)
        )
        spent = sum(
            self._take_turn(each, high[each.name], raised[each.name], baseline=baseline)
            for each in self._detectors
        )
        if self._seen.is_open:
            return Judgement(self._seen.memory, self._findings)
        parents = parents_of(pairs, self._ledger.incidents, self._by_signal, self._now)
        high_rows = self._high_pairs(pairs, ranked, high[_PAIRS].places, parents)
        is_warm = self._now > self._seen.tuning.warmup
        this = budget.remembered(
            self._counted, spent + len(high_rows) if is_warm else None, self._widest
        )
        memory = replace(
            self._seen.memory,
            rounds=(*self._seen.memory.rounds, this)[-budget.kept(self._budget) - RECENT :],
            incidents=tuple(self._ledger.incidents),
            nodes=self._node_scores(raised),
        )
        return Judgement(self._carried(memory), self._findings, high_rows, parents, self._lessons)

    def _least_room(self) -> int:
        """A budget for a day may be spent in one bad hour, for as long as it lasts."""
        calendar = self._seen.calendar
        count, seconds = self._seen.tuning.rate(calendar.period)
        recent = (each for each in self._ledger.incidents if each.time > calendar.now - seconds)
        spent = sum(each.priority == "high" for each in recent)
        return int(count) if seconds > calendar.period and spent < count else 0

    def _ranked(self, detector: Detector) -> list[Candidate]:
        if detector.must_wait:
            return []
        allowed = (each for each in detector.candidates() if self._seen.tuning.allows(each.signal))
        return sorted(allowed, key=lambda each: -each.evidence)[: budget.most_places(self._widest)]

    def _routine(self, key: str, places: float) -> float:
        share = self._shares[key.partition("/")[0]]
        return budget.routine_cutoff(self._seen.memory.rounds, key, share * places)

    def _competes(self, detector: Detector, candidate: Candidate) -> bool:
        is_news = candidate.evidence > self._routine(_key(detector, candidate), self._widest)
        return is_news and not self._seen.feedback.silences(_named(candidate))

    def _take_turn(
        self,
        detector: Detector,
        high: budget.Allowance,
        raised: budget.Allowance,
        *,
        baseline: bool,
    ) -> int:
        """Begin the incidents of one detector. Returns how many places they took."""
        spent = place = 0
        for candidate in self._candidates[detector]:
            key, evidence = _key(detector, candidate), candidate.evidence
            routine = self._routine(key, self._widest)
            cutoff = max(raised.cutoff, routine, detector.floor)
            is_silenced = self._seen.feedback.silences(_named(candidate))
            is_high = place < high.places or (is_silenced and evidence > high.cutoff)
            is_high &= evidence > max(routine, self._routine(key, self._budget))
            is_raised = is_high or (evidence > routine and place < raised.places)
            is_due = self._ledger.is_due(candidate)
            lesson = (
                self._lesson(candidate.signal, _named(candidate), evidence / cutoff)
                if is_high
                else None
            )
            is_high &= not (is_due or lesson)
            if self._fold(candidate, is_high=is_high):
                continue
            if self._now <= self._seen.tuning.warmup:
                is_raised = False
            elif is_due or not is_raised:
                if is_due or SIGNALS[candidate.signal].subject == "network":
                    self._begin(detector, candidate, cutoff, None, is_expected=True)
                is_raised = False
            if is_raised:
                priority: Priority = "high" if is_high else "low"
                self._begin(
                    detector, candidate, cutoff, None if baseline else priority, lesson=lesson
                )
            if not (is_due or lesson or is_silenced):
                self._counted[key].append(evidence)
                place, spent = place + (evidence > routine), spent + is_high
        return spent

    def _lesson(self, signal: str, nodes: Sequence[int], strength: float) -> str | None:
        """Why verdicts make it low, if they do. A distrusted signal keeps a place now and then."""
        if self._seen.feedback.was_false(signal, nodes, strength):
            return _WAS_FALSE
        if signal not in self._seen.feedback.distrusted:
            return None
        if signal == _PAIRS:
            return _DISTRUSTED if self._now % self._seen.a_while else None
        last = self._ledger.newest_high(signal)
        if last and self._now - last.began < self._seen.a_while // 2:
            return _DISTRUSTED if strength < MUCH_STRONGER * last.strength else None
        return None

    def _fold(self, candidate: Candidate, *, is_high: bool) -> bool:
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
            return True
        return False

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
        # In single precision, as the nodes' table keeps it.
        score = float(np.float32(max(candidate.evidence / (candidate.evidence + cutoff), 0.5)))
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
            self._findings.append(Finding(incident, score, details, parent, lesson))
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

    def _high_pairs(
        self, pairs: PairAlerts, ranked: dict[int, float], places: int, parents: Collection[int]
    ) -> list[int]:
        """Beside the signals, pairs have one place at most, and have to beat their routine."""
        placed, routine, high = list(ranked)[:places], -math.inf, []
        if self._seen.tuning.allows_signals:
            placed, routine = placed[:1], self._routine(_PAIRS, self._budget)
        for row in (each for each in ranked if each not in parents):
            is_high = row in placed and ranked[row] > routine
            ends = pair_ends(pairs.pairs.item(row))
            if is_high and (lesson := self._lesson(_PAIRS, ends, 1)):
                self._lessons[row] = lesson
                continue
            self._counted[_PAIRS].append(ranked[row])
            high += [row] * is_high
        return high

    def _node_scores(self, raised: dict[str, budget.Allowance]) -> Floats:
        """The nodes' table, with each node's strongest signal and how near it came to alerting."""
        table, best = self._seen.memory.nodes.copy(), np.zeros(len(self._seen.memory.nodes))
        for each in self._detectors:
            if isinstance(each, NodeDetector):
                ratios = each.evidence / max(raised[each.name].cutoff, each.floor)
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


def _key(detector: Detector, candidate: Candidate) -> str:
    return f"{detector.name}/{candidate.signal}"


def _named(candidate: Candidate) -> tuple[int, ...]:
    """The nodes that its alert would have as its source and target."""
    return candidate.nodes[: SIGNALS[candidate.signal].n_named]
