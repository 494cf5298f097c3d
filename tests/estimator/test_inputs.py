import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
import sqlalchemy as sa
from scipy import sparse

from dynacd_stream import DynACD, InputError, Snapshot

COLUMNS = ["source", "target"]


def matrix(edges):
    return sparse.coo_array((np.ones(len(edges)), tuple(np.transpose(edges))), shape=(120, 120))


def long_rows(edge_lists):
    return [(t, *edge) for t, edges in enumerate(edge_lists) for edge in edges]


def each(convert):
    return lambda edge_lists: [convert(edges) for edges in edge_lists]


FORMS = {
    "generators": lambda edge_lists: (reversed(edges) for edges in edge_lists),
    "repeats and loops": each(lambda edges: [*edges, edges[0], (5, 5), (999, 999)]),
    "edge arrays": each(np.array),
    "rows of arrays": each(lambda edges: list(np.array(edges))),
    "coo_array": each(matrix),
    "csr_matrix": each(lambda edges: sparse.csr_matrix(matrix(edges))),
    "dense": lambda edge_lists: np.array([matrix(edges).toarray() for edges in edge_lists]),
    "networkx": each(nx.DiGraph),
    "multigraph": each(lambda edges: nx.MultiDiGraph(edges * 2)),
    "pandas": each(lambda edges: pd.DataFrame(edges, columns=COLUMNS)),
    "pandas without names": each(pd.DataFrame),
    "polars": each(lambda edges: pl.DataFrame(edges, COLUMNS, orient="row")),
    "one pandas table": lambda lists: pd.DataFrame(
        long_rows(lists), columns=["snapshot", *COLUMNS]
    ),
    "one lazy table": lambda lists: pl.LazyFrame(
        long_rows(lists), ["snapshot", *COLUMNS], orient="row"
    ),
    "dict": lambda edge_lists: dict(enumerate(edge_lists)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_one_network_gives_the_same_fit(model, edge_lists, form):
    other = DynACD(4).fit(FORMS[form](edge_lists))
    assert other.pairs() == model.pairs()
    assert {type(node) for node in other.nodes_} == {int}


def test_files_are_taken_in_the_order_of_their_labels(tmp_path):
    for day, rows in {"10": "b,007", "9": "a,b"}.items():
        (tmp_path / f"day{day}.csv").write_text(f"source,target\n{rows}\n")
    model = DynACD(1).fit(sorted(tmp_path.iterdir()))
    assert model.snapshots_ == ["day9", "day10"]
    assert model.nodes_ == ["007", "a", "b"]


def test_two_logs_can_share_a_period(tmp_path):
    (tmp_path / "a.csv").write_text("caller,callee,time\na,b,2024-03-01 09:00\n")
    (tmp_path / "b.csv").write_text("caller,callee,time\nb,c,2024-03-01 17:00\nc,a,2024-03-02 1:00")
    model = DynACD(1).fit(tmp_path.iterdir(), period="1d", source="caller", target="callee")
    seen = {row["source"]: row["first_seen"] for row in model.pairs()}
    assert seen == {"a": "2024-03-01", "b": "2024-03-01", "c": "2024-03-02"}


def test_each_result_of_a_query_is_a_snapshot():
    query = "SELECT 'a' AS source, 'b' AS target, 3 AS bytes UNION SELECT 'b', :end, 4"
    with sa.create_engine("sqlite://").connect() as source:
        model = DynACD(1).fit([source.execute(sa.text(query), {"end": end}) for end in "cd"])
    assert (model.nodes_, model.snapshots_) == (list("abcd"), ["0", "1"])


def test_digits_in_a_column_of_text_stay_text():
    table = pd.DataFrame({"source": ["1"], "target": ["2"], "snapshot": [0], "weight": [3]})
    assert DynACD(1).fit(table).nodes_ == ["1", "2"]


def test_names_may_be_any_mix_of_hashables():
    names = [("rack", 1), 1, "1", frozenset({2})]
    model = DynACD(1).fit([list(zip(names, [*names[1:], names[0]], strict=True))])
    assert model.nodes_ == names
    assert model.explain(1, "1").observed_appearances == 1


def test_a_snapshot_keeps_its_label_and_direction():
    model = DynACD(1).fit(Snapshot.from_edges("may", [("a", "b")], directed=False))
    assert (model.snapshots_, model.directed_) == (["may"], False)


def test_direction_is_declared_or_taken_from_the_first_snapshot_with_edges(edge_lists):
    both_ways = [[], *(edges + [(j, i) for i, j in edges] for edges in edge_lists[:2])]
    assert not DynACD(2).fit(both_ways).directed_
    assert DynACD(2, directed=True).fit(both_ways).directed_
    assert not DynACD(2, directed=False).fit(edge_lists).directed_
    assert not DynACD(1).fit([nx.path_graph(3)]).directed_


def test_the_rows_of_a_matrix_are_nodes_even_when_isolated_and_a_stored_zero_is_no_edge():
    model = DynACD(1).fit([sparse.csr_array(([2, 0], ([0, 1], [3, 2])), shape=(5, 5))])
    assert model.nodes_ == [0, 1, 2, 3, 4]
    assert [(row["source"], row["target"]) for row in model.pairs()] == [(0, 3)]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([], "no edges"),
        ([[], [("a", "a")]], "no edges"),
        (None, "not one NoneType"),
        (nx.path_graph(3), "not one Graph"),
        ([("ab", "cd")], r"snapshot 0 holds 'ab' where a \(source, target\) pair"),
        ([[(1, 2)], [(1, 2, 0.5)]], r"snapshot 1 holds \(1, 2, 0.5\)"),
        ([[([1], 2)]], "pair belongs"),
        ([[(1, float("nan"))]], "lacks a name"),
        ([7], "holds no edges"),
        ([np.ones((3, 4))], "give a square matrix"),
        ([-np.ones((3, 3))], "negative or missing weight"),
        ([Snapshot.from_edges("x", [(1, 2)])] * 2, "two snapshots have the label 'x'"),
        ("absent.csv", "absent.csv: cannot be read"),
    ],
)
def test_bad_input_is_refused_with_its_cause(data, message):
    with pytest.raises(InputError, match=message):
        DynACD(1).fit(data)


def test_an_unknown_way_of_reading_is_refused():
    with pytest.raises(InputError, match="no option 'perod'"):
        DynACD(1).fit([[(1, 2)]], perod="1d")
