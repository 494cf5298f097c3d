"""Which pair alerts may compete for the budget, and which are part of a larger incident."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import NO_KEYS, Floats, Ints, among
from dynacd_stream.core.keys import pair_ends
from dynacd_stream.detection.activity import LATELY, RECENT
from dynacd_stream.detection.incidents import Incident
from dynacd_stream.detection.observation import Observation
from dynacd_stream.detection.rule import log_odds
from dynacd_stream.detection.signals.base import Detector

# Beside the signals, a pair competes only if the model is this sure of it.
_LEAST_CHANCE = 0.9
# A pair's oddness is news for so many snapshots. A node's pairs say little for as long.
_NEWS_FOR = 2 * LATELY


class PairAlerts(NamedTuple):
    """The pairs that crossed the threshold, with their Q or misfit and their first snapshots."""

    pairs: Ints = NO_KEYS
    scores: Floats = np.empty(0)
    first_seen: Ints = NO_KEYS


def ranked_pairs(seen: Observation, pairs: PairAlerts, most: int) -> dict[int, float]:
    """The log-odds of the best pair alerts that are news, by their rows, highest first."""
    odds, is_news = log_odds(pairs.scores), np.ones(len(pairs.pairs), bool)
    if seen.tuning.allows_signals:
        joined = np.maximum(*(seen.counted.joined[each] for each in pair_ends(pairs.pairs)))
        is_news = pairs.first_seen > max(seen.now - _NEWS_FOR, seen.tuning.warmup)
        odds = odds + seen.context.of_pairs(pairs.pairs)
        is_news &= odds >= log_odds(np.array(_LEAST_CHANCE))
        is_news &= seen.counted.now - joined > _NEWS_FOR
    rows = np.flatnonzero(is_news)
    rows = rows[np.argsort(-odds[rows], kind="stable")][:most]
    return {
        row: odds.item(row)
        for row in rows.tolist()
        if not seen.feedback.silences(pair_ends(pairs.pairs.item(row)))
    }


def parents_of(
    pairs: PairAlerts, incidents: Sequence[Incident], by_signal: Mapping[str, Detector], now: int
) -> dict[int, Incident]:
    """For each pair alert that is part of an incident, the newest such incident."""
    incidents = [
        each
        for each in reversed(incidents)
        if each.priority and each.row.subject != "link"
        if each.ended is None or now - each.ended <= 2 * RECENT
    ]
    involved = np.unique([node for each in incidents for node in each.nodes])
    low, high = pair_ends(pairs.pairs)
    found: dict[int, Incident] = {}
    for row in np.flatnonzero(among(low, involved) | among(high, involved)).tolist():
        pair, first_seen = (low.item(row), high.item(row)), pairs.first_seen.item(row)
        for each in incidents:
            if by_signal[each.signal].explains(each, pair, first_seen):
                found[row] = each
                break
    return found
