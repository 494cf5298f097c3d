"""One snapshot's judgement: which incidents end and begin, and what makes the short list."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.alert import SIGNALS, Priority
from dynacd_stream.core.arrays import NO_KEYS, Floats, Ints, among
from dynacd_stream.core.keys import edge_ends, pair_ends, pair_keys
from dynacd_stream.detection import budget
from dynacd_stream.detection.activity import RECENT
from dynacd_stream.detection.budget import Contest
from dynacd_stream.detection.findings import node_finding
from dynacd_stream.detection.incidents import SCORE, SIGNAL, TRAIL, Finding, Incident, Watch
from dynacd_stream.detection.signals import CREEP_SNAPSHOTS, Signals, floors
from dynacd_stream.detection.volume import Bursts
from dynacd_stream.settings import Tuning

# Under a smaller budget, what this one would list is still raised, as low.
_USUAL_BUDGET = Tuning().budget
_FEWEST_FOR_A_FLOOD = 3
_MOST_BURSTS_OF_A_NODE = 100


class PairAlerts(NamedTuple):
    """The pairs that crossed the threshold, with their scores and their first snapshots."""

    pairs: Ints = NO_KEYS
    scores: Floats = np.empty(0)
    first_seen: Ints = NO_KEYS


class Judgement(NamedTuple):
    """`high` and `parents` are about the pair alerts, by their places among them."""

    watch: Watch
    findings: list[Finding]
    high: list[int]
    parents: dict[int, Incident]


class _Candidate(NamedTuple):
    """`rows` are places among the bursts, or among the pair alerts."""

    evidence: float
    nodes: tuple[int, ...]
    rows: tuple[int, ...] = ()


class Triage:
    """Judges snapshot number `now`. In warm-up it only learns the bars."""

    def __init__(
        self, watch: Watch, signals: Signals, bursts: Bursts, now: int, tuning: Tuning
    ) -> None:
        self._watch, self._signals, self._now, self._tuning = watch, signals, now, tuning
        self._partners = signals.activity.partners[:, -1]
        self._floors = floors(int(signals.activity.active.sum()))
        self._bursts = bursts
        sources, targets = edge_ends(self._bursts.edges)
        self._burst_ends = list(zip(sources.tolist(), targets.tolist(), strict=True))
        self._incidents = [
            each._replace(ended=now) if each.ended is None and not self._goes_on(each) else each
            for each in watch.incidents
            if each.ended is None or now - each.ended <= 2 * RECENT
        ]
        self._findings: list[Finding] = []

    def judge(self, pairs: PairAlerts, *, warmed_up: bool, baseline: bool = False) -> Judgement:
        limit, rounds = self._tuning.budget, self._watch.rounds
        widest = max(limit, _USUAL_BUDGET)
        candidates = {
            contest: sorted(found, key=lambda each: -each.evidence)[: budget.most_places(widest)]
            for contest, found in self._candidates(pairs)
        }
        today = {name: [each.evidence for each in found] for name, found in candidates.items()}
        short, long = (budget.cuts(rounds, today, each) for each in (limit, widest))
        bars = {name: max(long[name].bar, floor) for name, floor in self._floors.items()}

        counted: dict[Contest, list[float]] = {contest: [] for contest in candidates}
        high: list[int] = []
        spent = 0
        for contest, found in candidates.items():
            for place, candidate in enumerate(found):
                is_high = place < short[contest].places
                if self._is_accounted_for(contest, candidate, is_high, pairs):
                    continue
                counted[contest].append(candidate.evidence)
                spent += is_high
                if contest == "pair":
                    high += candidate.rows * is_high
                elif warmed_up and (is_high or place < long[contest].places):
                    priority: Priority = "high" if is_high else "low"
                    self._begin(contest, candidate, bars[contest], None if baseline else priority)

        remembered = budget.remembered(counted, spent if warmed_up else None, widest)
        rounds = (*rounds, remembered)[-budget.memory(limit) - RECENT :]
        watch = Watch(rounds, tuple(self._incidents), self._table(bars), self._watch.structure)
        return Judgement(watch, self._findings, high, self._parents(pairs))

    def _goes_on(self, incident: Incident) -> bool:
        evidence, node = self._signals.evidence, incident.nodes[0]
        match incident.signal:
            case "silence":
                return not self._partners[node]
            case "burst":
                return incident.nodes in self._burst_ends
            case "flood":
                return any(node in ends for ends in self._burst_ends)
            case "ring":
                members = np.array(incident.nodes)
                first, second = np.triu_indices(len(members), 1)
                links = pair_keys(members[first], members[second])
                lasts = among(links, self._signals.activity.linked).mean() >= 0.5
                return bool(lasts) and self._now - incident.began < RECENT
        contests: list[Contest] = ["strangers", "surge"]
        contests += ["creep"] if incident.signal == "creep" else []
        is_odd = any(evidence[each][node] >= self._floors[each] for each in contests)
        # One that has doubled is news again.
        return is_odd and bool(self._partners[node] < 2 * incident.size)

    def _candidates(self, pairs: PairAlerts) -> Iterator[tuple[Contest, list[_Candidate]]]:
        if "node" in self._tuning.alert_on:
            for contest, evidence in self._signals.evidence.items():
                nodes = np.flatnonzero(evidence >= self._floors[contest]).tolist()
                rings = self._signals.rings if contest == "ring" else {}
                groups = [tuple(rings[node].tolist()) if rings else (node,) for node in nodes]
                yield contest, list(map(_Candidate, evidence[nodes].tolist(), groups))
        if "volume" in self._tuning.alert_on:
            yield "volume", list(self._floods_and_bursts())
        odds = np.log(pairs.scores) - np.log(np.maximum(1 - pairs.scores, 1e-16))
        # Warm-up has no pair alerts to learn a bar from, so its places are not theirs to take.
        watched = 1 + sum(each.spent is not None for each in self._watch.rounds)
        rows = np.argsort(-odds, kind="stable")[: math.ceil(self._tuning.budget * watched)].tolist()
        yield "pair", [_Candidate(odds.item(n), pair_ends(pairs.pairs.item(n)), (n,)) for n in rows]

    def _floods_and_bursts(self) -> Iterator[_Candidate]:
        """Several bursts that share a node are one flood."""
        evidence, ends = self._bursts.evidence, self._burst_ends
        counts = Counter(node for pair in ends for node in pair)
        groups: dict[tuple[int, ...], list[int]] = {}
        for row in np.argsort(-evidence, kind="stable").tolist():
            busier = max(ends[row], key=counts.__getitem__)
            floods = counts[busier] >= _FEWEST_FOR_A_FLOOD and "node" in self._tuning.alert_on
            groups.setdefault((busier,) if floods else tuple(sorted(ends[row])), []).append(row)
        for nodes, rows in groups.items():
            if len(nodes) == 1 and len(rows) >= _FEWEST_FOR_A_FLOOD:
                yield _Candidate(evidence.item(rows[0]), nodes, tuple(rows))
            else:
                yield from (_Candidate(evidence.item(row), ends[row], (row,)) for row in rows)

    def _is_accounted_for(
        self, contest: Contest, candidate: _Candidate, is_high: bool, pairs: PairAlerts
    ) -> bool:
        """Whether another incident covers it. A low one that has become high makes way."""
        if contest == "pair":
            return self._parent(candidate.nodes, pairs.first_seen[candidate.rows[0]]) is not None
        nodes = set(candidate.nodes)
        for place, each in enumerate(self._incidents):
            if each.ended is not None or nodes.isdisjoint(each.nodes):
                continue
            if each.signal == "burst" and nodes != set(each.nodes):
                continue
            if contest == "volume" and each.signal not in ("burst", "flood"):
                if each.began == self._now:
                    self._add_bursts(candidate.rows, self._floors["volume"], each)
                    return True
            elif is_high and each.priority == "low" and each.began < self._now:
                self._incidents[place] = each._replace(ended=self._now)
            elif contest == "volume" or each.signal not in ("burst", "flood"):
                return True
        return False

    def _begin(
        self, contest: Contest, candidate: _Candidate, bar: float, priority: Priority | None
    ) -> None:
        node, score = candidate.nodes[0], _score(candidate.evidence, bar)
        incident = Incident(
            "burst", candidate.nodes, int(self._partners[node]), self._now, None, priority
        )
        if contest != "volume":
            incident = incident._replace(signal=self._signals.signal(contest, node))
            self._findings.append(node_finding(self._signals, incident, score))
        elif len(candidate.nodes) == 2:
            self._findings.append(self._burst_finding(incident, candidate.rows[0], bar))
        else:
            incident, rows = incident._replace(signal="flood"), list(candidate.rows)
            others = np.unique([sum(self._burst_ends[row]) - node for row in rows])
            weights, most = self._bursts.weights[rows].sum(), self._bursts.most[rows].sum()
            figures = {"links": len(rows), "weight": weights, "most": most}
            self._findings.append(Finding(incident, score, others, figures))
            self._add_bursts(rows, bar, incident)
        self._incidents.append(incident)

    def _add_bursts(self, rows: Sequence[int], bar: float, parent: Incident) -> None:
        """Both directions of a pair may burst, and the pair has one alert."""
        strongest = {frozenset(self._burst_ends[row]): row for row in reversed(rows)}
        for row in sorted(strongest.values(), key=rows.index)[:_MOST_BURSTS_OF_A_NODE]:
            priority: Priority | None = "low" if parent.priority else None
            burst = Incident("burst", self._burst_ends[row], 0, self._now, None, priority)
            self._incidents.append(burst)
            self._findings.append(self._burst_finding(burst, row, bar)._replace(parent=parent))

    def _burst_finding(self, incident: Incident, row: int, bar: float) -> Finding:
        _, evidence, weight, most, seen = (each.item(row) for each in self._bursts)
        figures = {"weight": weight, "most": most, "seen": seen}
        return Finding(incident, _score(evidence, bar), figures=figures)

    def _parents(self, pairs: PairAlerts) -> dict[int, Incident]:
        involved = np.unique([node for each in self._incidents for node in each.nodes])
        low, high = pair_ends(pairs.pairs)
        found = {
            row: self._parent((low.item(row), high.item(row)), pairs.first_seen.item(row))
            for row in np.flatnonzero(among(low, involved) | among(high, involved)).tolist()
        }
        return {row: parent for row, parent in found.items() if parent}

    def _parent(self, ends: tuple[int, ...], first_seen: int) -> Incident | None:
        """A new incident takes all its node's pairs, and an older one those that it brought."""
        for each in reversed(self._incidents):
            inside = len(set(ends) & set(each.nodes)) >= (2 if each.signal == "ring" else 1)
            if not inside or each.signal == "burst" or each.priority is None:
                continue
            since = each.began - (CREEP_SNAPSHOTS - 1) * (each.signal == "creep")
            brought = since <= first_seen < (each.ended or self._now + 1)
            if each.began == self._now or (brought and each.signal not in ("flood", "silence")):
                return each
        return None

    def _table(self, bars: dict[Contest, float]) -> Floats:
        signals, contests = self._signals, list(self._signals.evidence)
        ratios = np.array([signals.evidence[contest] / bars[contest] for contest in contests])
        best, ratio = ratios.argmax(axis=0), ratios.max(axis=0).clip(0)
        names = np.choose(best, [signals.codes(contest) for contest in contests])
        table = np.column_stack([ratio / (1 + ratio), names, signals.trail])
        for incident, score in ((each.incident, each.score) for each in self._findings):
            if incident.signal != "burst":
                table[list(incident.nodes), SCORE] = score
                table[list(incident.nodes), SIGNAL] = SIGNALS.index(incident.signal)
        # What an alert has covered does not count toward a later creep.
        for each in self._incidents:
            if each.ended is None and each.signal not in ("creep", "burst", "flood"):
                table[list(each.nodes), TRAIL] = 0
        # Like the other rows by node, it is stored in single precision.
        return table.astype(np.float32).astype(np.float64)


def _score(evidence: float, bar: float) -> float:
    """From 0 to 1, with the bar at a half; in the precision that the nodes' table keeps."""
    return float(np.float32(evidence / (evidence + bar)))
