"""Pair alerts under their users' names, with their reasons in words."""

from collections.abc import Iterator

import numpy as np

from dynacd_stream.core.arrays import Ints
from dynacd_stream.core.node_labels import NO_TABLE, LabelTable
from dynacd_stream.detection import rule
from dynacd_stream.engine.pairs import Step
from dynacd_stream.explanation.fitted import FittedNetwork
from dynacd_stream.explanation.incidents import Notice
from dynacd_stream.explanation.reasons import find, reason
from dynacd_stream.settings import Tuning


def pair_notices(
    network: FittedNetwork,
    step: Step,
    rows: Ints,
    tuning: Tuning,
    label: str,
    table: LabelTable = NO_TABLE,
) -> Iterator[Notice]:
    """For these rows of the step's pairs."""
    scores, pairs = step.scores.take(rows), step.history.pairs[rows]
    by_q, by_misfit = rule.grounds(scores, step.state.progress.routine, tuning)
    ranks = rule.alert_scores(np.maximum(by_q, by_misfit), tuning)
    [newest] = network.weights_of(pairs, 1) or [None]
    weights = newest.of_pairs(pairs) if newest else np.full(len(pairs), np.nan)
    for place, facts in enumerate(find(network, pairs, scores)):
        yield Notice(
            kind="q" if by_q[place] >= by_misfit[place] else "misfit",
            signal=None,
            source=network.names[facts.source],
            target=network.names[facts.target],
            snapshot=label,
            score=ranks.item(place),
            priority="high" if rows.item(place) in step.high else "low",
            reason=" ".join(
                filter(None, [reason(network, facts, table), step.lessons.get(rows.item(place))])
            ),
            partners=(),
            weight=None if np.isnan(weights[place]) else weights.item(place),
        )
