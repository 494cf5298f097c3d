import pytest

from dynacd_stream.model import selection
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
    assert selection.choose_k(history) == selection.k_by_spectrum(history, 2) == 16


@pytest.mark.parametrize("directed", [True, False])
def test_k_goes_beyond_16_where_the_data_ask_and_memory_allows(monkeypatch, directed):
    history = history_of(2000, 32, 12, directed=directed)
    assert selection.k_by_spectrum(history, 16) == 32
    assert selection.k_by_spectrum(history, 32) == 32
    monkeypatch.setattr(selection, "_MOST_MEMBERSHIPS", 2000 * 24)
    assert selection.k_by_spectrum(history, 16) == 24


def test_momentum_gets_further_and_never_lets_the_objective_fall():
    history = history_of(600, 8, 4, mixing=0.3, degree_tail=2)
    start = fit_cold(history, 8, Method(2)).parameters
    plain, quick = (run_em(history, start, Method(40, 0, momentum=m)) for m in (False, True))
    assert quick.trace == sorted(quick.trace)
    assert quick.trace[-1] > plain.trace[-1]
    assert quick.iterations == 40
