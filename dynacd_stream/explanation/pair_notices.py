"""Pair alerts under their users' names, with their reasons in words."""

from collections.abc import Iterator, Sequence

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints
from dynacd_stream.core.node_labels import NO_TABLE, LabelTable
from dynacd_stream.detection.scores import Scores
from dynacd_stream.explanation.fitted import FittedNetwork
from dynacd_stream.explanation.incidents import Notice
from dynacd_stream.explanation.reasons import find, reason


def pair_notices(
    network: FittedNetwork,
    pairs: Ints,
    scores: Scores,
    grounds: tuple[Floats, Floats],
    is_high: Sequence[bool],
    label: str,
    table: LabelTable = NO_TABLE,
) -> Iterator[Notice]:
    """`grounds` are the pairs' Q and misfit, as far as the alert rule lets each count."""
    by_q, by_misfit = grounds
    [newest] = network.weights_of(pairs, 1) or [None]
    weights = newest.of_pairs(pairs) if newest else np.full(len(pairs), np.nan)
    for place, facts in enumerate(find(network, pairs, scores)):
        yield Notice(
            kind="q" if by_q[place] >= by_misfit[place] else "misfit",
            signal=None,
            source=network.names[facts.source],
            target=network.names[facts.target],
            snapshot=label,
            score=float(max(by_q[place], by_misfit[place])),
            priority="high" if is_high[place] else "low",
            reason=reason(network, facts, table),
            partners=(),
            weight=None if np.isnan(weights[place]) else weights.item(place),
        )
