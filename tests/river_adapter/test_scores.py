import itertools
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics import roc_auc_score

from dynacd_stream import DynACDDetector, InputError
from tests.river_adapter.streams import edge, events, labelled, replay, taught

EVENTS = events()


def flushed(stream=EVENTS, **parameters):
    detector = taught(DynACDDetector(**{"n_communities": 3} | parameters), stream)
    detector.flush()
    return detector


@pytest.mark.parametrize("score", ["alert", "q", "misfit"])
def test_odd_links_stand_out_on_first_sight(score):
    stream, labels = zip(*labelled(n_nodes=90, n_steps=9), strict=True)
    scores = replay(DynACDDetector(n_communities=3, score=score), stream)
    seen, firsts = set(), []
    for n, x in enumerate(stream):
        pair = frozenset((x["source"], x["target"]))
        firsts += [n] * (pair not in seen and x["time"] >= 3)
        seen.add(pair)
    assert roc_auc_score(np.take(labels, firsts), np.take(scores, firsts)) > 0.8


@pytest.mark.parametrize(
    ("directed", "affinity"), [(True, "diagonal"), (False, "diagonal"), (True, "full")]
)
def test_the_quick_score_is_that_of_the_recounted_pair(directed, affinity):
    next_link = flushed(directed=directed, affinity=affinity)._stream.snapshot.past.next_link
    for i, j in itertools.permutations([*range(10), 58, 59], 2):
        for answered in (False, True):
            scorer = next_link.scorer(i, j, answered)
            newest = scorer.history.timeline(0)[:, -1].tolist()
            assert newest == ([i < j or answered, i > j or answered] if directed else [True, False])
            recounted = np.ravel(scorer.score(scorer.history.pairs))
            assert next_link.score(i, j, answered) == pytest.approx(recounted)


def test_the_reverse_edge_counts_and_a_repeat_does_not():
    detector, there, back = flushed(score="misfit"), edge("n0", "n1", 7), edge("n1", "n0", 7)
    alone = detector.score_one(there)
    detector.learn_one(there)
    assert detector.score_one(there) == alone
    detector.learn_one(back)
    assert detector.score_one(there) == detector.score_one(back) < alone


def test_q_counts_toward_an_alert_unless_it_is_routine():
    stream = events(n_nodes=400, anomaly_density=0.3)
    probes = [edge("n0", f"n{n}") for n in range(1, 150)]
    q, misfit, strict, lax = (
        np.array([detector.score_one(x) for x in probes])
        for detector in (
            flushed(stream, score="q"),
            flushed(stream, score="misfit"),
            flushed(stream, routine_share=0),
            flushed(stream, routine_share=1),
        )
    )
    assert (q > misfit).any()
    assert (strict <= misfit).all()
    by_q = lax > strict
    assert by_q.any()
    assert (lax == np.where(by_q, q, strict)).all()


@pytest.mark.parametrize("score", ["alert", "q", "misfit"])
def test_what_cannot_be_judged_scores_zero_and_says_why(score):
    early = flushed([x for x in EVENTS if x["time"] < 2], score=score)
    ready = flushed(score=score)
    for detector, x, why in [
        (DynACDDetector(score=score), edge("a", "b", 0), "0 of 3 snapshots"),
        (early, edge("n0", "n1", 2), "2 of 3 snapshots"),
        (ready, edge("n0", "stranger", 7), "has seen 'stranger'"),
        (ready, edge("n0", "n0", 7), "Self-loops"),
    ]:
        assert detector.score_one(x) == 0
        assert why in detector.debug_one(x)


def test_debug_one_explains_the_score_that_was_given():
    detector, x = flushed(score="q"), edge("n0", "n1", 7)
    text = detector.debug_one(x)
    assert f"Q: {detector.score_one(x):.4f}" in text
    assert "n0 and n1 linked for the first time in snapshot 7" in text
    assert "The link runs across communities" in text


def test_nodes_are_any_hashable():
    odd_names = {"n0": 0, "n1": ("10.0.0.1", 443), "n2": frozenset("ab"), "n3": "0", "n4": b"x"}
    stream = [{key: odd_names.get(value, value) for key, value in x.items()} for x in EVENTS]
    detector = flushed(stream)
    assert detector.score_one(edge(0, ("10.0.0.1", 443))) > 0.5
    assert 0 < detector.score_one(edge(0, "0")) < 0.5


@pytest.mark.parametrize("node", [None, float("nan"), ["a"]])
def test_a_missing_or_unhashable_node_is_refused(node):
    with pytest.raises(InputError, match="node under 'source'"):
        DynACDDetector().learn_one(edge(node, "b", 0))


@pytest.mark.slow
def test_memory_is_bounded_while_nodes_come_and_go():
    detector, sizes = DynACDDetector(n_communities=2, window=4), []
    for time in range(40):
        for n in range(30):
            detector.learn_one(edge(f"{time:02}-{n}", f"{time + 1:02}-{n * 7 % 30}", time))
        detector.score_one(edge(f"{time:02}-0", f"{time:02}-1", time))
        sizes.append(detector._raw_memory_usage)
    assert sizes[-1] < 1.1 * sizes[10]
    assert detector._stream.snapshot.past.state.window.nodes.tolist() == list(range(150))
    with pytest.raises(InputError, match="no node named"):
        detector.explain("00-0", "38-0")


def test_threads_can_share_a_detector_for_scoring():
    detector, interval = flushed(), sys.getswitchinterval()
    alone = [detector.score_one(x) for x in EVENTS]
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            runs = list(pool.map(lambda _: [detector.score_one(x) for x in EVENTS], range(8)))
    finally:
        sys.setswitchinterval(interval)
    assert runs == [alone] * 8


@settings(max_examples=30)
@given(
    st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4), st.integers(-1, 1)), min_size=12),
    st.sampled_from(["q", "misfit"]),
    st.booleans(),
    st.integers(1, 2),
)
def test_any_tiny_stream_scores_between_zero_and_one(steps, score, directed, refit_every):
    detector = DynACDDetector(
        n_communities=2, warmup=1, window=3, score=score, directed=directed, refit_every=refit_every
    )
    stream = [edge(i, j, n // 3 + jitter) for n, (i, j, jitter) in enumerate(steps)]
    assert all(0 <= each <= 1 for each in replay(detector, stream))
