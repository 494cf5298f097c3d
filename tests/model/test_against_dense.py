import inspect
import re
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dynacd_stream.core.keys import pair_ends, pair_keys
from dynacd_stream.detection.leave_one_out import fit_leave_one_out
from dynacd_stream.detection.scores import Scorer
from dynacd_stream.model import dense
from dynacd_stream.model import sweeps as sweeps_module
from dynacd_stream.model.em import Method, run_em
from dynacd_stream.model.native.layout import as_it_is
from dynacd_stream.model.parameters import NO_PRIORS, Fixed, Priors
from dynacd_stream.model.passes import ThreadPasses
from dynacd_stream.model.starts import fit_cold
from dynacd_stream.model.sweeps import Sweeps
from tests.model.helpers import (
    generated_history,
    history_of,
    parameters_of,
    random_adjacency,
    random_theta,
)

shapes = pytest.mark.parametrize("full", [False, True], ids=["diagonal", "full"])
directions = pytest.mark.parametrize("directed", [True, False], ids=["directed", "undirected"])


def theta_of(parameters):
    return dense.Theta(*(getattr(parameters, name) for name in dense.Theta._fields))


def adjacency_of(history):
    A = np.zeros((history.n_snapshots, history.n_nodes, history.n_nodes), bool)
    for position, (i, j) in enumerate(zip(*pair_ends(history.pairs), strict=True)):
        A[:, i, j], A[:, j, i] = history.timeline(position)
    return A


@shapes
@directions
@pytest.mark.parametrize("priors", [NO_PRIORS, Priors()], ids=["paper", "priors"])
@pytest.mark.parametrize("k", [1, 3, 8, 11])
@pytest.mark.parametrize("shards", [1, 3])
def test_three_iterations_equal_the_reference(monkeypatch, full, directed, priors, k, shards):
    monkeypatch.setattr(sweeps_module, "shard_count", lambda _: shards)
    A = random_adjacency(directed=directed)
    history = history_of(A, directed)
    theta = random_theta(30, k, len(A), full=full, directed=directed)
    fit = run_em(history, parameters_of(theta), Method(3, 0.0, priors))

    model = {"directed": directed, "shared_silent": True}
    for _ in range(3):
        theta = dense.iterate(A, theta, priors=dense.PseudoCounts(**vars(priors)), **model)
    for name, expected in theta._asdict().items():
        assert_allclose(getattr(fit.parameters, name), expected, rtol=1e-9, err_msg=name)

    Q, likelihood = dense.e_step(A, theta, **model)
    sweeps = Sweeps(passes := ThreadPasses(as_it_is(history, k)), k)
    sweeps.expect(fit.parameters)
    assert_allclose(passes.q, Q[pair_ends(history.pairs)], rtol=1e-9)
    assert fit.log_likelihood == pytest.approx(likelihood, rel=1e-9)


@directions
def test_without_the_anomaly_class_it_is_the_references_dyncd(directed):
    A = random_adjacency(directed=directed)
    theta = random_theta(30, 3, len(A), directed=directed)._replace(mu=0.0)
    fit = run_em(history_of(A, directed), parameters_of(theta), Method(1, 0.0, NO_PRIORS))
    for name, expected in dense.iterate(A, theta, directed=directed)._asdict().items():
        assert_allclose(getattr(fit.parameters, name), expected, rtol=1e-9, err_msg=name)


@shapes
@directions
def test_every_pair_is_scored_with_the_papers_exact_q(full, directed):
    A = random_adjacency(directed=directed)
    theta = random_theta(30, 5, len(A), full=full, directed=directed)
    history, parameters = history_of(A, directed), parameters_of(theta)
    everyone = np.triu_indices(30, 1)
    scorer = Scorer(history, parameters, fit_leave_one_out(history, parameters))
    Q, exact = dense.e_step(A, theta, directed=directed)
    assert len(history.pairs) < history.possible_pairs
    assert_allclose(scorer.score(pair_keys(*everyone)).q, Q[everyone], rtol=1e-9)
    assert Sweeps(ThreadPasses(as_it_is(history, 5)), 5).expect(parameters).log_likelihood <= exact


@pytest.mark.parametrize("fixed", [Fixed(), Fixed(ell=0.3)], ids=["free", "ell"])
def test_the_closed_forms_settle_on_the_roots_of_the_papers_equations(fixed):
    history = generated_history(n_nodes=90, n_communities=3, n_steps=12, anomaly_density=0.2)
    fit = fit_cold(history, 3, Method(3000, 0.0, NO_PRIORS, fixed))
    A, theta = adjacency_of(history), theta_of(fit.parameters)
    Q, _ = dense.e_step(A, theta, shared_silent=True)
    assert abs(dense.beta_equation(A, theta, Q)) < 1e-4
    assert abs(dense.phi_equation(A, theta, Q)) < 1e-4
    assert abs(dense.beta_equation(A, theta._replace(beta=theta.beta * 1.01), Q)) > 1
    assert abs(dense.phi_equation(A, theta._replace(phi=theta.phi * 1.01), Q)) > 1


def test_the_papers_root_finding_leaves_the_fixed_point_where_it_is():
    history = generated_history(n_nodes=40, n_communities=1, n_steps=8, anomaly_density=0.3)
    theta = theta_of(fit_cold(history, 1, Method(5000, 0.0, NO_PRIORS)).parameters)
    after = dense.iterate(adjacency_of(history), theta, shared_silent=True, find_roots=True)
    assert after[3:] == pytest.approx(theta[3:], rel=1e-5)


def test_the_manual_and_the_code_point_to_each_other():
    page = (Path(__file__).parents[2] / "docs" / "model.md").read_text()
    rows = re.findall(r"^\|[^|]+\| (S\d+) \|(.*)$", page, re.MULTILINE)
    assert {equation for equation, _ in rows} >= {f"S{number}" for number in range(19, 27)}
    for equation, places in rows:
        for place in re.findall(r"`(.+?)`", places):
            function = resolve_name(f"dynacd_stream.model.{place}")
            assert equation in inspect.getsource(getattr(function, "py_func", function)), place
