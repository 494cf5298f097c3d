import pickle

import pytest
from river import anomaly, evaluate, metrics

from dynacd_stream import DynACDDetector
from dynacd_stream.engine.engine import Engine
from tests.monitor.test_early import NODES, TODAY, routine, scan
from tests.river_adapter.streams import edge, replay, taught


def events(rows, time=TODAY):
    return [edge(source, target, time) | {"weight": weight} for source, target, weight in rows]


PAST = [x for time in range(TODAY) for x in events(routine(time), time)]
NEWCOMER = [("new", node, 100) for node in NODES[::3]]


def ready(**parameters):
    return taught(DynACDDetector(n_communities=6, **parameters), PAST)


def test_a_newcomer_among_strangers_scores_higher_as_it_goes_on():
    detector = ready()
    scores = replay(detector, events(NEWCOMER))
    assert scores[:3] == [0, 0, 0]
    assert min(scores[25:]) > 0.5
    assert scores[-1] > scores[25]
    assert "The source's partners in this snapshot" in detector.debug_one(events(NEWCOMER)[0])


def test_a_scan_beats_its_own_first_links_and_spares_the_routine():
    detector = ready()
    scores = replay(detector, events(scan("a1")))
    assert min(scores[-10:]) > max(0.99, *scores[:3])
    others = [row for row in routine(TODAY) if "a1" not in row]
    with_evidence, without = (
        replay(each, events(others)) for each in (detector, ready(early=False))
    )
    assert sum(a > 0.5 > b for a, b in zip(with_evidence, without, strict=True)) <= 2


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("target", ["c4", "c20"], ids=["usual link", "new link"])
def test_a_weight_counts_at_once_and_adds_up(directed, target):
    detector = ready(directed=directed, alert_on="volume")
    usual, huge = events([("c5", target, 100), ("c5", target, 1e9)])
    assert detector.score_one(huge) > 0.999
    scores = replay(detector, [usual] * 60)
    assert scores[0] == 0
    assert scores[-1] > 0.5


@pytest.mark.parametrize(
    "parameters", [{"score": "q"}, {"score": "misfit"}, {"early": False}, {"alert_on": "q,misfit"}]
)
def test_the_pairs_scores_stay_as_they_are(parameters):
    detector = ready(**parameters)
    usual, huge = events([("c5", "c4", 100), ("c5", "c4", 1e9)])
    assert detector.score_one(huge) == detector.score_one(usual)
    assert set(replay(detector, events(NEWCOMER))) == {0}


def test_a_filter_withholds_a_newcomers_scan_but_not_the_newcomer():
    model = anomaly.ThresholdFilter(ready(), threshold=0.5)
    scores = replay(model, events([("heavy", "a1", 1e9), *NEWCOMER]) + events(routine(9), 9))
    assert sum(score >= 0.5 for score in scores[:61]) > 30
    assert model.anomaly_detector.explain("new", NODES[0]).directions[0].observed[-1]
    assert model.anomaly_detector.explain("heavy", "a1").directions[0].observed[-1]


def test_a_pickle_keeps_the_evidence_so_far():
    detector, rest = taught(ready(), events(scan("a1")[:20])), events(scan("a1")[20:])
    assert replay(pickle.loads(pickle.dumps(detector)), rest) == replay(detector, rest)


def test_early_alerts_are_those_of_the_close():
    detector = taught(ready(), events(routine(TODAY)[:300]))
    assert detector.early_alerts() == []
    [early] = taught(detector, events(scan("a1"))).early_alerts()
    taught(detector, events(routine(TODAY)[300:])).flush()
    assert (early.signal, early.source, early.snapshot) == ("scan", "a1", f"snapshot {TODAY}")
    assert early[:5] in [each[:5] for each in detector.alerts()]
    assert detector.early_alerts() == []


def test_delayed_learning_refits_once_a_snapshot(monkeypatch):
    advance, refits = Engine.advance, []
    monkeypatch.setattr(Engine, "advance", lambda *a, **k: refits.append(1) or advance(*a, **k))
    detector, stream = DynACDDetector(n_communities=6), [(x, n % 2) for n, x in enumerate(PAST)]
    evaluate.progressive_val_score(stream, detector, metrics.ROCAUC(), delay=100)
    assert detector.n_snapshots == TODAY - 1
    assert len(refits) <= detector.n_snapshots + 3
    probes = events(scan("a1"))
    assert replay(detector, probes)[1:] == replay(ready(), probes)[1:]
