"""The compiled loops of EM. Each works on a stretch of pairs or nodes, so shards run apart."""

import math

from dynacd_stream.core.arrays import Floats, Ints, Shorts
from dynacd_stream.model.history import A0, N01, N10, N11, History
from dynacd_stream.model.native import keys
from dynacd_stream.model.native.compiler import inlined, kernel
from dynacd_stream.model.native.simd import add_product, prefetch, sum_product
from dynacd_stream.model.parameters import TINY, LogTerms
from dynacd_stream.model.posterior import anomalous_log_likelihood, regular_log_likelihood
from dynacd_stream.model.rates import exposure, rate

# Positions in a shard's totals. The first four are the counts weighted by Q.
ANOMALOUS_PAIRS, REGULAR_N10, REGULAR_N11, EXPOSURE, LOG_LIKELIHOOD, N_TOTALS = range(4, 10)

BLOCK = 32
# Without priors, memberships sink through the denormal numbers, which processors crawl over.
_NEGLIGIBLE = 1e-80


@kernel
def expect_pairs(
    history: History,
    first: int,
    end: int,
    u: Floats,
    v: Floats,
    b: Floats,
    summed_b: Floats,
    terms: LogTerms,
    q: Floats,
    u_shares: Floats,
    v_shares: Floats,
    b_shares: Floats,
    totals: Floats,
    rates: Floats,
) -> None:
    """The E-step: each pair's Q, and its appearances shared out among the communities.

    A block of pairs goes through three short loops, whose steps the processor can overlap; in one
    long loop each pair would wait for its own logarithms. `rates` is scratch for one block.
    """
    pairs, offsets = history.pairs, history.offsets
    for block in range(first, end, BLOCK):
        block_end, base = min(block + BLOCK, end), offsets[block]

        for p in range(block, block_end):
            low, high = keys.pair_ends(pairs[p])
            prefetch(u_shares[high])
            prefetch(v_shares[high])
            q[p] = exposure(u, v, summed_b, low, high, history.directed)
            for spell in range(offsets[p], offsets[p + 1]):
                i, j = (high, low) if history.backward[spell] else (low, high)
                rates[spell - base] = max(rate(u, i, b, history.start[spell], v, j), TINY)

        normaliser = 1.0
        for p in range(block, block_end):
            _, coming = keys.pair_ends(pairs[min(p + BLOCK, end - 1)])
            prefetch(u[coming])
            prefetch(v[coming])
            own_rates = rates[offsets[p] - base : offsets[p + 1] - base]
            normaliser *= _weigh_pair(history.counts, p, terms, own_rates, q, totals)
        totals[LOG_LIKELIHOOD] += math.log(normaliser)

        for p in range(block, block_end):
            low, high = keys.pair_ends(pairs[p])
            for spell in range(offsets[p], offsets[p + 1]):
                i, j = (high, low) if history.backward[spell] else (low, high)
                weight, t = rates[spell - base], history.start[spell]
                _share(weight, u, i, b, t, v, j, u_shares, b_shares, v_shares)


@inlined
def _weigh_pair(
    counts: Shorts, p: int, terms: LogTerms, rates: Floats, q: Floats, totals: Floats
) -> float:
    """Turn the exposure waiting in q[p] into Q, and each rate into (1 - Q) / rate.

    Adds the likelier class's log-likelihood, and returns the factor that the other class adds.
    """
    expected, n10, n11, log_rates = q[p], counts[p, N10], counts[p, N11], 0.0
    for spell in range(len(rates)):
        log_rates += math.log(rates[spell])
    regular = regular_log_likelihood(terms, log_rates, expected, n10, n11)
    anomalous = anomalous_log_likelihood(terms, counts[p, A0], counts[p, N01], n10, n11)
    lesser = math.exp(-abs(anomalous - regular))
    likelier = 1 / (1 + lesser)
    q[p] = anomaly = likelier if anomalous > regular else likelier * lesser
    regularity = likelier * lesser if anomalous > regular else likelier
    for spell in range(len(rates)):
        rates[spell] = regularity / rates[spell]

    for column in range(4):
        totals[column] += anomaly * counts[p, column]
    totals[ANOMALOUS_PAIRS] += anomaly
    totals[REGULAR_N10] += regularity * n10
    totals[REGULAR_N11] += regularity * n11
    totals[EXPOSURE] += expected
    totals[LOG_LIKELIHOOD] += max(anomalous, regular)
    return 1 + lesser


@inlined
def _share(
    weight: float,
    u: Floats,
    i: int,
    b: Floats,
    t: int,
    v: Floats,
    j: int,
    u_shares: Floats,
    b_shares: Floats,
    v_shares: Floats,
) -> None:
    if b.ndim == 2:
        factors = u[i], b[t], v[j]
        add_product(u_shares[i], weight, factors)
        add_product(v_shares[j], weight, factors)
        add_product(b_shares[t], weight, factors)
    else:
        for k in range(u.shape[1]):
            sent, received = weight * u[i, k], (b[t, k], v[j])
            u_shares[i, k] += sent * sum_product(received)
            add_product(v_shares[j], sent, received)
            add_product(b_shares[t, k], sent, received)


@kernel
def correct_partners(
    pairs: Ints,
    first: int,
    end: int,
    q: Floats,
    silent_q: float,
    least: float,
    members: Floats,
    out: Floats,
) -> None:
    """Add (Q0 - Q_ij)·members_j to row i, for the observed pairs where that is over `least`."""
    for p in range(first, end):
        ahead = min(p + BLOCK, end - 1)
        if abs(silent_q - q[ahead]) > least:
            _, coming = keys.pair_ends(pairs[ahead])
            prefetch(members[coming])
            prefetch(out[coming])
        (i, j), weight = keys.pair_ends(pairs[p]), silent_q - q[p]
        if abs(weight) > least:
            add_product(out[i], weight, (members[j],))
            add_product(out[j], weight, (members[i],))


@kernel
def sum_partners(
    first: int,
    end: int,
    silent_q: float,
    members: Floats,
    member_sums: Floats,
    corrections: Floats,
    out: Floats,
) -> None:
    """Σ_j (1 - Q_ij)·members_j: as if every pair were silent, plus the shards' corrections."""
    for i in range(first, end):
        for k in range(members.shape[1]):
            out[i, k] = (1 - silent_q) * (member_sums[k] - members[i, k])
        _collect(corrections, i, out)
        for k in range(members.shape[1]):
            out[i, k] = max(out[i, k], 0.0)


@kernel
def update_members(
    first: int,
    end: int,
    shares: Floats,
    partners: Floats,
    summed_b: Floats,
    prior: float,
    old: Floats,
    damped: bool,
    out: Floats,
) -> None:
    """The update of u or v: the appearances credited to a node, over those it could have had."""
    for i in range(first, end):
        for k in range(out.shape[1]):
            out[i, k] = prior
        _collect(shares, i, out)
        for k in range(out.shape[1]):
            if summed_b.ndim == 2:
                chances = summed_b[0, k] * partners[i, k]
            else:
                chances = sum_product((summed_b[0, k], partners[i]))
            if damped:
                # Undirected, both ends of an edge move at once. Bounding their product by its
                # squares keeps EM monotone, and leaves a quadratic with the same fixed point.
                curvature = 4 * chances * out[i, k] / max(old[i, k], _NEGLIGIBLE)
                divisor = (prior + math.sqrt(prior * prior + curvature)) / 2
            else:
                divisor = chances + prior
            updated = out[i, k] / divisor if divisor > _NEGLIGIBLE else 0.0
            out[i, k] = updated if updated > _NEGLIGIBLE else 0.0


@inlined
def _collect(shards: Floats, i: int, out: Floats) -> None:
    """Move row i of every shard into `out`, leaving zeros ready for the next sweep."""
    for shard in range(len(shards)):
        row = shards[shard, i]
        add_product(out[i], 1.0, (row,))
        for k in range(len(row)):
            row[k] = 0.0
