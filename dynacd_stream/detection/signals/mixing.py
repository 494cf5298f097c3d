"""mixing: many members of two communities, or of one, link with each other for the first time."""

from collections.abc import Iterator
from functools import cached_property, partial
from operator import add

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints, distinct
from dynacd_stream.core.keys import pair_ends
from dynacd_stream.core.wording import Wording, about
from dynacd_stream.detection.activity import RECENT
from dynacd_stream.detection.incidents import Finding, Incident
from dynacd_stream.detection.observation import crowd_threshold
from dynacd_stream.detection.signals.network import Event, NetworkDetector, naming_members
from dynacd_stream.model.history import History

# A longer history is sampled, to about this many pairs of each shard.
_MOST_PAIRS = 500_000
# One node's links count as at most so many, so that a scan is no mixing.
_MOST_PER_NODE = 5


class Mixing(NetworkDetector):
    name, share = "mixing", 0.15

    @cached_property
    def _usual(self) -> Floats:
        """The first-time pairs to expect between each two communities, in a snapshot like this."""
        homes, since = self.seen.homes, max(self.activity.now - RECENT, 1)
        counts = self.activity.history.reduce(partial(_first_time_pairs, homes, since), add)
        by_time = counts / max(self.activity.now - since, 1)
        by_share = counts * len(self._links[0]) / 2 / max(np.triu(counts).sum(), 1)
        # Where nearly all of today's are the mixing itself, their number says nothing.
        return np.asarray(np.clip(by_share, by_time, 3 * by_time))

    @cached_property
    def _links(self) -> tuple[Ints, Ints]:
        """First-time links between known nodes, from both ends."""
        links, homes = self.activity.first_links, self.seen.homes
        known = (homes[links.node] >= 0) & (homes[links.partner] >= 0)
        return links.node[known], links.partner[known]

    def _evidence(self) -> Floats:
        """Today's links over their threshold; 0 unless a crowd on each side takes part."""
        (node, partner), homes, width = self._links, self.seen.homes, len(self._usual)
        cells = homes[node] * width + homes[partner]

        def table(cells: Ints, weights: Floats | None) -> Floats:
            """Within one community, both sides are in the same cell."""
            sums = np.bincount(cells, weights, width**2).reshape(width, width)
            return np.asarray(sums / (1 + np.eye(width)))

        shares = self.activity.capped_shares(node, partner, _MOST_PER_NODE)
        evidence = table(cells, shares) / crowd_threshold(self._usual)
        own = np.flatnonzero((evidence >= self.floor).ravel()[cells])
        members = table(distinct(node[own] * width**2 + cells[own]) % width**2, None)
        return np.asarray(evidence * (np.minimum(members, members.T) >= crowd_threshold(0)))

    def events(self) -> Iterator[Event]:
        if self.activity.now <= self.seen.tuning.warmup or len(self._links[0]) < crowd_threshold(0):
            return
        if not (evidence := self._evidence()).any():
            return
        pair = np.unravel_index(evidence.argmax(), evidence.shape)
        (node, partner), homes = self._links, self.seen.homes
        across = np.isin(homes[node], pair) & (homes[node] + homes[partner] == sum(pair))
        nodes, links = np.unique(node[across], return_counts=True)
        figures = {"links": links.sum().item() // 2, "usual": self._usual[pair].item()}
        figures["communities"] = len(set(pair))
        extent = len(nodes) / max(int(self.activity.active.sum()), 1)
        nodes = nodes[np.argsort(-links, kind="stable")]
        yield Event("mixing", evidence.max(), nodes, figures, extent)

    def goes_on(self, incident: Incident) -> bool:
        """For as long as its nodes go on finding new partners among each other."""
        return bool(np.isin(self._links, incident.nodes).all(axis=0).any())

    def explains(self, incident: Incident, pair: tuple[int, ...], first_seen: int) -> bool:
        return incident.began <= first_seen and set(pair) <= set(incident.nodes)

    @staticmethod
    def sentences(finding: Finding, words: Wording) -> Iterator[str]:
        figures, nodes, _ = finding.details
        whose, where = ("two communities", "across them")
        if figures["communities"] == 1:
            whose, where = "one community", "with each other"
        yield (
            f"{len(nodes):,} nodes of {whose} formed {figures['links']:,} new links {where}; "
            f"usually there are {about(figures['usual'])}."
        )
        yield from naming_members(finding, words)


def _first_time_pairs(homes: Ints, since: int, history: History) -> Floats:
    """By the communities of their ends, from snapshot `since` to the one before the newest."""
    step, width = history.n_pairs // _MOST_PAIRS + 1, homes.max() + 2
    first = history.start[history.offsets[:-1:step]]
    low, high = pair_ends(
        history.pairs[::step][(first >= since) & (first < history.n_snapshots - 1)]
    )
    counts = np.bincount((homes[low] + 1) * width + homes[high] + 1, minlength=width**2)
    table = 1.0 * step * counts.reshape(width, width)[1:, 1:]
    return np.asarray(table + table.T - np.diag(table.diagonal()))
