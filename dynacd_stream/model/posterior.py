"""Q, the posterior probability that a pair is anomalous."""

import math

from dynacd_stream.core.arrays import Floats
from dynacd_stream.model.history import A0, N01, N10, N11, History
from dynacd_stream.model.native.compiler import inlined
from dynacd_stream.model.parameters import TINY, LogTerms
from dynacd_stream.model.rates import rate


@inlined
def anomalous_log_likelihood(terms: LogTerms, a0: int, n01: int, n10: int, n11: int) -> float:
    appearing = a0 * terms.log_pi + n01 * terms.log_g
    return terms.anomalous + appearing + n10 * terms.log_phi + n11 * terms.log_not_phi


@inlined
def regular_log_likelihood(
    terms: LogTerms, log_rates: float, expected: float, n10: int, n11: int
) -> float:
    return terms.regular + log_rates + n10 * terms.log_beta + n11 * terms.log_not_beta - expected


@inlined
def q_of_silent(terms: LogTerms, expected: float) -> float:
    """`expected` is the pair's exposure: the appearances that it would have, if regular."""
    return _sigmoid(terms.anomalous - terms.regular + expected)


@inlined
def q_of_linked(
    history: History,
    p: int,
    ends: tuple[int, int],
    u: Floats,
    v: Floats,
    b: Floats,
    terms: LogTerms,
    expected: float,
) -> float:
    """For the pair at position p of the history."""
    (low, high), counts, log_rates = ends, history.counts[p], 0.0
    for spell in range(history.offsets[p], history.offsets[p + 1]):
        i, j = (high, low) if history.backward[spell] else (low, high)
        log_rates += math.log(max(rate(u, i, b, history.start[spell] + 0, v, j), TINY))
    regular = regular_log_likelihood(terms, log_rates, expected, counts[N10], counts[N11])
    anomalous = anomalous_log_likelihood(terms, counts[A0], counts[N01], counts[N10], counts[N11])
    return _sigmoid(anomalous - regular)


@inlined
def _sigmoid(log_odds: float) -> float:
    return 1 / (1 + math.exp(-log_odds))
