"""Choose the number of communities by cross-validation."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints, among
from dynacd_stream.core.keys import pair_ends, pair_keys
from dynacd_stream.model.em import Method
from dynacd_stream.model.history import History
from dynacd_stream.model.parameters import Parameters
from dynacd_stream.model.starts import fit_cold

# The monitor stops at 16: time and memory grow with K, and detection hardly gains beyond it.
CANDIDATES = (2, 4, 8, 16)
FOLDS = 5
_MOST_APPEARANCES = 100_000
_SILENT_SAMPLE = 20_000
_QUICK = Method(max_iter=40, tolerance=1e-4)


class Trial(NamedTuple):
    """How well one K ranks held-out linked pairs above silent ones, over the folds."""

    n_communities: int
    auc: float
    standard_error: float


def cross_validate(
    history: History,
    candidates: Sequence[int] = CANDIDATES,
    *,
    full: bool = False,
    seed: int = 0,
    on_fit: Callable[[], None] | None = None,
) -> list[Trial]:
    """Hide a fifth of the linked pairs at a time. A big network is judged on its busiest nodes."""
    history, random = _core(history), np.random.default_rng(seed)
    first, second = random.integers(max(history.n_nodes, 1), size=(2, _SILENT_SAMPLE))
    silent = pair_keys(first, second)[first != second]
    silent = silent[~among(silent, history.pairs)]
    if len(history.pairs) < FOLDS or not len(silent):
        return [Trial(k, 0.5, 0.0) for k in candidates]
    folds = random.permutation(len(history.pairs)) % FOLDS
    aucs = np.empty((len(candidates), FOLDS))
    for fold in range(FOLDS):
        training, hidden = history.take(np.flatnonzero(folds != fold)), history.pairs[folds == fold]
        for row, k in enumerate(candidates):
            fitted = fit_cold(training, k, _QUICK, full=full, seed=seed).parameters
            aucs[row, fold] = auc(_exposures(fitted, hidden), _exposures(fitted, silent))
            if on_fit:
                on_fit()
    errors = aucs.std(axis=1, ddof=1) / np.sqrt(FOLDS)
    return list(map(Trial, candidates, aucs.mean(axis=1).tolist(), errors.tolist()))


def best_trial(trials: Sequence[Trial]) -> Trial:
    return max(trials, key=lambda trial: (trial.auc, -trial.n_communities))


def auc(positives: Floats, negatives: Floats) -> float:
    """The chance that a positive outranks a negative; ties count half."""
    ordered = np.sort(negatives)
    below = np.searchsorted(ordered, positives) + np.searchsorted(ordered, positives, side="right")
    return float(below.mean() / (2 * len(ordered)))


def _exposures(parameters: Parameters, pairs: Ints) -> Floats:
    (low, high), summed_b = pair_ends(pairs), parameters.b.sum(axis=0)
    sent = parameters.u @ summed_b if summed_b.ndim == 2 else parameters.u * summed_b
    there, back = (
        np.einsum("pk,pk->p", sent[i], parameters.v[j]) for i, j in [(low, high), (high, low)]
    )
    return np.asarray(there + back)


def _core(history: History) -> History:
    """The pairs among the busiest nodes. A random sample would be too sparse to show structure."""
    if len(history.start) <= _MOST_APPEARANCES:
        return history
    low, high = pair_ends(history.pairs)
    degrees = np.bincount(np.concatenate([low, high]), minlength=history.n_nodes)
    rank = np.argsort(np.argsort(-degrees, kind="stable"))
    needs = np.maximum(rank[low], rank[high])
    appearances = np.cumsum(np.bincount(needs, np.diff(history.offsets)))
    size = int(np.searchsorted(appearances, _MOST_APPEARANCES)) + 1
    return history.take(np.flatnonzero(needs < size)).renumber(np.cumsum(rank < size) - 1, size)
