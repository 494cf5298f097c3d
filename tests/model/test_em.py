import numpy as np
import pytest

from dynacd_stream.core.keys import pair_keys
from dynacd_stream.detection.leave_one_out import fit_leave_one_out
from dynacd_stream.detection.scores import Scorer
from dynacd_stream.model.em import Method, run_em
from dynacd_stream.model.parameters import NO_PRIORS, Fixed, Priors
from dynacd_stream.model.selection import auc, best_trial, cross_validate
from dynacd_stream.model.starts import carry_over, fit_cold
from tests.model.helpers import (
    generated_history,
    history_of,
    parameters_of,
    random_adjacency,
    random_theta,
)

pytestmark = pytest.mark.filterwarnings("error")

shapes = pytest.mark.parametrize("full", [False, True], ids=["diagonal", "full"])
directions = pytest.mark.parametrize("directed", [True, False], ids=["directed", "undirected"])
with_and_without_priors = pytest.mark.parametrize(
    "priors", [NO_PRIORS, Priors()], ids=["paper", "priors"]
)


@shapes
@directions
@with_and_without_priors
@pytest.mark.parametrize(
    "fixed",
    [{}, {"mu": 0.0}, {"mu": 0.1}, {"pi": 0.4}, {"phi": 0.7}, {"ell": 0.1}, {"phi": 0.6, "ell": 1}],
    ids=str,
)
def test_the_objective_never_falls(full, directed, priors, fixed):
    history = generated_history(n_nodes=60, n_communities=3, n_steps=5, directed=directed)
    start = parameters_of(random_theta(60, 3, 6, full=full, directed=directed))
    fit = run_em(history, start, Method(60, 0.0, priors, Fixed(**fixed)))
    assert np.diff(fit.trace).min() > -1e-8
    assert fit.trace[-1] > fit.trace[0] + 100
    for name, value in fixed.items():
        assert getattr(fit.parameters, name) == pytest.approx(value)


def only(*edges, size=2, n_snapshots=3):
    A = np.zeros((n_snapshots, size, size), bool)
    for edge in edges:
        A[edge] = True
    return A


ODD_NETWORKS = {
    "no nodes": only(size=0),
    "no edges": only(size=4),
    "one edge, one snapshot": only((0, 0, 1), n_snapshots=1),
    "one edge, once": only((1, 0, 1)),
    "one edge, last": only((2, 0, 1), size=5),
    "one edge, always": only((slice(None), 0, 1)),
    "unchanging": np.repeat(random_adjacency(12, 1, density=0.3), 6, axis=0),
    "complete": np.repeat(~np.eye(6, dtype=bool)[None], 4, axis=0),
    "blinking": np.array([~np.eye(6, dtype=bool) & bool(t % 2) for t in range(6)]),
    "500 snapshots": random_adjacency(10, 500, density=0.1),
}


@shapes
@directions
@with_and_without_priors
@pytest.mark.parametrize("name", ODD_NETWORKS)
@pytest.mark.parametrize("k", [1, 13])
def test_odd_networks_fit_and_score_without_nan(full, directed, priors, name, k):
    history = history_of(ODD_NETWORKS[name], directed)
    fit = fit_cold(history, k, Method(40, 1e-9, priors), full=full)
    fitted = fit.parameters
    assert all(np.isfinite(each).all() for each in (*fitted, fitted.w, fitted.ell, fit.trace))
    scorer = Scorer(history, fitted, fit_leave_one_out(history, fitted))
    scores = scorer.score(pair_keys(*np.triu_indices(history.n_nodes, 1)))
    assert np.isfinite(scores).all()
    assert all(((score >= 0) & (score <= 1)).all() for score in (scores.q, scores.misfit))


def test_a_warm_start_on_the_same_history_resumes_where_the_fit_stopped():
    history = generated_history(n_nodes=60, n_communities=3, n_steps=5)
    cold = fit_cold(history, 3, Method())
    start = carry_over(cold.parameters, history, np.arange(60), np.arange(6))
    warm = run_em(history, start, Method())
    assert warm.trace[0] == pytest.approx(cold.trace[-1], rel=1e-12)
    assert warm.iterations == 1


def test_restarts_keep_the_best_fit():
    history = history_of(random_adjacency())
    reached = [fit_cold(history, 5, Method(60), restarts=n).trace[-1] for n in (1, 3, 8)]
    assert reached == sorted(reached)
    assert reached[0] < reached[-1]


def test_cross_validation_finds_the_planted_number_of_communities():
    history = generated_history(n_nodes=200, n_communities=4, n_steps=2)
    assert best_trial(cross_validate(history, [1, 2, 4, 16])).n_communities == 4


def test_auc_counts_ties_as_half():
    assert auc(np.array([3.0, 1.0]), np.array([1.0, 2.0])) == (2 + 0.5) / 4


@shapes
@directions
def test_balancing_the_columns_changes_no_rate(full, directed):
    history = generated_history(n_nodes=60, n_communities=3, n_steps=5, directed=directed)
    start = parameters_of(random_theta(60, 3, 6, full=full, directed=directed))
    plain, balanced = (run_em(history, start, Method(1, momentum=m)) for m in (False, True))
    assert balanced.log_likelihood == pytest.approx(plain.log_likelihood, rel=1e-12)
    assert balanced.trace[-1] > plain.trace[-1]
    np.testing.assert_allclose(np.mean(balanced.parameters[:2], axis=1), 1)
