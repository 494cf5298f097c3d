import pickle
import subprocess
import sys

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score, roc_auc_score
from sklearn.utils.validation import check_is_fitted

from dynacd_stream import DynACD, DynacdError, InputError


def test_it_finds_the_planted_communities_anomalies_and_rates(model, network):
    found = {node: k for k, members in enumerate(model.communities()) for node in members}
    assert adjusted_rand_score(network.communities, [found[n] for n in range(120)]) > 0.95
    assert model.membership(7).argmax() == found[7]
    assert model.membership(7).sum() == pytest.approx(1)
    rows = model.pairs()
    ends = np.sort([(row["source"], row["target"]) for row in rows])
    anomalous = np.isin(ends[:, 0] << 32 | ends[:, 1], network.anomalous)
    assert roc_auc_score(anomalous, [row["q"] for row in rows]) > 0.8
    assert model.beta_ == pytest.approx(0.2, abs=0.02)
    assert (model.u_.shape, model.v_.shape, model.w_.shape) == ((120, 4), (120, 4), (13, 4))
    assert model.converged_
    assert np.diff(model.trace_).min() > 0


@pytest.mark.parametrize("by", ["q", "misfit"])
def test_pairs_lists_each_linked_pair_once_with_its_scores_and_dates(model, edge_lists, by):
    seen = {}
    for t, edges in enumerate(edge_lists):
        for edge in edges:
            seen.setdefault(frozenset(edge), []).append(str(t))
    rows = model.pairs(by)
    pairs, scores = [(row["source"], row["target"]) for row in rows], [row[by] for row in rows]
    assert len(rows) == len(seen)
    assert scores == sorted(scores, reverse=True)
    assert getattr(model, by)(pairs).tolist() == scores
    for pair, row in zip(pairs, rows, strict=True):
        labels = seen[frozenset(pair)]
        assert (row["first_seen"], row["last_seen"]) == (labels[0], labels[-1])
        assert pair in edge_lists[int(labels[0])]


def test_any_pair_can_be_asked_about_in_either_order(model):
    silent = next((0, n) for n in range(1, 120) if model.explain(0, n).case == "never_linked")
    q = model.q([silent, silent[::-1]])
    assert 0 < q[0] == q[1] < 0.1
    assert model.misfit([silent]).tolist() == [0]
    assert model.q([]).shape == (0,)
    for pairs, message in [([(0, "0")], "no node named '0'"), ([(1, 1)], "two different nodes")]:
        with pytest.raises(InputError, match=message):
            model.q(pairs)


def test_new_links_of_the_next_snapshot_are_predicted(edge_lists):
    model, before, after = DynACD(4).fit(edge_lists[:-1]), *map(set, edge_lists[-2:])
    absent = [(i, j) for i in range(120) for j in range(120) if i != j and (i, j) not in before]
    chances = model.predict_links(absent)
    assert roc_auc_score([edge in after for edge in absent], chances) > 0.8
    assert chances.sum() == pytest.approx(len(after - before), rel=0.3)
    assert model.predict_links(before).mean() == pytest.approx(0.8, abs=0.03)


def test_auto_chooses_the_planted_number_of_communities(edge_lists):
    assert DynACD().fit(edge_lists).n_communities_ == 4


def test_settings_reach_the_fit(model, edge_lists):
    fixed = DynACD(3, affinity="full", pi=0.3, phi=0.4, ell=0.5, max_iter=9).fit(edge_lists)
    assert (fixed.pi_, fixed.phi_, fixed.ell_) == pytest.approx((0.3, 0.4, 0.5))
    assert (fixed.w_.shape, fixed.n_iter_, fixed.converged_) == ((13, 3, 3), 9, False)
    assert {row["q"] for row in DynACD(4, mu=0).fit(edge_lists).pairs()} == {0}
    paper = DynACD(4, paper=True).fit(edge_lists)
    assert paper.trace_[-1] == paper.log_likelihood_ > model.log_likelihood_ > model.trace_[-1]


def test_only_a_seed_makes_a_fit_repeat(edge_lists):
    def reached(**settings):
        return DynACD(7, max_iter=10, **settings).fit(edge_lists).trace_[-1]

    assert reached(random_state=np.int64(1)) == reached(random_state=1) != reached(random_state=2)
    assert reached(random_state=None) != reached(random_state=None)
    for generator in (np.random.RandomState, np.random.default_rng):
        shared = generator(1)
        first, second = reached(random_state=shared), reached(random_state=shared)
        assert reached(random_state=generator(1)) == first != second


def test_it_follows_scikit_learns_conventions(model):
    copy = clone(model)
    assert copy.get_params() == model.get_params()
    assert repr(copy.set_params(mu=0)) == "DynACD(n_communities=4, mu=0)"
    check_is_fitted(model)
    assert not hasattr(copy, "u_")
    assert not hasattr(model, "x_")
    with pytest.raises(DynacdError, match="not fitted yet"):
        copy.pairs()
    with pytest.raises(InputError, match="no parameter 'k'"):
        copy.set_params(k=3)
    assert pickle.loads(pickle.dumps(model)).pairs() == model.pairs()


@pytest.mark.parametrize(
    "setting",
    [{"n_communities": 0}, {"affinity": "x"}, {"mu": 1}, {"pi": np.nan}, {"phi": 0}, {"n_init": 0}],
    ids=str,
)
def test_a_bad_setting_is_refused_by_name_when_fitting(setting):
    model = DynACD(**setting)
    with pytest.raises(InputError, match=f"^{next(iter(setting))} cannot be"):
        model.fit([[(1, 2)]])


def test_fitting_an_edge_list_needs_none_of_the_libraries_whose_objects_it_accepts():
    script = (
        "import sys; from dynacd_stream import DynACD; DynACD(1).fit([[(1, 2)]]);"
        "sys.exit(bool({'sklearn', 'networkx', 'pandas', 'polars'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
