"""silence: a node that has had partners steadily, and now has none."""

from collections.abc import Iterator

import numpy as np

from dynacd_stream.core.arrays import Floats, Mask
from dynacd_stream.core.wording import Wording, rounded
from dynacd_stream.detection.activity import Counts
from dynacd_stream.detection.incidents import Details, Finding, Incident
from dynacd_stream.detection.signals.base import Candidate, NodeDetector

# A node is steady if it had so many partners in each of so many snapshots.
_STEADY_PARTNERS, _STEADY_SNAPSHOTS = 5, 5
# With fewer earlier snapshots than this, nobody can tell which nodes are steady.
_FEWEST_SNAPSHOTS = 4
# Silence is no news where more steady nodes than this fall silent: usually, or in this snapshot.
_USUALLY_SILENT, _SILENT_AT_ONCE = 0.05, 0.2


class Silences(NodeDetector):
    name, share, floor = "silence", 0.3, _STEADY_PARTNERS

    def measure(self) -> Floats:
        """For a steady node with no link now, the fewest partners that it has had lately."""
        earlier, silent = self.activity.partners[:, :-1], ~self.activity.active
        totals = earlier.sum(axis=0)
        if len(totals) >= _FEWEST_SNAPSHOTS:
            # A weekend's silence does not make a node less steady.
            earlier = earlier[:, totals >= np.median(totals) / 2]
        if earlier.shape[1] < _FEWEST_SNAPSHOTS:
            return np.zeros(len(silent))
        before = [
            _tally(_least(earlier[:, :t]), earlier[:, t] == 0)
            for t in range(_FEWEST_SNAPSHOTS - 1, earlier.shape[1])
        ]
        least = _least(earlier)
        (usually, of_all), (now, of_now) = np.sum(before, axis=0), _tally(least, silent)
        if usually - 1 > _USUALLY_SILENT * of_all or now - 1 > _SILENT_AT_ONCE * of_now:
            return np.zeros(len(silent))
        return np.where(silent & (self.activity.partners[:, -2] > 0), least, 0.0)

    def goes_on(self, incident: Incident) -> bool:
        return not self.activity.active[incident.nodes[0]]

    def details(self, candidate: Candidate) -> Details:
        node = candidate.nodes[0]
        return Details(self.activity.figures(node), self.activity.partners_of(node))

    @staticmethod
    def sentences(finding: Finding, words: Wording) -> Iterator[str]:
        usual = rounded(finding.details.figures["usual"])
        yield f"{words(finding.incident.nodes[0])} has no partner; it usually has {usual}."


def _least(partners: Counts) -> Counts:
    return np.asarray(partners[:, -_STEADY_SNAPSHOTS:].min(axis=1))


def _tally(least: Counts, silent: Mask) -> tuple[int, int]:
    steady = least >= _STEADY_PARTNERS
    return int((steady & silent).sum()), int(steady.sum())
