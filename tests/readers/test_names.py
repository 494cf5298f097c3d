import json

import pandas as pd
import polars as pl
import pytest

from dynacd_stream.readers import read_table
from tests.readers.helpers import advised, edges, pairs, reading, refusal

MAILS = [("a@x.org", "b@x.org"), ("a@x.org", "c@x.org"), ("b@x.org", "a@x.org")]


def records(*objects):
    return "".join(json.dumps(each) + "\n" for each in objects)


@pytest.mark.parametrize(
    "cell",
    [
        *("b@x.org;c@x.org", "b@x.org, c@x.org", "b@x.org c@x.org", "b@x.org|c@x.org"),
        *("b@x.org; c@x.org; b@x.org;", "['b@x.org', 'c@x.org']", '["b@x.org","c@x.org"]'),
    ],
)
def test_each_recipient_gets_an_edge_with_the_rows_weight_and_time(cell):
    content = f"from\tto\tw\tts\na@x.org\t{cell}\t5\t1709251205\nb@x.org\ta@x.org\t2\t1709251209\n"
    [snapshot] = reading(content, period="1d").snapshots
    assert (pairs(snapshot), snapshot.weight.tolist()) == (MAILS, [5, 5, 2])
    assert snapshot.seconds.tolist() == [1709251205, 1709251205, 1709251209]
    assert sorted(snapshot.names) == ["a@x.org", "b@x.org", "c@x.org"]
    assert edges(content, time="none", source="to", target="from") == [m[::-1] for m in MAILS]
    assert edges(content, time="none", split="none")[0] == ("a@x.org", cell)


def test_a_comma_in_a_display_name_separates_nothing():
    lee, kim = "Lee, B <b@x.org>", "Kim, C <c@x.org>"
    content = f"from\tto\na\t{lee}; {kim}\nd\t{lee}\n"
    assert [to for _, to in edges(content)] == [lee, kim, lee]


def test_the_limit_on_names_applies_to_each_recipient():
    content = "from,to\na," + ";".join(f"user{n}@example.org" for n in range(100))
    assert len(edges(content)) == 100
    assert "99 rows" in refusal(content, max_rows=99)


@pytest.mark.parametrize("mark", ";|,")
def test_other_lists_get_a_note_whose_flag_splits_them(mark):
    content = f"from\tto\nann\tbo{mark} cy\nbo\tcy\n"
    assert edges(content)[0] == ("ann", f"bo{mark} cy")
    [note] = reading(content).notes
    assert edges(content, **advised(note)) == [("ann", "bo"), ("ann", "cy"), ("bo", "cy")]


def test_typed_lists_are_split():
    columns = {"from": ["ann", "bo", "cy"], "to": [["bo", "D\\n"], ["ann"], []], "w": [4, 5, 6]}
    as_json = records(*pl.DataFrame(columns).to_dicts())
    results = [reading(as_json), *(read_table(m(columns)) for m in (pl.DataFrame, pd.DataFrame))]
    for result in results:
        [snapshot] = result.snapshots
        assert pairs(snapshot) == [("ann", "bo"), ("ann", "D\\n"), ("bo", "ann")]
        assert snapshot.weight.tolist() == [4, 4, 5]
        assert "1 row left out: no target" in result.notes[-1]


def test_a_list_may_first_come_late_among_single_names():
    content = records(*[{"from": "a", "to": "b"}] * 300, {"from": "a", "to": [7, "d"]})
    assert edges(content)[-3:] == [("a", "b"), ("a", "7"), ("a", "d")]


def test_what_is_no_list_of_names_is_refused():
    assert "line 1: column 'to' holds" in refusal(
        records(*[{"from": "a", "to": [{"n": "b"}, "c"]}] * 2)
    )
    assert "a list too" in refusal(records({"from": [0, 1], "to": [1, 2]}))


@pytest.mark.parametrize("word", ["NULL", "\\N", "None", "nan", "#N/A", "-", "null", "NA"])
def test_a_placeholder_gets_a_note_whose_flag_leaves_it_out(word):
    content = f"source,target\nweb,api\napi,{word}\ndb,{word}\n"
    assert len(edges(content)) == 3
    [note] = reading(content).notes
    assert "line 3" in note
    assert edges(content, **advised(note)) == [("web", "api")]
    assert reading(content, missing=word).notes == [
        "2 rows left out: a name given with --missing (first at line 3)"
    ]


@pytest.mark.parametrize(
    ("one", "other"),
    [("Anna Berg", "Anna\xa0Berg"), ("Anna Berg", "Anna  Berg"), ("web", "WEB"), ("2", "2.0")],
)
def test_near_twins_stay_apart_with_a_note(one, other):
    content = f"source,target\n{one},x\ny,{other}\n"
    assert edges(content) == [(one, "x"), ("y", other)]
    [note] = reading(content).notes
    assert f"{one!r} and {other!r} (line 3)" in note


def test_ordinary_names_get_no_note():
    assert reading('from,to\n"Lee, A",Nan\n10.0.0.0,10.0.0.1\n1.10,1.1\nNA,[::1]\n').notes == []


@pytest.mark.parametrize(
    ("nodes", "expected"),
    [
        ([{"id": "web"}, {"id": "api"}, {"id": "db"}], [("web", "api"), ("api", "db")]),
        ([{"name": name, "group": 1} for name in "abc"], [("a", "b"), ("b", "c")]),
        ([{"id": 1}, {"id": 2}, {"id": 3}], [("1", "2"), ("2", "3")]),
        ([{"id": 2, "name": "x"}, {"id": 1}, {"id": 0}], [("0", "1"), ("1", "2")]),
    ],
)
def test_links_that_point_at_positions_get_the_nodes_names(nodes, expected):
    links = [
        {"source": 0, "target": 1},
        {"source": 1, "target": 2},
        {"source": None, "target": 2.0},
    ]
    assert edges(json.dumps({"nodes": nodes, "links": links})) == expected


def test_a_position_outside_the_nodes_is_refused():
    document = {"nodes": [{"id": "a"}, {"id": "b"}], "links": [{"source": 1, "target": 2}]}
    assert "neither an id nor a position" in refusal(json.dumps(document))


def test_keys_may_first_come_late():
    stats = [{"event": "stats", f"counter{n % 3}": n} for n in range(500)]
    flows = [{"src": {"ip": "a"}, "dst": {"ip": "b"}}] * 500
    last = {"src": {"ip": "b"}, "dst": {"ip": "c"}, "weight": 9}
    result = reading(records(*stats, *flows, last))
    [snapshot] = result.snapshots
    assert (pairs(snapshot)[-2:], snapshot.weight[-1]) == ([("a", "b"), ("b", "c")], 9)
    assert result.notes[0] == "500 rows left out: no source and no target (first at line 1)"
