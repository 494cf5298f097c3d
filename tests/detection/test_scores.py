import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from dynacd_stream.core.keys import pair_ends, pair_keys
from dynacd_stream.detection.course_odds import course_odds
from dynacd_stream.detection.graph import Graph
from dynacd_stream.detection.leave_one_out import fit_leave_one_out
from dynacd_stream.detection.neighbours import overlap_of_one, overlaps
from dynacd_stream.detection.scores import Scorer
from dynacd_stream.explanation.fitted import FittedNetwork
from dynacd_stream.explanation.pair import explain
from dynacd_stream.model import dense
from dynacd_stream.model.em import Method
from dynacd_stream.model.prediction import forecast
from dynacd_stream.model.starts import fit_cold
from tests.model.helpers import history_of, parameters_of, random_adjacency, random_theta

shapes = pytest.mark.parametrize("full", [False, True], ids=["diagonal", "full"])
directions = pytest.mark.parametrize("directed", [True, False], ids=["directed", "undirected"])


def scorer_of(A, directed, full):
    history = history_of(A, directed)
    parameters = fit_cold(history, 3, Method(30), full=full).parameters
    return Scorer(history, parameters, fit_leave_one_out(history, parameters))


@shapes
@directions
def test_the_left_out_rate_equals_a_tally_made_without_that_appearance(directed, full):
    A = random_adjacency(16, directed=directed)
    scorer = scorer_of(A, directed, full)
    u, v, b, _, _, affinity, _ = scorer.leave_one_out
    b, affinity = (table[0] if full else np.diag(table[0]) for table in (b, affinity))
    appearances = [
        (i, j)
        for t in range(len(A))
        for i, j in np.argwhere(dense.appeared(A, t))
        if directed or i < j
    ]

    def credits(without):
        sent = np.full(u.shape, 0.1)
        received = sent.copy() if directed else sent
        for n, (i, j) in enumerate(appearances):
            rho = np.outer(u[i], v[j]) * b
            sent[i] += (n != without) * rho.sum(axis=1) / rho.sum()
            received[j] += (n != without) * rho.sum(axis=0) / rho.sum()
        return sent, received

    surprises = {}
    for n, (i, j) in enumerate(appearances):
        sent, received = credits(without=n)
        surprise = -np.log(sent[i] @ affinity @ received[j])
        surprises.setdefault((min(i, j), max(i, j)), []).append(surprise)
    expected = [np.mean(surprises[pair]) for pair in sorted(surprises)]
    assert_allclose(scorer.score(scorer.history.pairs).community_surprise, expected, atol=1e-9)
    sent, received = credits(without=None)
    assert (sent @ affinity @ received.T).mean() == pytest.approx(1)


@pytest.mark.parametrize("size", [20, 150])
def test_overlaps_are_the_resource_allocation_index(size):
    A = random_adjacency(size)
    linked = A.any(axis=0) | A.any(axis=0).T
    expected = (linked / np.maximum(linked.sum(axis=0), 1)) @ linked * size**2 / linked.sum()
    neighbours, (first, second) = Graph(history_of(A)).lists, np.triu_indices(size, 1)
    assert_allclose(overlaps(neighbours, first, second), expected[first, second])
    singly = [overlap_of_one(neighbours, 3, j) for j in range(4, size)]
    assert_allclose(singly, expected[3, 4:])


@directions
def test_course_odds_equal_a_count_of_the_pairs_that_took_each_course(directed):
    A = random_adjacency(25, 6, directed=directed)
    lives = []
    for i, j in zip(*pair_ends(history_of(A, directed).pairs), strict=True):
        ways = A[:, [i, j], [j, i]][:, : 2 if directed else 1]
        first, way = np.argwhere(ways)[0]
        marks = ["-" if not now.any() else "x" if now.sum() > now[way] else "1" for now in ways]
        lives.append("".join(marks[first:]))
    odds = course_odds(history_of(A, directed))
    for length in range(1, 7):
        lasting, one_off = 0.5 * 0.8 ** (length - 1), 0.5 * (length == 1)
        for ended, stray in enumerate([lasting + one_off, 0.2 * lasting + one_off]):
            course = "1" * length + "-" * ended
            took = sum(life.startswith(course) for life in lives)
            could = sum(len(life) >= len(course) for life in lives)
            assert odds[ended, length] == pytest.approx(stray * (could + 1) / (took + stray))


@shapes
@directions
def test_the_terms_of_an_explanation_add_up_to_its_scores(directed, full):
    scorer = scorer_of(random_adjacency(12, directed=directed), directed, full)
    network = FittedNetwork(scorer, range(12), list("abcde"))
    explanations = [explain(network, i, j) for i in range(12) for j in range(i)]
    assert 0 < sum(each.case == "never_linked" for each in explanations) < len(explanations)
    for each in explanations:
        assert expit(sum(each.q_terms.values())) == pytest.approx(each.q, rel=1e-9)
        if each.case != "never_linked":
            assert expit(sum(each.misfit_terms.values())) == pytest.approx(each.misfit, rel=1e-9)


@shapes
@directions
@pytest.mark.parametrize("n_snapshots", [1, 4])
def test_the_forecast_weighs_the_papers_expected_values_by_q(directed, full, n_snapshots):
    A = random_adjacency(15, n_snapshots, directed=directed)
    theta = random_theta(15, 3, n_snapshots, full=full, directed=directed)
    Q, _ = dense.e_step(A, theta, directed=directed)
    rate, odd_rate = theta.beta * dense.lam(theta, -1), theta.phi * theta.ell
    regular = np.where(A[-1], 1 - theta.beta, rate / (1 + rate))
    anomalous = np.where(A[-1], 1 - theta.phi, odd_rate / (1 + odd_rate))
    edges = np.nonzero(~np.eye(15, dtype=bool))
    chances = forecast(history_of(A, directed), parameters_of(theta), Q[edges], *edges)
    assert_allclose(chances, ((1 - Q) * regular + Q * anomalous)[edges])


def test_a_silent_pair_has_no_misfit():
    scorer = scorer_of(random_adjacency(), directed=True, full=False)
    everyone = pair_keys(*np.triu_indices(30, 1))
    assert np.array_equal(everyone[scorer.score(everyone).misfit > 0], scorer.history.pairs)
