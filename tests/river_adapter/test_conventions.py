import doctest
import inspect
import pickle
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from river import anomaly, checks, compose

from dynacd_stream import DynACDDetector, InputError, river_adapter
from dynacd_stream.settings import Tuning
from tests.conftest import ROOT
from tests.river_adapter.streams import edge, events, labelled, replay, taught

EVENTS = events()


def test_rivers_checks_pass_on_an_edge_stream(monkeypatch):
    stream, ran = labelled(n_nodes=45, n_steps=8), []
    monkeypatch.setattr(checks, "_yield_datasets", lambda model, scale=1: [stream])
    detector = DynACDDetector(n_communities=3)
    for check in checks.yield_checks(detector):
        if check.__name__ not in detector._unit_test_skips():
            check(detector.clone())
            ran.append(check.__name__)
    assert {"check_roc_auc", "check_debug_one", "check_bounded_memory_growth"} <= set(ran)
    assert len(list(checks.yield_checks(detector))) - len(ran) == 3


def test_every_setting_of_the_monitor_is_a_parameter():
    parameters = inspect.signature(DynACDDetector).parameters
    assert Tuning().model_dump() == {name: parameters[name].default for name in Tuning.model_fields}


def test_the_docstring_example_runs():
    result = doctest.testmod(river_adapter)
    assert result.attempted
    assert not result.failed


def test_the_manuals_example_prints_what_it_says(capsys):
    example = re.search(r"```python\n(.*?)```", (ROOT / "docs/river.md").read_text(), re.S)[1]
    exec(example, {})
    assert capsys.readouterr().out.split() == re.findall(r"# (\d\.\d+)", example)


@pytest.mark.parametrize("seed", [0, None, np.random.RandomState(1)])
def test_a_pickle_taken_inside_a_snapshot_goes_on_alike(seed):
    cut = len(EVENTS) * 2 // 3
    detector = DynACDDetector(n_communities=3, seed=seed)
    assert detector.seed is seed
    replay(detector, EVENTS[:cut])
    copy = pickle.loads(pickle.dumps(detector))
    assert replay(copy, EVENTS[cut:]) == pytest.approx(replay(detector, EVENTS[cut:]))


def test_scoring_changes_nothing():
    detector = taught(DynACDDetector(n_communities=3), EVENTS)
    before = pickle.dumps(detector)
    for x in (edge("n0", "n1", 6), edge("n0", "n1", 99), edge("n0", "n1", 0), edge("n0", "new")):
        detector.score_one(x)
        detector.debug_one(x)
    detector.explain("n0", "n1")
    assert pickle.dumps(detector) == before


def test_it_ends_a_pipeline():
    renamed = [{"from": x["source"], "to": x["target"], "time": x["time"]} for x in EVENTS]
    pipeline = compose.Renamer({"from": "source"}) | DynACDDetector(target="to", n_communities=3)
    assert replay(pipeline, renamed) == replay(DynACDDetector(n_communities=3), EVENTS)


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize(
    "guard", [lambda d: anomaly.QuantileFilter(d, 0.95), lambda d: anomaly.ThresholdFilter(d, 0.5)]
)
def test_filters_flag_odd_links_and_time_goes_on(guard, timed):
    stream = EVENTS if timed else [edge(x["source"], x["target"]) for x in EVENTS]
    detector = DynACDDetector(n_communities=3, snapshot_size=len(EVENTS) // 7)
    model = taught(guard(detector), stream)
    assert detector.n_snapshots == 6
    assert model.classify(model.score_one(edge("n0", "n1")))
    assert sum(model.classify(model.score_one(x)) for x in stream[-100:]) < 15


@pytest.mark.parametrize(("period", "step"), [(None, 1), ("1h", 3600)])
def test_a_period_that_is_withheld_whole_is_a_gap(period, step):
    stream = [x | {"time": x["time"] * step} for x in EVENTS]
    detector = taught(DynACDDetector(n_communities=3, period=period), stream)
    flushed = pickle.loads(pickle.dumps(detector))
    flushed.flush()
    model = anomaly.ThresholdFilter(detector, 0.5)
    odd = [edge("n0", f"n{n}", 7 * step) for n in range(1, 30, 3)]
    odd = [x for x in odd if flushed.score_one(x) >= 0.5]
    assert odd
    assert replay(model, odd) == pytest.approx([flushed.score_one(x) for x in odd])
    assert detector.n_snapshots == 6
    model.learn_one(edge("n0", "newcomer", 8 * step))
    detector.flush()
    assert detector.n_snapshots == 8
    assert detector.explain("n0", odd[0]["target"]).case == "never_linked"


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_batches_match_single_events(frame):
    past, coming = [x for x in EVENTS if x["time"] < 6], [x for x in EVENTS if x["time"] == 6]
    many = DynACDDetector(n_communities=3)
    many.learn_many(frame(past))
    one = taught(DynACDDetector(n_communities=3), past)
    scores = many.score_many(frame(coming))
    assert type(scores) is type(frame(coming)["time"])
    assert scores.to_list() == [one.score_one(x) for x in coming]


def test_scores_keep_a_frames_index():
    frame = pd.DataFrame(EVENTS[:2], index=["x", "y"])
    assert DynACDDetector().score_many(frame).to_dict() == {"x": 0, "y": 0}


def test_a_refused_batch_teaches_nothing():
    detector = DynACDDetector()
    with pytest.raises(InputError, match="node under 'target'"):
        detector.learn_many(pd.DataFrame([edge("a", "b", 0), edge("a", None, 1)]))
    with pytest.raises(InputError, match="no column 'source'"):
        detector.learn_many(pd.DataFrame({"from": ["a"], "target": ["b"]}))
    assert pickle.dumps(detector) == pickle.dumps(DynACDDetector())


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("score", "Q"),
        ("window", 1),
        ("snapshot_size", 0),
        ("period", "daily"),
        ("directed", "no"),
        ("target", "source"),
    ],
)
def test_a_bad_parameter_is_named(name, value):
    with pytest.raises(InputError, match=name):
        DynACDDetector(**{name: value})
