"""The alert rule: which score a pair is judged by, and when it may alert again."""

from collections.abc import Callable

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints, Mask
from dynacd_stream.core.keys import pair_ends
from dynacd_stream.detection.scores import Scores
from dynacd_stream.settings import Tuning

# Up to this many flagged pairs can be read one by one, so they never count as routine.
_FEWEST_FOR_A_ROUTINE = 20
# While Q flags the routine, it still counts for a link with these `course_odds` or more, such as
# one that lasts where links never do.
_RARE_COURSE = 20
# A pair re-arms below this share of the threshold, so that hovering around it alerts only once.
_REARM_BELOW = 0.2
# A pair whose log-odds are so far over the threshold scores halfway to the most that a pair can.
_HALFWAY_ODDS = 10


def routine(q_of_linked: Floats, tuning: Tuning) -> tuple[float, bool]:
    """The share of linked pairs that Q flags, and whether that makes Q this network's routine.

    The anomaly class learns whatever fits the communities worst. In e-mail that is the colleagues
    who write every week, and nobody wants to hear of them.
    """
    flagged = int((q_of_linked >= tuning.threshold).sum())
    share = flagged / max(len(q_of_linked), 1)
    return (
        share,
        share > tuning.routine_share and flagged > _FEWEST_FOR_A_ROUTINE and not tuning.is_plain,
    )


def grounds(scores: Scores, is_routine: bool, tuning: Tuning) -> tuple[Floats, Floats]:
    """Q and misfit, each set to 0 where it may not alert."""
    return grounds_under(is_routine, tuning)(scores)


def grounds_under(is_routine: bool, tuning: Tuning) -> Callable[[Scores], tuple[Floats, Floats]]:
    """The same, for many calls. One row of floats will do too.

    Two hubs are expected to link afresh all the time, so Q flags them for keeping one steady link:
    too few appearances are no reason to alert. And nothing is known yet of a newcomer.
    """
    if tuning.is_plain:
        return lambda scores: (scores.q, 0 * scores.misfit)
    q_counts, misfit_counts = tuning.allows("q"), tuning.allows("misfit")
    least_course = _RARE_COURSE if is_routine else 0
    return lambda scores: (
        scores.q
        * q_counts
        * (scores.course_odds >= least_course)
        * (scores.surplus > 0)
        * (scores.seniority >= 0),
        scores.misfit * misfit_counts * (scores.seniority > 0),
    )


def log_odds(chances: Floats) -> Floats:
    return np.asarray(np.log(chances.clip(1e-300)) - np.log(np.maximum(1 - chances, 1e-16)))


def alert_scores(chances: Floats, tuning: Tuning) -> Floats:
    """Pairs' Q or misfit on the signals' scale, where a half is the cutoff.

    However certain it is, one odd link scores less than an incident of twice its cutoff.
    """
    if not tuning.allows_signals:
        return chances
    excess = (log_odds(chances) - log_odds(np.array(tuning.threshold))).clip(0)
    strength = 1 + excess / (excess + _HALFWAY_ODDS)
    return np.asarray(strength / (1 + strength))


def is_over(scores: Scores, is_routine: bool, tuning: Tuning) -> Mask:
    """Few of many millions come near the threshold, so only those are looked at closely."""
    over = (scores.q >= tuning.threshold) | (scores.misfit >= tuning.threshold)
    near = np.flatnonzero(over)
    over[near] = np.maximum(*grounds(scores.take(near), is_routine, tuning)) >= tuning.threshold
    return over


def why_not(scores: Scores, is_routine: bool, tuning: Tuning) -> tuple[str | None, str | None]:
    """For one row: what keeps Q from alerting, and what keeps misfit, if anything."""
    by_q, by_misfit = grounds(scores._replace(q=np.ones(1), misfit=np.ones(1)), is_routine, tuning)
    first_link, left_out = "this was a node's first link", "alert_on or alert_off leaves it out"
    of_q = first_link if scores.seniority < 0 else "more links are expected, not fewer"
    of_q = "Q flags this network's routine" if is_routine else of_q
    return (
        None if by_q else of_q if tuning.allows("q") else left_out,
        None if by_misfit else first_link if tuning.allows("misfit") else left_out,
    )


def has_lost_a_node(pairs: Ints, linked: Ints) -> Mask:
    """A pair that vanishes with one of its nodes tells nothing about the pair."""
    low, high = pair_ends(pairs)
    ends = np.concatenate(pair_ends(linked))
    active = np.zeros(max(high.max(initial=0), ends.max(initial=0)) + 1, bool)
    active[ends] = True
    return ~(active[low] & active[high])


def calmed(scores: Scores, tuning: Tuning) -> Mask:
    """Whether both scores have fallen far enough for the pair to alert again."""
    highest = scores.q if tuning.is_plain else np.maximum(scores.q, scores.misfit)
    return highest < _REARM_BELOW * tuning.threshold
