"""Alerts, data frames, pictures and a notebook's view of a fit."""

import io
import pickle
import sys

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure

from dynacd_stream import DynACD, DynacdError, InputError, Monitor
from dynacd_stream.estimator import plots
from dynacd_stream.explanation.incidents import Notice
from tests.incidents import STEADY, WHEN, as_snapshots, calm, with_incident
from tests.networks import day

PICTURES = ("network", "memberships", "affinity", "q")
AS_LOG = {"period": "1d", "weight": "bytes", "context": "port"}
ODD_NAME = r"<b>$\nonsense$"


@pytest.fixture(scope="module")
def dumps():
    return as_snapshots(with_incident("burst", with_incident("small scan", calm(weighted=True))))


@pytest.fixture(scope="module")
def weighted(dumps):
    return DynACD(5).fit(dumps)


@pytest.fixture(scope="module")
def odd():
    return DynACD(2).fit([[(ODD_NAME, 1), (1, (2, 3))], [], [(ODD_NAME, (2, 3))]])


def test_its_alerts_are_the_monitors(dumps, weighted, sqlite_url):
    with Monitor(sqlite_url, n_communities=5) as monitor:
        monitor.ingest(dumps)
        stored = {Notice._make(getattr(a, f) for f in Notice._fields) for a in monitor.alerts()}
    assert set(weighted.alerts()) == stored
    assert {"misfit", "node", "volume"} <= {each.kind for each in stored}


def log_of(dumps):
    """The rows of each day are spread over its hours, and the last is at its very end."""
    rows = [
        (f"{day(number)} {23 - row % 24:02}:59:59", *edge, weight, 22 if "n0" in edge else 443)
        for number, dump in enumerate(dumps)
        for row, (edge, weight) in enumerate(dump.items())
    ]
    return pl.DataFrame(rows, ["time", "source", "target", "bytes", "port"], orient="row")


@pytest.mark.slow
def test_so_are_those_of_a_log_with_context_even_after_saving(sqlite_url, tmp_path):
    log = log_of(with_incident("burst", with_incident("scan", calm(weighted=True))))
    with Monitor(sqlite_url, n_communities=5, **AS_LOG) as monitor:
        monitor.ingest(log)
        stored = {Notice._make(getattr(a, f) for f in Notice._fields) for a in monitor.alerts()}
    model = DynACD(5).fit(log, **AS_LOG)
    model.save(tmp_path / "fit.npz")
    for each in (model, DynACD.load(tmp_path / "fit.npz"), pickle.loads(pickle.dumps(model))):
        assert set(each.alerts()) == stored
        assert set(each.network_.details_at(WHEN).context_of()["value"]) == {"22", "443"}
    assert any(" bytes" in each.reason for each in stored)


def test_a_log_that_stops_early_raises_no_fall():
    log = log_of(with_incident("scan", calm(weighted=True))[: WHEN + 1])
    is_in = (pl.col("time") < f"{day(WHEN)} 05") | (pl.col("source") == "n0")
    log = log.filter(is_in, pl.col("time") < f"{day(WHEN)} 20")
    last = [each for each in DynACD(5).fit(log, **AS_LOG).alerts() if each.snapshot == day(WHEN)]
    assert {each.signal for each in last} - {None} == {"scan"}


def test_weights_are_saved_and_pickled(weighted, tmp_path):
    weighted.save(tmp_path / "fit.npz")
    assert max(filter(None, weighted.explain(*STEADY).directions[0].weights)) > 100
    for loaded in (DynACD.load(tmp_path / "fit.npz"), pickle.loads(pickle.dumps(weighted))):
        assert loaded.explain(*STEADY) == weighted.explain(*STEADY)
        assert loaded.nodes() == weighted.nodes()


def test_frames_hold_what_the_lists_do(weighted):
    assert weighted.pairs(as_frame=True).to_dicts() == weighted.pairs()
    assert weighted.nodes(as_frame=True).to_dicts() == weighted.nodes()
    alerts = weighted.alerts(as_frame="pandas")
    assert isinstance(alerts, pd.DataFrame)
    assert alerts["reason"].tolist() == [each.reason for each in weighted.alerts()]
    members = weighted.communities(as_frame=True).filter(pl.col("community") == 2)
    assert members["node"].to_list() == weighted.communities()[2]
    with pytest.raises(InputError, match="as_frame is True"):
        weighted.pairs(as_frame="arrow")


def test_frames_keep_names_of_any_type_and_their_columns_when_empty(odd):
    assert set(odd.nodes(as_frame=True)["node"]) == {ODD_NAME, 1, (2, 3)}
    assert odd.alerts(as_frame=True).shape == (0, len(Notice._fields))


def test_a_notebook_shows_names_as_text(odd):
    for shown in (odd, odd.explain(ODD_NAME), odd.explain(ODD_NAME, 1)):
        assert "&lt;b&gt;$" in shown._repr_html_()
        assert ODD_NAME not in shown._repr_html_()
    assert DynACD()._repr_html_() is None


def drawn(model, what):
    ax = Figure().subplots()
    assert model.plot(what, ax=ax) is ax
    ax.figure.savefig(io.BytesIO(), dpi=20)
    return ax


@pytest.mark.parametrize("what", PICTURES)
def test_odd_fits_can_be_drawn(odd, what):
    drawn(odd, what)
    drawn(DynACD(1, affinity="full", mu=0).fit([nx.karate_club_graph()]), what)


def test_the_pictures_show_the_fit(model):
    q = drawn(model, "q").images[0].get_array()
    assert q.shape == (120, 120)
    assert np.count_nonzero(q > 0.5) == 2 * sum(pair["q"] > 0.5 for pair in model.pairs())
    red = next(c for c in drawn(model, "network").collections if c.get_label().startswith("Q"))
    assert len(red.get_segments()) == min(np.count_nonzero(q > 0.5) // 2, 100) > 0
    assert drawn(model, "memberships").patches[-1].get_data().values == pytest.approx(1)
    for line, w in zip(drawn(model, "affinity").lines, model.w_.T, strict=True):
        assert line.get_ydata() / line.get_ydata()[0] == pytest.approx(w / w[0])


def test_a_large_network_is_cut_and_says_so(model, monkeypatch):
    monkeypatch.setattr(plots, "_MOST_NODES", 20)
    assert drawn(model, "memberships").get_title().endswith("of 120 nodes")


def test_what_cannot_be_drawn_is_explained(model, monkeypatch):
    with pytest.raises(InputError, match="choose from network, memberships, affinity, q"):
        model.plot("pie")
    monkeypatch.delitem(sys.modules, plots.__name__)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(DynacdError, match="'plot' extra"):
        model.plot("q")
