"""The compiled loops of EM. Each works on a stretch of pairs or nodes, so shards run apart."""

import math

from dynacd_stream.core.arrays import Floats, Ints
from dynacd_stream.model.history import A0, N01, N10, N11, History
from dynacd_stream.model.native import keys
from dynacd_stream.model.native.blocks import BLOCK, Scratch, open_block
from dynacd_stream.model.native.compiler import inlined, kernel
from dynacd_stream.model.native.elementary import exp, log
from dynacd_stream.model.native.simd import add_product, sum_product
from dynacd_stream.model.parameters import TINY, LogTerms
from dynacd_stream.model.posterior import (
    fetch_members,
    find_exposures,
    find_likelihoods,
    find_rates,
)

# Positions in a shard's totals. The first four are the counts weighted by Q.
ANOMALOUS_PAIRS, REGULAR_N10, REGULAR_N11, EXPOSURE, LOG_LIKELIHOOD, N_TOTALS = range(4, 10)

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
    scratch: Scratch,
) -> None:
    """The E-step: each pair's Q, and its appearances shared out among the communities."""
    for at in range(first, end, BLOCK):
        block = open_block(history, at, end, scratch)
        find_rates(block, u, v, b, scratch, u_shares, v_shares)
        own_q = q[at : at + len(block.pairs)]
        if terms.anomalous > -math.inf:
            find_exposures(block, u, v, summed_b, scratch.expected)
            find_likelihoods(block, terms, scratch)
            _weigh_pairs(block, scratch, own_q, totals)
        else:
            _weigh_regular_pairs(block, terms, scratch, own_q, totals)
        for p in range(len(own_q)):
            fetch_members(history.pairs, at + BLOCK + p, u, v)

        for spell in range(len(block.start)):
            weight = scratch.regular[scratch.owners[spell]] / scratch.rates[spell]
            i, t, j = scratch.senders[spell], block.start[spell], scratch.receivers[spell]
            _share(weight, u, i, b, t, v, j, u_shares, b_shares, v_shares)


@inlined
def _weigh_pairs(block: History, scratch: Scratch, q: Floats, totals: Floats) -> None:
    """S30: Q, by way of the odds of the less likely class. `regular` becomes 1 - Q."""
    for p in range(len(q)):
        q[p] = exp(-abs(scratch.anomalous[p] - scratch.regular[p]))
    a0 = n01 = n10 = n11 = pairs = vanished = stayed = expected = likeliest = 0.0
    counts, normaliser = block.counts, 1.0
    for p in range(len(q)):
        anomalous, regular, lesser = scratch.anomalous[p], scratch.regular[p], q[p]
        likelier = 1 / (1 + lesser)
        q[p] = anomaly = likelier if anomalous > regular else likelier * lesser
        scratch.regular[p] = regularity = likelier * lesser if anomalous > regular else likelier
        a0, n01 = a0 + anomaly * counts[p, A0], n01 + anomaly * counts[p, N01]
        n10, n11 = n10 + anomaly * counts[p, N10], n11 + anomaly * counts[p, N11]
        vanished += regularity * counts[p, N10]
        stayed += regularity * counts[p, N11]
        pairs += anomaly
        expected += scratch.expected[p]
        likeliest += anomalous if anomalous > regular else regular
        normaliser *= 1 + lesser
    sums = a0, n01, n10, n11, pairs, vanished, stayed, expected, likeliest + math.log(normaliser)
    for place, each in enumerate(sums):
        totals[place] += each


@inlined
def _weigh_regular_pairs(
    block: History, terms: LogTerms, scratch: Scratch, q: Floats, totals: Floats
) -> None:
    """The same without an anomaly class. The exposures are all counted with the silent pairs."""
    vanished, stayed, log_rates = 0, 0, 0.0
    for p in range(len(q)):
        q[p], scratch.regular[p] = 0.0, 1.0
        vanished, stayed = vanished + block.counts[p, N10], stayed + block.counts[p, N11]
    for spell in range(len(block.start)):
        log_rates += log(scratch.rates[spell])
    totals[REGULAR_N10] += vanished
    totals[REGULAR_N11] += stayed
    lasting = vanished * terms.log_beta + stayed * terms.log_not_beta
    totals[LOG_LIKELIHOOD] += len(q) * terms.regular + lasting + log_rates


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
    """S15: add one appearance's (1 - Q)·ρ to the numerators of u, v and w."""
    if b.ndim == 2:
        add_product((u_shares[i], v_shares[j], b_shares[t]), weight, (u[i], b[t], v[j]))
    else:
        for k in range(u.shape[1]):
            sent, received = weight * u[i, k], (b[t, k], v[j])
            u_shares[i, k] += sent * sum_product(received)
            add_product((v_shares[j], b_shares[t, k]), sent, received)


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
            fetch_members(pairs, ahead, members, out)
        (i, j), weight = keys.pair_ends(pairs[p]), silent_q - q[p]
        if abs(weight) > least:
            add_product((out[i],), weight, (members[j],))
            add_product((out[j],), weight, (members[i],))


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
    """Σ_j (1 - Q_ij)·members_j in S19 to S21: as if no pair were linked, plus corrections."""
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
    """S19 or S20, the update of u or v. `shares` holds the numerators."""
    for i in range(first, end):
        for k in range(out.shape[1]):
            out[i, k] = prior
        _collect(shares, i, out)
        for k in range(out.shape[1]):
            if summed_b.ndim == 2:
                denominator = summed_b[0, k] * partners[i, k]
            else:
                denominator = sum_product((summed_b[0, k], partners[i]))
            if damped:
                # Undirected, both ends of an edge move at once. Bounding their product by its
                # squares keeps EM monotone, and leaves a quadratic with the same fixed point.
                curvature = 4 * denominator * out[i, k] / max(old[i, k], _NEGLIGIBLE)
                divisor = (prior + math.sqrt(prior * prior + curvature)) / 2
            else:
                divisor = denominator + prior
            updated = out[i, k] / divisor if divisor > _NEGLIGIBLE else 0.0
            out[i, k] = updated if updated > _NEGLIGIBLE else 0.0


@kernel
def extrapolate(new: Floats, first: Floats, second: Floats, momentum: float, out: Floats) -> None:
    """new · (new / first · new / second)^momentum, with each ratio held between a half and 2."""
    for n in range(len(out)):
        over_first = min(max(new[n] / (first[n] + TINY), 0.5), 2.0)
        out[n] = log(over_first * min(max(new[n] / (second[n] + TINY), 0.5), 2.0))
    for n in range(len(out)):
        out[n] = new[n] * exp(momentum * out[n])


@kernel
def membership_log_prior(members: Floats) -> float:
    """Σ (log m - m), which the membership prior weighs."""
    total = 0.0
    for n in range(len(members)):
        total += log(members[n]) - members[n]
    return total


@inlined
def _collect(shards: Floats, i: int, out: Floats) -> None:
    """Move row i of every shard into `out`, leaving zeros ready for the next sweep."""
    for shard in range(len(shards)):
        row = shards[shard, i]
        add_product((out[i],), 1.0, (row,))
        for k in range(len(row)):
            row[k] = 0.0
