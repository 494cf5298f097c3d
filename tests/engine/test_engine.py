from dataclasses import replace

import numpy as np
import pytest

from dynacd_stream.core.arrays import among, distinct
from dynacd_stream.core.keys import edge_ends, edge_keys
from dynacd_stream.detection import rule
from dynacd_stream.detection.scores import Scores
from dynacd_stream.engine.engine import Engine
from dynacd_stream.engine.state import Model, State
from dynacd_stream.model.em import Method
from dynacd_stream.model.generator import Recipe, SyntheticNetwork
from dynacd_stream.model.starts import fit_cold
from dynacd_stream.settings import Tuning


def generated(**recipe):
    defaults = {"n_nodes": 200, "n_communities": 4, "n_steps": 13, "anomaly_density": 0}
    return list(SyntheticNetwork(Recipe(**defaults | recipe)).snapshots())


def run(snapshots, state=None, **tuning):
    engine, steps = Engine(Tuning(**{"n_communities": 4} | tuning)), []
    for edges in snapshots:
        before = steps[-1].state if steps else state or State.empty(True)
        steps.append(engine.advance(engine.checked(before), edges))
    return steps


def with_edge(edges, source, target):
    return distinct(np.append(edges, edge_keys(np.array([source]), np.array([target]))))


def test_warm_starts_stay_close_to_a_cold_fit():
    state = run(generated(anomaly_density=0.1))[-1].state
    cold = fit_cold(state.window.history, 4, Method())
    assert state.progress.start == "warm"
    assert state.progress.log_likelihood == pytest.approx(cold.log_likelihood, rel=0.005)


def test_a_poor_optimum_is_left_without_a_burst_of_alerts():
    snapshots = generated(mixing=0.03)
    healthy = run(snapshots)
    state = healthy[6].state
    # Identical communities stay identical under EM, so warm starts alone can never mend this.
    fitted = state.model.parameters
    u, v, b = (np.repeat(each.mean(axis=1, keepdims=True), 4, axis=1) for each in fitted[:3])
    stuck = replace(state, model=Model(fitted._replace(u=u, v=v, b=b), state.model.leave_one_out))
    steps = run(snapshots[7:], stuck)
    engine = Engine(Tuning(n_communities=4))
    [at] = [n for n, step in enumerate(steps) if step.state.progress.is_check_due]
    check = engine.check(steps[at].state)
    assert check.state.progress.start == "recovered"
    likelihoods = [each[-1].state.progress.log_likelihood for each in (steps, healthy)]
    assert likelihoods[0] == pytest.approx(likelihoods[1], rel=0.005)
    most = max(step.raised.sum() for step in healthy)
    assert (check.raised.sum(), check.baseline.sum() > most) == (0, True)
    assert all(step.raised.sum() <= most for step in steps[at + 1 :])


def test_k_is_chosen_again_as_the_history_grows():
    early = [
        edges[np.isin(edge_ends(edges)[0] % 8, [0, 1])]
        for edges in generated(n_nodes=400, n_communities=8)[:3]
    ]
    steps = run([*early, *generated(n_nodes=400, n_communities=8)[3:7]], n_communities="auto")
    first, later = (steps[t].state.model.parameters.n_communities for t in (3, 6))
    assert first < later == 8


def test_between_refits_memberships_are_frozen_and_odd_links_still_alert():
    snapshots = generated()[:7]
    snapshots[4] = with_edge(snapshots[4], 0, 1)
    steps = run(snapshots, refit_every=3)
    assert [step.state.progress.start for step in steps[2:]][:3] == ["cold", "frozen", "frozen"]
    assert steps[5].state.progress.start != "frozen"
    before, after = (step.state.model.parameters for step in steps[3:5])
    assert np.array_equal(before.u, after.u)
    assert np.array_equal(before.b, after.b[:-1])
    assert steps[4].pairs[steps[4].raised].tolist() == [1]


def test_the_touched_pairs_include_the_edge_of_the_window():
    snapshots = generated()[:7]
    step = run(snapshots, window=5)[-1]
    touched = distinct(np.concatenate([snapshots[t] for t in (1, 2, 5, 6)]) >> 1)
    inside = among(touched, distinct(np.concatenate(snapshots[2:]) >> 1))
    assert np.array_equal(step.pairs, touched[inside])
    assert np.array_equal(step.expired, touched[~inside])


def test_nodes_leave_with_the_window_and_can_return():
    shifted = [edge_keys(*(ends + 1 for ends in edge_ends(edges))) for edges in generated()[:8]]
    for t in (0, 7):
        shifted[t] = with_edge(shifted[t], 0, 5)
    steps = run(shifted, window=3)
    assert [0 in step.state.window.nodes for step in steps] == [True] * 3 + [False] * 4 + [True]
    window = steps[-1].state.window
    assert np.array_equal(window.to_ids(window.history.edges_at(2) >> 1), shifted[7] >> 1)


def test_a_newcomers_links_do_not_misfit():
    snapshots = generated()[:6]
    for target in range(4):
        snapshots[5] = with_edge(snapshots[5], 200, target)
    assert not run(snapshots)[-1].raised.any()


def test_q_alerts_only_while_it_is_not_the_routine():
    snapshots = generated(anomaly_density=0.3)
    guarded, unguarded = run(snapshots)[-1], run(snapshots, routine_share=1)[-1]
    assert guarded.state.progress.routine
    assert (guarded.scores.misfit[guarded.raised] >= 0.5).all()
    over = unguarded.pairs[(unguarded.scores.q >= 0.5) & (unguarded.scores.surplus > 0)]
    assert among(over, unguarded.state.latched).all()
    assert not among(over, guarded.state.latched).all()


def test_a_routine_of_one_off_links_does_not_mute_q_for_a_lasting_one():
    rows = {"q": 1.0, "misfit": 0.1, "linked": 1.0, "surplus": 1.0, "seniority": 1.0}
    scores = Scores(*(np.full(2, rows.get(name, 0.0)) for name in Scores._fields))
    scores = scores._replace(course_odds=np.array([0.6, 150.0]))
    assert rule.is_over(scores, True, Tuning()).tolist() == [False, True]


def test_a_steady_link_between_hubs_has_a_high_q_and_raises_nothing():
    snapshots = generated(n_nodes=400, degree_tail=1.3)
    steps = run(snapshots, routine_share=1)
    too_seldom = (steps[-1].scores.q > 0.9) & (steps[-1].scores.surplus < -5)
    assert too_seldom.any()
    assert not among(steps[-1].pairs[too_seldom], steps[-1].state.latched).any()


def test_changing_k_starts_over_without_alerting_old_pairs():
    snapshots = generated(mixing=0.03)
    state = run(snapshots[:8], n_communities=1)[-1].state
    [step] = run(snapshots[8:9], state)
    assert step.state.model.parameters.n_communities == 4
    assert step.baseline.any()
    assert (step.history.seen().first[step.raised] == 8).all()
