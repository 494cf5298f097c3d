import numpy as np
import pytest

from dynacd_stream.model import selection, spectrum
from dynacd_stream.model.em import Method, run_em
from dynacd_stream.model.generator import Recipe, SyntheticNetwork
from dynacd_stream.model.history import count_history
from dynacd_stream.model.starts import fit_cold


def history_of(*recipe, **more):
    network = SyntheticNetwork(Recipe(*recipe, n_steps=2, anomaly_density=0.001, **more))
    return count_history(network.snapshots(), recipe[0], network.recipe.directed)


def test_k_holds_where_a_sample_is_too_sparse_to_show_it(monkeypatch):
    monkeypatch.setattr(selection, "_MOST_APPEARANCES", 1000)
    history = history_of(6000, 16)
    assert max(trial.auc for trial in selection.cross_validate(selection._core(history))) < 0.65
    assert selection.choose_k(history).k == selection.k_by_spectrum(history, 2).k == 16


@pytest.mark.parametrize("directed", [True, False])
def test_k_goes_beyond_16_where_the_data_ask_and_memory_allows(monkeypatch, directed):
    history = history_of(2000, 32, 12, directed=directed)
    assert selection.k_by_spectrum(history, 16).k == 32
    assert selection.k_by_spectrum(history, 32).k == 32
    monkeypatch.setattr(selection, "_MOST_MEMBERSHIPS", 2000 * 24)
    assert selection.k_by_spectrum(history, 16).k == 24


def test_a_cold_fit_does_as_well_from_the_spectrum_that_chose_k(monkeypatch):
    monkeypatch.setattr(selection, "_FEW_HIDDEN", 1)
    history = history_of(3000, 8)
    k, found = selection.k_by_spectrum(history, 2)
    assert (k, len(found.strengths)) == (8, 24)
    own, reused = (fit_cold(history, k, Method(30), spectrum=each) for each in (None, found))
    assert reused.trace[-1] == pytest.approx(own.trace[-1], rel=1e-3)


@pytest.mark.parametrize("communities", [1, 8])
def test_single_precision_finds_the_same_spectrum(monkeypatch, communities):
    star = count_history([np.arange(1, 500) << 1], 500, True)
    graph = spectrum.SummedGraph(history_of(3000, 8) if communities > 1 else star)
    double = graph.spectrum(8, np.random.default_rng(0))
    monkeypatch.setattr(spectrum, "_NODES_BEYOND_THE_CACHE", 0)
    single = graph.spectrum(8, np.random.default_rng(0))
    assert np.count_nonzero(single.strengths) == communities
    np.testing.assert_allclose(single.strengths, double.strengths, rtol=1e-3)


def test_momentum_gets_further_and_never_lets_the_objective_fall():
    history = history_of(600, 8, 4, mixing=0.3, degree_tail=2)
    start = fit_cold(history, 8, Method(2)).parameters
    plain, quick = (run_em(history, start, Method(40, 0, momentum=m)) for m in (False, True))
    assert quick.trace == sorted(quick.trace)
    assert quick.trace[-1] > plain.trace[-1]
    assert quick.iterations == 40
