import numpy as np
import pytest

from benchmarks.paper import case_figures, draws, fit_generated, ranking, rankings, truth_of
from dynacd_stream import DynACD


def test_the_generators_rates_are_recovered():
    model = fit_generated(*draws(density=0.4, samples=1), n_snapshots=21, paper=True)
    assert (model.phi_, model.ell_, model.beta_) == pytest.approx((0.2, 0.2, 0.2), abs=0.02)
    assert model.pi_ == pytest.approx(0.236, abs=0.03)


def test_the_papers_case_studies_stand_out(real_data):
    udinese_rank, nec_rank, involving_milan = case_figures(real_data)
    assert udinese_rank <= 5
    assert nec_rank <= 20
    assert involving_milan >= 3


@pytest.mark.parametrize(
    ("name", "k", "least"),
    [
        ("synthetic/rho-0.1.csv", 10, (0.957, 0.85, 0.957, 0.86)),
        ("synthetic/rho-0.5.csv", 10, (0.933, 0.84, 0.946, 0.86)),
        ("transfermarkt/injected-300.dat", 8, (0.72, 0.24, 0.86, 0.44)),
    ],
)
def test_the_authors_anomalies_are_ranked_high(real_data, name, k, least):
    figures = rankings(DynACD(k).fit(real_data / name), truth_of(real_data / name))
    assert all(figure >= floor for figure, floor in zip(figures, least, strict=True)), figures


def test_ranking_gives_ties_their_expected_share():
    scores, anomalous = np.array([9.0, 5, 5, 5, 1]), np.array([True, True, False, False, False])
    assert ranking(scores, anomalous) == pytest.approx((5 / 6, (1 + 1 / 3) / 2))
