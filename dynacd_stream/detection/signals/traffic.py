"""spike and slump: many nodes, a community or the whole network carry more than usual, or less.

The measure is weight, or the number of links in a feed without weights.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints
from dynacd_stream.core.wording import Wording, about, rounded
from dynacd_stream.detection.activity import RECENT
from dynacd_stream.detection.change import Change, change_of
from dynacd_stream.detection.incidents import Finding, Incident
from dynacd_stream.detection.series import Series
from dynacd_stream.detection.signals.load import Loads
from dynacd_stream.detection.signals.network import Event, NetworkDetector, naming_members

# The network's total must be so many standard deviations off, and off by this share.
_NETWORK_Z, _NETWORK_SHARE = 3.5, 0.12
# Its standard deviation comes from the misses of so many earlier forecasts, at least and at most.
_FEWEST_MISSES, _MOST_MISSES = 6, 60
# From n misses, it is taken larger by this / n.
_ROUGHNESS = 4
# A community needs so many members, and must be so many standard deviations off.
_SMALLEST_COMMUNITY, _COMMUNITY_Z = 10, 4.0
# A change of which one node makes up this share is that node's own.
_ONE_NODES_SHARE = 0.7


class Traffic(NetworkDetector):
    name, share = "traffic", 0.25

    @cached_property
    def _series(self) -> Series:
        return self.seen.weight_series or self.seen.partner_series

    @cached_property
    def _change(self) -> Change:
        return self.seen.weight_change or self.seen.partner_change

    @cached_property
    def _crowds(self) -> dict[str, Ints]:
        if not self.seen.weight_change:
            return {}
        loads = self.by_signal["rise"]
        assert isinstance(loads, Loads)
        return {
            "spike": np.flatnonzero(loads.signed >= loads.floor),
            "slump": np.flatnonzero(loads.signed <= -loads.floor),
        }

    def totals(self) -> dict[str, float]:
        found = {"links": self.seen.partner_series.now.sum().item() / 2}
        found |= {"weight": self._series.now.sum().item() / 2} if self.seen.weight_series else {}
        if not self._change.z.any():
            return found
        return found | {signal: len(nodes) for signal, nodes in self._crowds.items()}

    def events(self) -> Iterator[Event]:
        for signal, nodes in self._crowds.items():
            evidence, usual = self.crowd(signal, len(nodes))
            yield from self._of_part(evidence, nodes, {"usual_nodes": usual})
        yield from self._of_network()
        yield from self._of_communities()

    def _of_network(self) -> Iterator[Event]:
        totals = self.totals()
        for name in [each for each in ("weight", "links") if totals.get(each)]:
            miss, deviation = self._miss(name, totals[name])
            threshold = max(_NETWORK_Z * deviation, -math.log(1 - _NETWORK_SHARE))
            change = self._change if name == "weight" else self.seen.partner_change
            usual = totals[name] / math.exp(miss)
            nodes = _accounting(
                np.sign(miss) * (change.now - change.usual), abs(totals[name] - usual)
            )
            figures = {name: totals[name], "usual": usual}
            signal, extent = "spike" if miss > 0 else "slump", abs(math.expm1(miss))
            # A node that rises has an alert of its own, so a spike must hold without the largest.
            excess = (change.now - change.usual * math.exp(miss)).max()
            if miss <= 0 or totals[name] - excess >= usual * math.exp(threshold):
                yield Event(signal, abs(miss) / threshold, nodes, figures, extent, reaches_all=True)

    def _miss(self, name: str, total: float) -> tuple[float, float]:
        """How far the log total is from its forecast, and how far it usually is.

        The baseline that has forecast best is used. A longer cycle may still explain the miss.
        """
        (times, values), calendar = self.earlier(name), self.seen.calendar
        times, logs = np.append(times, calendar.now), np.log(np.append(values, total).clip(1e-9))
        rows = np.arange(len(times))[-_MOST_MISSES - 1 :, None]
        baselines = [rows - np.arange(1, RECENT + 1)] + [
            calendar.find(times, times[rows] + calendar.turns(cycle) - calendar.now)
            for cycle in calendar.cycles
        ]
        misses = [logs[rows[:, 0]] - _medians(logs, each) for each in baselines]
        deviations = [_deviation(each[:-1]) if np.isfinite(each[-1]) else np.inf for each in misses]
        best = int(np.argmin(deviations))
        before, miss = np.append(0, np.nan_to_num(misses[best]))[-2:]
        others = [
            before,
            *(miss - each[-1] for each in misses[best + 1 :] if np.isfinite(each[-1])),
        ]
        # What began in the snapshot before was judged then.
        is_news = all(each * miss < miss**2 / 2 for each in others)
        return float(miss * is_news), float(deviations[best])

    def _of_communities(self) -> Iterator[Event]:
        homes, (now, baselines, slack) = self.seen.homes + 1, self._series
        # A forerunner's past is counted with its successor.
        homes[self.seen.retired] = 0
        sizes = np.bincount(homes, self._change.usual > 0)
        tables = [
            np.array([np.bincount(homes, column.clip(0)) for column in each.T], np.float32).T
            for each in baselines
            if each.size
        ]
        # Scaled, so that communities of all sizes are peers.
        change = change_of(
            np.bincount(homes, now).astype(float), tables, slack, np.zeros(len(sizes), np.int64)
        )
        for home in np.argsort(-np.abs(change.z), kind="stable").tolist():
            if home and sizes[home] >= _SMALLEST_COMMUNITY and abs(change.z[home]) >= _COMMUNITY_Z:
                evidence, members = (
                    abs(change.z[home]) / _COMMUNITY_Z,
                    np.flatnonzero(homes == home),
                )
                yield from self._of_part(evidence, members, {"community": home - 1})

    def _of_part(self, evidence: float, nodes: Ints, figures: dict[str, float]) -> Iterator[Event]:
        now, usual = self._change.now[nodes], self._change.usual[nodes]
        of_all = np.sign(now.sum() - usual.sum()) * (self._change.now - self._change.usual)
        moved = of_all[nodes]
        # A link between two of the nodes counts at both of its ends.
        if evidence >= self.floor and len(_accounting(of_all, moved.sum() * 0.7)):
            order = np.argsort(-moved, kind="stable")
            limit = math.prod(
                math.sqrt(each[order[: self.most_nodes]].sum()) for each in (now, usual)
            )
            name = "weight" if self.seen.weight_series else "links"
            figures = figures | {name: float(now.sum()), "usual": float(usual.sum())}
            extent = abs(now.sum() - usual.sum()) / max(self._change.usual.sum(), 1e-9)
            signal = "spike" if now.sum() > usual.sum() else "slump"
            yield Event(signal, evidence, nodes[order], figures, float(extent), limit)

    def goes_on(self, incident: Incident) -> bool:
        if incident.limit:
            now = self._series.now[list(incident.nodes)].sum()
            return bool(now > incident.limit) == incident.row.rises
        nodes = list(incident.nodes)
        ratio = self._change.now[nodes].sum() / max(self._change.usual[nodes].sum(), 1e-9)
        return bool((ratio - 1) * (1 if incident.row.rises else -1) > incident.extent / 2)

    @staticmethod
    def sentences(finding: Finding, words: Wording) -> Iterator[str]:
        figures, nodes, _ = finding.details
        if "weight" in figures:
            now, usual = words.weight(figures["weight"]), words.weight(figures["usual"])
        else:
            now, usual = f"{rounded(figures['links'])} links", rounded(figures["usual"])
        if "usual_nodes" in figures:
            way = "rose" if finding.incident.row.rises else "fell"
            yield (
                f"The weight of {len(nodes):,} nodes {way} at once, to {now} from the usual "
                f"{usual}; usually {about(figures['usual_nodes'])} do."
            )
            yield from naming_members(finding, words)
            return
        subject = "The network"
        if "community" in figures:
            subject = f"A community of {len(nodes):,} nodes"
        yield f"{subject} carries {now}; at such a time it usually carries {usual}."
        yield f"The change is largest at {words.listed(nodes[:3], 3)}."
        if "community" in figures and (shared := words.shared_by(nodes)):
            yield shared


def _medians(values: Floats, places: Ints) -> Floats:
    """Of the values at each row's places. Negative places are left out; NaN if all are."""
    ordered = np.sort(np.where(places >= 0, values[places.clip(0)], np.nan), axis=1)
    count, rows = (places >= 0).sum(axis=1), np.arange(len(places))
    return np.asarray((ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2)


def _deviation(misses: Floats) -> float:
    """A standard deviation from the median miss, so that earlier events do not inflate it.

    From few misses it is a rough guess, and is taken larger.
    """
    known = np.abs(misses[np.isfinite(misses)])
    if len(known) < _FEWEST_MISSES:
        return np.inf
    return 1.48 * float(np.median(known)) * (1 + _ROUGHNESS / len(known))


def _accounting(moved: Floats, total: float) -> Ints:
    """The places of the largest moves, which make up most of all; none if one alone does."""
    places = np.flatnonzero(moved > 0)
    if not len(places) or moved.max() >= _ONE_NODES_SHARE * total:
        return places[:0]
    places = places[np.argsort(-moved[places], kind="stable")]
    return places[: np.searchsorted(moved[places].cumsum(), 0.9 * moved[places].sum()) + 1]
