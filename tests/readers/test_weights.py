import io

import pytest

from dynacd_stream.readers import read
from dynacd_stream.settings import ReadOptions
from tests.readers.helpers import by_label, edges, reading, refusal


def weighted(*weights, column="weight"):
    return f"from;to;{column}\n" + "".join(f"n{n};hub;{w}\n" for n, w in enumerate(weights))


def sources(content, **options):
    return [source for source, _ in edges(content, **options)]


def test_a_column_is_a_weight_only_when_something_says_so():
    assert sources(weighted(0, 1)) == ["n1"]
    assert sources(weighted(0, 1), weight="none") == ["n0", "n1"]
    assert sources(weighted(0, 1, column="port")) == ["n0", "n1"]
    assert sources(weighted(0, 1, column="port"), weight="port") == ["n1"]
    assert sources("1 2 0\n3 4 1\n") == ["1", "3"]
    assert sources("1 2 0\n3 4 1\n", weight="3") == ["3"]


@pytest.mark.parametrize(
    "spelled",
    [
        ("0.5", "2.5", "1234.5"),
        ("0,5", "2,5", "1234,5"),
        ("0,5", "2,5", "1.234,5"),
        ("0,5", " 2,5 ", "1\xa0234,5"),
        (".5", "２.５", "1,234.5"),
        ("5e-1", "2.5E0", "inf"),
    ],
)
def test_numbers_in_any_spelling_meet_the_same_minimum(spelled):
    assert sources(weighted(*spelled), min_weight=2.5) == ["n1", "n2"]
    assert sources(weighted(*spelled), min_weight=1000) == ["n2"]


def test_an_unclear_comma_is_noted_and_refused_where_it_decides_an_edge():
    content = weighted("1,234", "7")
    result = reading(content)
    assert result.snapshots[0].weight.tolist() == [1234, 7]
    assert "--decimal comma" in result.notes[0]
    settled = reading(content, decimal="comma")
    assert (settled.snapshots[0].weight.tolist(), settled.notes) == ([1.234, 7], [])
    assert reading(weighted("1,234", "2,5")).notes == []
    assert "--decimal" in refusal(content, min_weight=5)
    assert sources(content, min_weight=5, decimal="comma") == ["n1"]
    assert sources(content, min_weight=5, decimal="point") == ["n0", "n1"]


def test_missing_and_negative_weights_are_edges_with_a_note():
    content = weighted("", "n/a", "NaN", -1)
    assert len(edges(content)) == 4
    assert [note[:16] for note in reading(content).notes] == [
        "3 rows without a",
        "1 row with a neg",
    ]
    assert edges(content, min_weight=0) == []


def test_refusals():
    assert "line 3: column 'weight' holds '#DIV/0!'" in refusal(weighted(1, "#DIV/0!"))
    assert "--weight" in refusal("from,to\na,b\n", min_weight=1)


def test_wide_format_has_a_snapshot_for_each_weight_column():
    content = "source target weight_t10 weight_t2 weight_t0\na b 1 0 0\nb c 3 2.0 0\nd e 0 0 0\n"
    result = reading(content)
    assert list(by_label(result).items()) == [
        ("0", []),
        ("2", [("b", "c")]),
        ("10", [("a", "b"), ("b", "c")]),
    ]
    assert [sorted(s.names) for s in result.snapshots] == [[], ["b", "c"], ["a", "b", "c"]]
    assert "line 4" in result.notes[0]
    assert by_label(reading(content, min_weight=3))["10"] == [("b", "c")]


def test_each_edge_keeps_its_weight_and_a_log_its_times():
    log = b"source,target,weight,time\na,b,3,1700000000\nc,c,9,1700000001\nb,c,0.5,1700090000\n"
    first, second = read(io.BytesIO(log), ReadOptions(period="1d")).snapshots
    assert (first.weight.tolist(), first.seconds.tolist()) == ([3], [1700000000])
    assert (second.weight.tolist(), second.seconds.tolist()) == ([0.5], [1700090000])
    assert read(io.BytesIO(b"source,target\na,b\n")).snapshots[0].weight is None
