"""The alert rule: which score a pair is judged by, and when it may alert again."""

from typing import TypeVar

import numpy as np

from dynacd_stream.core.arrays import Floats, Mask
from dynacd_stream.detection.scores import Scores
from dynacd_stream.settings import Tuning

Value = TypeVar("Value", float, Floats)

# As few pairs as a person can read through are no routine, however small the network.
_FEWEST_FOR_A_ROUTINE = 20
_REARM_BELOW = 0.2


def routine(q_of_linked: Floats, tuning: Tuning) -> tuple[float, bool]:
    """The share of linked pairs that Q flags, and whether that makes Q this network's routine.

    The anomaly class learns whatever fits the communities worst. In e-mail that is the colleagues
    who write every week, and nobody wants to hear of them.
    """
    flagged = int((q_of_linked >= tuning.threshold).sum())
    share = flagged / max(len(q_of_linked), 1)
    return share, share > tuning.routine_share and flagged > _FEWEST_FOR_A_ROUTINE


def grounds(
    q: Value, misfit: Value, surplus: Value, established: Value, is_routine: bool
) -> tuple[Value, Value]:
    """Q and misfit, each set to 0 where it may not alert.

    Two hubs are expected to link afresh all the time, so Q flags them for keeping one steady link:
    too few appearances are no reason to alert. And a newcomer's links cannot misfit.
    """
    return q * (surplus > 0) * (not is_routine), misfit * established


def grounds_of(scores: Scores, is_routine: bool) -> tuple[Floats, Floats]:
    return grounds(scores.q, scores.misfit, scores.surplus, scores.established, is_routine)


def calmed(scores: Scores, tuning: Tuning) -> Mask:
    """Both scores are well below the threshold, so that hovering around it alerts only once."""
    return np.maximum(scores.q, scores.misfit) < _REARM_BELOW * tuning.threshold
