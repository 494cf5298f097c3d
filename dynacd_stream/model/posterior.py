"""Q, the posterior probability that a pair is anomalous, for a block of pairs."""

from dynacd_stream.core.arrays import Floats, Ints
from dynacd_stream.model.history import A0, N01, N10, N11, History
from dynacd_stream.model.native import keys
from dynacd_stream.model.native.blocks import Scratch
from dynacd_stream.model.native.compiler import inlined
from dynacd_stream.model.native.elementary import log
from dynacd_stream.model.native.simd import prefetch
from dynacd_stream.model.parameters import TINY, LogTerms
from dynacd_stream.model.rates import exposure, rate


@inlined
def find_exposures(block: History, u: Floats, v: Floats, summed_b: Floats, out: Floats) -> None:
    for p in range(len(block.pairs)):
        low, high = keys.pair_ends(block.pairs[p])
        out[p] = exposure(u, v, summed_b, low, high, block.directed)


@inlined
def find_rates(
    block: History,
    u: Floats,
    v: Floats,
    b: Floats,
    scratch: Scratch,
    sent: Floats,
    received: Floats,
) -> None:
    """The rate of each appearance. Its rows of `sent` and `received` are prefetched."""
    for spell in range(len(block.start)):
        i, j = scratch.senders[spell], scratch.receivers[spell]
        prefetch(sent, i)
        prefetch(received, j)
        scratch.rates[spell] = max(rate(u, i, b, block.start[spell], v, j), TINY)


@inlined
def find_likelihoods(block: History, terms: LogTerms, scratch: Scratch) -> None:
    """S31, S32: each pair's log-likelihood in both classes, from its exposure and its rates."""
    regular, counts = scratch.regular, block.counts
    for p in range(len(block.pairs)):
        n10, n11 = counts[p, N10], counts[p, N11]
        lasting = n10 * terms.log_beta + n11 * terms.log_not_beta
        regular[p] = terms.regular + lasting - scratch.expected[p]
        appearing = counts[p, A0] * terms.log_pi + counts[p, N01] * terms.log_g
        lasting = n10 * terms.log_phi + n11 * terms.log_not_phi
        scratch.anomalous[p] = terms.anomalous + appearing + lasting
    for spell in range(len(block.start)):
        scratch.log_rates[spell] = log(scratch.rates[spell])
    for spell in range(len(block.start)):
        regular[scratch.owners[spell]] += scratch.log_rates[spell]


@inlined
def fetch_members(pairs: Ints, p: int, u: Floats, v: Floats) -> None:
    """Lower ends come in order, so only the higher one has to be asked for."""
    _, high = keys.pair_ends(pairs[min(p, len(pairs) - 1)])
    prefetch(u, high)
    prefetch(v, high)
