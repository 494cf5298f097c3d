"""A node's number of partners against its own past: surges, and silence."""

import numpy as np

from dynacd_stream.core.arrays import Floats, Mask
from dynacd_stream.detection.activity import Activity, Counts

# Added to both numbers of partners, so that from 1 to 4 is no surge.
_SLACK = 5
STEADY_PARTNERS = 5
_STEADY_SNAPSHOTS, _FEWEST_SNAPSHOTS = 5, 4
# Silence is no news where more steady nodes than this fall silent: usually, or in this snapshot.
_USUALLY_SILENT, _SILENT_AT_ONCE = 0.05, 0.2


def surges(activity: Activity) -> Floats:
    """The log of each node's partners over its usual number, allowing for a busy snapshot.

    Repeated sweeps and floods reuse old pairs, so only this sees them.
    """
    partners, nodes = activity.partners[:, -1], np.flatnonzero(activity.active)
    usual, found = activity.usual_partners(nodes), np.zeros(len(partners))
    if (regulars := usual >= 3).any():
        usual *= max(np.median(partners[nodes][regulars] / usual[regulars]), 1)
    if len(nodes):
        usual[usual == 0] = np.median(partners[nodes])
    found[nodes] = np.log((partners[nodes] + _SLACK) / (usual + _SLACK))
    return found


def silences(activity: Activity) -> Floats:
    """For a steady node with no link now, the fewest partners that it has had lately."""
    earlier, silent = activity.partners[:, :-1], ~activity.active
    totals = earlier.sum(axis=0)
    if len(totals) >= _FEWEST_SNAPSHOTS:
        # A weekend's silence does not make a node less steady.
        earlier = earlier[:, totals >= np.median(totals) / 2]
    if earlier.shape[1] < _FEWEST_SNAPSHOTS:
        return np.zeros(len(silent))
    before = np.array(
        [
            _tally(_least(earlier[:, :t]), earlier[:, t] == 0)
            for t in range(_FEWEST_SNAPSHOTS - 1, earlier.shape[1])
        ]
    )
    least = _least(earlier)
    (usually, of_all), (now, of_now) = before.sum(axis=0), _tally(least, silent)
    if usually - 1 > _USUALLY_SILENT * of_all or now - 1 > _SILENT_AT_ONCE * of_now:
        return np.zeros(len(silent))
    return np.where(silent & (activity.partners[:, -2] > 0), least, 0.0)


def _least(partners: Counts) -> Counts:
    return np.asarray(partners[:, -_STEADY_SNAPSHOTS:].min(axis=1))


def _tally(least: Counts, silent: Mask) -> tuple[int, int]:
    steady = least >= STEADY_PARTNERS
    return int((steady & silent).sum()), int(steady.sum())
