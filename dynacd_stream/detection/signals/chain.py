"""chain: odd links that follow each other in time, as a → b and then b → c.

The evidence is the log-odds of an intruder's walk, against as many odd links meeting by chance.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from functools import cached_property

import numpy as np

from dynacd_stream.core.keys import edge_ends
from dynacd_stream.core.signals import SIGNALS
from dynacd_stream.core.text import counted
from dynacd_stream.core.wording import Wording
from dynacd_stream.detection.activity import RECENT
from dynacd_stream.detection.calendar import DAY, HOUR, WEEK
from dynacd_stream.detection.hops import NO_TIME, Chain, Hop, Odds, find_chains
from dynacd_stream.detection.incidents import Details, Finding, Incident, Memory
from dynacd_stream.detection.odd_links import as_hops, odd_links
from dynacd_stream.detection.signals.base import Candidate, Detector
from dynacd_stream.detection.weak_hops import weak_hops

# A link with lower log-odds than this is an ordinary one. A first-time one is rare in itself.
_LEAST_IF_OLD, _LEAST_IF_FIRST = 0.5, -1.0
# Chance meetings are reckoned by the first-time links, and old ones are far more.
_COST_OF_AN_OLD_LINK = 1.0
# A chain must reach the floor with its oddest hop held to this, or one odd link would make one.
_MOST_FOR_ONE_HOP = 4
# A chain alerts again when it has gained so much evidence, or a link with such odds.
_LEAST_GROWTH = 2
# So that a scan does not pass for a busy day, a node's new links count as so many at most.
_MOST_COUNTED = 3
# These bound the cost of the search, the size of the memory, and the length of a reason.
_MOST_SEARCHED, _MOST_KEPT, _MOST_TOLD = 2000, 1000, 5
_RATE = "new links"


class Chains(Detector):
    name, share, floor, early = "chain", 0.5, 4.5, True

    @cached_property
    def _reach(self) -> float:
        """The longest wait between two hops, in seconds."""
        return max(WEEK, 2 * self.seen.calendar.period)

    @cached_property
    def _has_times(self) -> bool:
        return self.seen.details_at(self.activity.now) is not None

    @cached_property
    def _today(self) -> list[Hop]:
        """Undirected, an intruder may have gone either way."""
        if not self._has_times:
            return []
        links = odd_links(self.seen, with_weights=True)
        # More old links, and more snapshots in a day, are more chances that one looks odd.
        partners = self.activity.partners[:, -1]
        busyness = (partners[edge_ends(links.edges)[0]] / partners[partners > 0].mean()).clip(1)
        chances = busyness * math.sqrt(max(DAY / self.seen.calendar.period, 1))
        odds = links.odds - ~links.is_first * (_COST_OF_AN_OLD_LINK + np.log(chances))
        is_odd = odds > np.where(links.is_first, _LEAST_IF_FIRST, _LEAST_IF_OLD)
        links = links._replace(odds=odds).oddest(is_odd, _MOST_SEARCHED)
        hops = [hop for hop in as_hops(self.seen, links) if hop.time != NO_TIME]
        if self.activity.history.directed:
            return hops
        return hops + [hop._replace(source=hop.target, target=hop.source) for hop in hops]

    @cached_property
    def _earlier(self) -> list[Hop]:
        """Those of the window."""
        first = self.seen.now - self.activity.now
        return [hop for hop in self.seen.memory.hops if first <= hop.snapshot < self.seen.now]

    @cached_property
    def _new_links(self) -> float:
        """An open snapshot is expected to get as many as the busier recent ones did."""
        links = self.activity.first_links
        shares = self.activity.capped_shares(links.node, links.partner, _MOST_COUNTED)
        # Each link is listed from both of its ends.
        so_far = float(shares.sum() / 2)
        recent = [each[_RATE] for each in self.seen.memory.totals[-RECENT:] if _RATE in each]
        return (
            max(so_far, float(np.quantile(recent, 0.75)))
            if self.seen.is_open and recent
            else so_far
        )

    @cached_property
    def _daily_rate(self) -> float:
        """First-time links a day: in the last day, or in the last week if that was busier."""
        calendar, rates = self.seen.calendar, []
        for span in (DAY, WEEK):
            recent = (e for e in self.seen.memory.totals if e["time"] > calendar.now - span)
            counts = [each[_RATE] for each in recent if _RATE in each] + [self._new_links]
            rates.append((sum(counts) + 1) * DAY / (len(counts) * calendar.period))
        return max(rates) * (1 if self.activity.history.directed else 2)

    @cached_property
    def _chains(self) -> dict[tuple[int, ...], Chain]:
        """By their nodes."""
        if not self._today:
            return {}
        n_nodes = max(self.activity.partners.any(axis=1).sum(), 1)
        odds = Odds(math.log(n_nodes / self._daily_rate), DAY, self._reach)
        hops = [*self._earlier, *self._today]
        hops += weak_hops(self.seen, hops, self._reach)
        # Any of the day's new links could have begun one.
        choices = math.log(max(self._daily_rate, 1))
        return {
            each.nodes: each._replace(evidence=each.evidence - choices)
            for each in find_chains(hops, self.seen.now, odds)
        }

    def candidates(self) -> list[Candidate]:
        return [
            Candidate("chain", each.evidence, nodes)
            for nodes, each in self._chains.items()
            if each.evidence - max(*(hop.odds - _MOST_FOR_ONE_HOP for hop in each.path), 0)
            >= self.floor
        ]

    def hops(self, candidate: Candidate) -> tuple[Hop, ...]:
        return self._chains[candidate.nodes].hops

    def extent(self, candidate: Candidate) -> float:
        return len(self.hops(candidate))

    def goes_on(self, incident: Incident) -> bool:
        """Until it can grow no more, or until it does: then a longer chain takes its place."""
        is_in_reach = self.seen.calendar.now - incident.time <= self._reach
        return is_in_reach and not any(self._outgrows(c, incident) for c in self.candidates())

    def limit(self, candidate: Candidate) -> float:
        return candidate.evidence + _LEAST_GROWTH

    def _outgrows(self, candidate: Candidate, earlier: Incident) -> bool:
        """Over the days, some new link will follow any chain by chance."""
        added = (hop.odds for hop in self.hops(candidate) if hop.snapshot > earlier.began)
        is_stronger = candidate.evidence > earlier.limit or max(added) > _LEAST_GROWTH
        return _continues(candidate.nodes, earlier) and is_stronger

    def covers(self, incident: Incident, candidate: Candidate) -> bool:
        """What the same links make of its nodes is part of it. A scan from one of them is not."""
        if candidate.signal == "chain":
            return _continues(candidate.nodes, incident)
        if incident.began < self.seen.now:
            return False
        nodes, row = candidate.nodes, SIGNALS[candidate.signal]
        if not row.rises or set(nodes).isdisjoint(incident.nodes):
            return False
        if row.measure == "weight" and row.subject != "link":
            # The network's leading node is the one that accounts for most of its change.
            return nodes[0] in incident.nodes
        if len(nodes) == 1:
            nodes = (*nodes, *self.by_signal[candidate.signal].details(candidate).partners.tolist())
        inside = len(set(nodes).intersection(incident.nodes))
        return inside > 1 and 2 * inside > len(nodes)

    def explains(self, incident: Incident, pair: tuple[int, ...], first_seen: int) -> bool:
        is_as_old = first_seen >= incident.began - self.seen.calendar.snapshots_in(self._reach)
        return set(pair) <= set(incident.nodes) and (is_as_old or incident.began == self.seen.now)

    def remember(self, memory: Memory) -> Memory:
        """The last snapshots may be judged again, so hops are kept for that much longer."""
        if not (self._has_times or memory.hops) or self.seen.now <= self.seen.tuning.warmup:
            return memory
        now, calendar = self.seen.now, self.seen.calendar
        oldest = now - calendar.snapshots_in(self._reach) - RECENT
        in_chains = {hop for each in self._chains.values() for hop in each.hops}
        in_use = {node for each in memory.open if each.signal == "chain" for node in each.nodes}
        hops = {hop for hop in (*self._earlier, *self._today, *in_chains) if hop.snapshot >= oldest}

        def worth(hop: Hop) -> tuple[bool, float, tuple[int, ...]]:
            age = math.log1p((now - hop.snapshot) * calendar.period / DAY)
            return in_use >= set(hop[:2]), hop.odds - age, hop[:4]

        return replace(
            memory,
            hops=tuple(sorted(hops, key=worth)[-_MOST_KEPT:]),
            totals=(*memory.totals[:-1], memory.totals[-1] | {_RATE: self._new_links}),
        )

    def details(self, candidate: Candidate) -> Details:
        chain = self._chains[candidate.nodes]
        figures = {"path": float(len(chain.path))}
        if weights := [hop.weight for hop in chain.hops if hop.weight is not None]:
            figures["weight"] = sum(weights)
        for each in self.seen.memory.open:
            if each.signal == "chain" and each.priority and _continues(chain.nodes, each):
                figures["added"] = sum(hop.snapshot > each.began for hop in chain.hops)
        return Details(figures, np.array(candidate.nodes[1:]))

    @staticmethod
    def sentences(finding: Finding, words: Wording) -> Iterator[str]:
        figures = finding.details.figures
        nodes = finding.incident.nodes[: int(figures["path"]) + 1]
        path = [hop for hop in finding.hops if hop.target in nodes]
        names = [words(node, 1) for node in nodes]
        if len(path) > _MOST_TOLD:
            names[_MOST_TOLD - 1 : -1] = [f"{len(nodes) - _MOST_TOLD} others"]
        began, lasted = datetime.fromtimestamp(path[0].time, UTC), path[-1].time - path[0].time
        yield (
            f"{' → '.join(names)}: {len(path)} hops, one after another, "
            f"in {_duration(lasted)} from {began:%Y-%m-%d %H:%M} UTC."
        )
        if "added" in figures:
            yield f"It has grown by {counted(int(figures['added']), 'link')} since its last alert."
        for number, hop in enumerate(path[:_MOST_TOLD], 1):
            weight = "" if hop.weight is None else f" ({words.weight(hop.weight)})"
            yield f"Hop {number}{weight}: {hop.note}."
        if branches := len(finding.hops) - len(path):
            yield f"It also branches into {counted(branches, 'more odd link')}."


def _continues(nodes: tuple[int, ...], earlier: Incident) -> bool:
    return len(set(nodes).intersection(earlier.nodes)) > 1


def _duration(seconds: float) -> str:
    units = [(DAY, "day"), (HOUR, "hour"), (60, "minute")]
    size, unit = next((each for each in units if seconds >= 2 * each[0]), (1, "second"))
    return counted(round(seconds / size), unit)
