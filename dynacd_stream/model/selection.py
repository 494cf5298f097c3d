"""Choose the number of communities by cross-validation."""

from collections.abc import Callable, Sequence
from functools import partial
from operator import add
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints, Mask, among, distinct, scrambled
from dynacd_stream.core.keys import pair_ends, pair_keys
from dynacd_stream.model.em import Method
from dynacd_stream.model.history import History, degrees
from dynacd_stream.model.native import keys
from dynacd_stream.model.native.compiler import kernel
from dynacd_stream.model.parameters import Parameters
from dynacd_stream.model.rates import exposure, summed
from dynacd_stream.model.shards import Shards, gathered
from dynacd_stream.model.spectrum import Spectrum, SummedGraph
from dynacd_stream.model.starts import fit_cold

# Time and memory grow with K, and detection hardly gains beyond 16, so more takes a clear case.
CANDIDATES = (2, 4, 8, 16)
_SPECTRAL_CANDIDATES = (2, 4, 8, 12, 16, 24, 32, 48, 64, 96, 128)
_CLEAR_GAIN, _SLIGHT_GAIN = 0.02, 0.003
# Nodes times communities: about 8 GB.
_MOST_MEMBERSHIPS = 32_000_000
FOLDS = 5
# Where further folds would change the winner, there is little between the candidates.
_FOLDS_TO_CHOOSE = 3
_MOST_APPEARANCES = 100_000
_SILENT_SAMPLE, _FEWEST_HIDDEN = 20_000, 100
_FEW_HIDDEN = 0.02
_QUICK = Method(max_iter=14, tolerance=1e-4, momentum=True)


class Trial(NamedTuple):
    """How well one K ranks held-out linked pairs above silent ones, over the folds."""

    n_communities: int
    auc: float
    standard_error: float


class Choice(NamedTuple):
    """A spectrum of nearly all pairs, if one was worked out, saves the cold fit its own."""

    k: int
    spectrum: Spectrum | None = None


def choose_k(
    history: Shards, *, full: bool = False, seed: int = 0, on_fit: Callable[[], None] | None = None
) -> Choice:
    """EM is tried on the busiest nodes, and the whole graph's spectrum may then ask for more.

    Among nodes that are all alike, any sample is too sparse to show the communities.
    """
    core = _core(history)
    trials = cross_validate(core, full=full, seed=seed, on_fit=on_fit, most=_FOLDS_TO_CHOOSE)
    k = best_trial(trials).n_communities
    if core.n_pairs == history.n_pairs and k < CANDIDATES[-1]:
        return Choice(k)
    return k_by_spectrum(history, k, seed=seed, on_fit=on_fit)


def k_by_spectrum(
    history: Shards, k: int, *, seed: int = 0, on_fit: Callable[[], None] | None = None
) -> Choice:
    """k, or more if more singular vectors clearly rank hidden pairs better."""
    random = np.random.default_rng(seed)
    most = max(_MOST_MEMBERSHIPS // max(history.n_nodes, 1), CANDIDATES[-1])
    sizes = [each for each in _SPECTRAL_CANDIDATES if k < each <= min(most, history.n_nodes / 4)]
    silent, count = _silent_pairs(history, random), min(history.n_pairs // FOLDS, _SILENT_SAMPLE)
    if not (sizes and len(silent) and count >= _FEWEST_HIDDEN):
        return Choice(k)
    is_hidden = partial(_is_drawn, count / history.n_pairs, int(random.integers(2**62)))
    hidden = gathered(history, is_hidden).pairs
    graph = SummedGraph(history.derive(partial(_without, hidden)))
    width = next((each for each in sizes if each > CANDIDATES[-1]), sizes[-1])
    while True:
        spectrum = graph.spectrum(width, random)
        linked, unlinked = (_rebuilt(spectrum, pairs) for pairs in (hidden, silent))
        aucs = {n: auc(linked[:, n - 1], unlinked[:, n - 1]) for n in (k, *sizes) if n <= width}
        best = min(n for n in aucs if aucs[n] >= max(aucs.values()) - _SLIGHT_GAIN)
        if on_fit:
            on_fit()
        best = k if aucs[best] < aucs[k] + _CLEAR_GAIN else best
        if best < width or width == sizes[-1]:
            return Choice(best, spectrum if count < _FEW_HIDDEN * history.n_pairs else None)
        width = next((each for each in sizes if each >= 2 * width), sizes[-1])


def cross_validate(
    history: History,
    candidates: Sequence[int] = CANDIDATES,
    *,
    full: bool = False,
    seed: int = 0,
    on_fit: Callable[[], None] | None = None,
    most: int = FOLDS,
) -> list[Trial]:
    """Hide a fifth of the linked pairs at a time, at `most` so many times."""
    random = np.random.default_rng(seed)
    silent = _silent_pairs(history, random)
    if len(history.pairs) < FOLDS or not len(silent):
        return [Trial(k, 0.5, 0.0) for k in candidates]
    folds = random.permutation(len(history.pairs)) % FOLDS
    aucs = np.empty((len(candidates), min(n_folds(history), most)))
    for fold in range(aucs.shape[1]):
        training, hidden = history.take(np.flatnonzero(folds != fold)), history.pairs[folds == fold]
        spectrum = SummedGraph(training).spectrum(max(candidates), random)
        for row, k in enumerate(candidates):
            fitted = fit_cold(
                training, k, _QUICK, full=full, seed=seed, spectrum=spectrum
            ).parameters
            aucs[row, fold] = auc(_exposures(fitted, hidden), _exposures(fitted, silent))
            if on_fit:
                on_fit()
    errors = aucs.std(axis=1, ddof=1) / np.sqrt(aucs.shape[1])
    return list(map(Trial, candidates, aucs.mean(axis=1).tolist(), errors.tolist()))


def n_folds(history: History) -> int:
    """With many pairs, two of the folds are enough."""
    return FOLDS if len(history.pairs) < _SILENT_SAMPLE else 2


def best_trial(trials: Sequence[Trial]) -> Trial:
    return max(trials, key=lambda trial: (trial.auc, -trial.n_communities))


def auc(positives: Floats, negatives: Floats) -> float:
    """The chance that a positive outranks a negative; ties count half."""
    ordered, positives = np.sort(negatives), np.sort(positives)
    below = np.searchsorted(ordered, positives) + np.searchsorted(ordered, positives, side="right")
    return float(below.mean() / (2 * len(ordered)))


def _silent_pairs(history: Shards, random: np.random.Generator) -> Ints:
    size = min(_SILENT_SAMPLE, 2 * history.n_pairs + 1000)
    first, second = random.integers(max(history.n_nodes, 1), size=(2, size))
    pairs = pair_keys(first, second)[first != second]
    return np.asarray(pairs[~among(pairs, history.lookup(distinct(pairs)).pairs)])


def _is_drawn(share: float, salt: int, history: History) -> Mask:
    """By a hash of each pair, so that the sample does not depend on the shards."""
    return scrambled(history.pairs ^ salt) < share


def _without(pairs: Ints, history: History) -> History:
    return history.where(~among(history.pairs, pairs))


def _rebuilt(spectrum: Spectrum, pairs: Ints) -> Floats:
    """Each pair's entries in the graph, as the first one, two, ... vectors give them."""
    out = np.empty((len(pairs), len(spectrum.strengths)))
    _running_products(
        spectrum.left, spectrum.strengths, spectrum.right, *spectrum.scales, pairs, out
    )
    return out


@kernel
def _running_products(
    left: Floats,
    strengths: Floats,
    right: Floats,
    sending: Floats,
    receiving: Floats,
    pairs: Ints,
    out: Floats,
) -> None:
    for p in range(len(pairs)):
        (i, j), total = keys.pair_ends(pairs[p]), 0.0
        there, back = sending[i] * receiving[j], sending[j] * receiving[i]
        for k in range(len(strengths)):
            total += (
                there * left[i, k] * right[j, k] + back * left[j, k] * right[i, k]
            ) * strengths[k]
            out[p, k] = total


def _exposures(parameters: Parameters, pairs: Ints) -> Floats:
    out = np.empty(len(pairs))
    _find_exposures(parameters.u, parameters.v, summed(parameters.b), pairs, out)
    return out


@kernel
def _find_exposures(u: Floats, v: Floats, summed_b: Floats, pairs: Ints, out: Floats) -> None:
    for p in range(len(pairs)):
        low, high = keys.pair_ends(pairs[p])
        out[p] = exposure(u, v, summed_b, low, high, True)


def _core(history: Shards) -> History:
    """The pairs among the busiest nodes."""
    if history.n_spells <= _MOST_APPEARANCES:
        return gathered(history)
    rank = np.argsort(np.argsort(-history.reduce(degrees, add), kind="stable"))
    appearances = np.cumsum(history.reduce(partial(_appearances_by_rank, rank), add))
    size = int(np.searchsorted(appearances, _MOST_APPEARANCES)) + 1
    core = gathered(history, partial(_is_among, rank < size))
    return core.renumber(np.cumsum(rank < size) - 1, size)


def _appearances_by_rank(rank: Ints, history: History) -> Floats:
    """A pair counts at the rank of its quieter node."""
    low, high = pair_ends(history.pairs)
    needs = np.maximum(rank[low], rank[high])
    return np.bincount(needs, np.diff(history.offsets), len(rank)).astype(float)


def _is_among(nodes: Mask, history: History) -> Mask:
    low, high = pair_ends(history.pairs)
    return np.asarray(nodes[low] & nodes[high])
