"""Whether a fit has found communities at all, judged on links that it has not seen."""

import numpy as np

from dynacd_stream.detection.activity import Activity
from dynacd_stream.detection.new_partners import LastFit
from dynacd_stream.model.selection import auc

# Fewer links give a noisy AUC, and more would not change it.
_FEWEST_LINKS, _MOST_LINKS = 50, 4000


def structure(activity: Activity, before: LastFit) -> float | None:
    """How often a first-time link suits the communities better than one to another's target.

    Degrees are divided out, so a half means that they explain nothing. None with too few links.
    """
    links, random = activity.first_links, np.random.default_rng(0)
    sources, targets = before.origins[links.node], before.origins[links.partner]
    known = np.flatnonzero(links.sent & (sources >= 0) & (targets >= 0))
    if len(known) < _FEWEST_LINKS:
        return None
    sample = random.choice(known, min(len(known), _MOST_LINKS), replace=False)
    sources, targets, tally = sources[sample], targets[sample], before.fit.leave_one_out
    sends, receives = tally.busyness()
    real, shuffled = (
        tally.rates(sources, ends) / sends[sources] / receives[ends]
        for ends in (targets, np.roll(targets, 1))
    )
    return auc(real, shuffled)
