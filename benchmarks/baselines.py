"""Two simple detectors to compare with. Each yields (score, snapshot's label, nodes)."""

from collections import Counter

import numpy as np

WARMUP, RECENT, DECAY = 3, 12, 0.5


def degree_z_scores(dumps):
    """Each node's partners against its last twelve snapshots, in either direction."""
    degrees = [Counter(n for pair in set(map(frozenset, e)) for n in pair) for e in dumps.values()]
    for t, label in list(enumerate(dumps))[WARMUP:]:
        past = degrees[max(t - RECENT, 0) : t]
        for node in sorted(set(degrees[t]).union(*past)):
            usual = [each[node] for each in past]
            yield abs(degrees[t][node] - np.mean(usual)) / (np.std(usual) + 1), label, {node}


def midas_r(dumps):
    """MIDAS-R (Bhatia et al., 2020), with exact counts in place of its sketches.

    An edge, a source and a target each get a chi-squared score of their recent weight, which
    halves at each snapshot, against their mean weight.
    """
    total, recent = Counter(), Counter()
    for t, (label, edges) in enumerate(dumps.items(), 1):
        today = Counter()
        for (source, target), weight in edges.items():
            today.update(dict.fromkeys([(source, target), (source, None), (None, target)], weight))
        recent = Counter({key: DECAY * value for key, value in recent.items()})
        recent.update(today)
        total.update(today)
        for key in today if t > WARMUP else ():
            score = (recent[key] - total[key] / t) ** 2 * t**2 / (max(total[key], 1) * (t - 1))
            yield score, label, set(key) - {None}


def best(scored, count):
    """So many alerts, as (label, nodes), with the threshold chosen in hindsight."""
    ranked = sorted(scored, key=lambda each: -each[0])
    return list(dict.fromkeys((label, frozenset(nodes)) for _, label, nodes in ranked))[:count]
