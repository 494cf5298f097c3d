"""Rows inside a JSON document, as APIs and audit logs export them."""

import json

import pytest

from tests.readers.helpers import advised, by_label, edges, reading, refusal

ROWS = [{"from": "a", "to": "b"}, {"from": "b", "to": "c"}]
EDGES = [("a", "b"), ("b", "c")]


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize(
    "document",
    [
        {"Records": ROWS},
        {"@odata.context": "x", "value": ROWS, "warnings": [], "tags": ["t"]},
        {"took": 3, "hits": {"total": {"value": 2}, "hits": ROWS}},
        {"nodes": [{"id": "a"}], "links": ROWS},
    ],
)
def test_the_only_list_of_objects_needs_no_flag(document, indent):
    assert edges(json.dumps(document, indent=indent)) == EDGES


@pytest.mark.parametrize("indent", [None, 2])
def test_several_lists_are_refused_with_the_flag_for_each(indent):
    content = json.dumps({"data": {"rows": ROWS}, "errors": [{"code": 1}]}, indent=indent)
    assert "--records data.rows or --records errors" in refusal(content)
    assert edges(content, **advised(refusal(content))) == EDGES
    assert "there are lists under 'data.rows', 'errors'" in refusal(content, records="rows")


@pytest.mark.parametrize(
    "content",
    [
        "\n".join(json.dumps({"a": {"b": [row]}}) for row in ROWS),
        "".join(json.dumps({"a": {"b": [row]}}, indent=1) for row in ROWS),
        json.dumps({"a": [{"b": [row]} for row in ROWS]}),
        json.dumps([{"a": {"b": row}} for row in ROWS]),
        json.dumps({"a.b": ROWS}),
    ],
)
def test_a_path_crosses_pages_lists_and_dotted_keys(content):
    assert edges(content, records="a.b") == EDGES


def test_rows_that_are_lists_go_by_the_columns_beside_them():
    rows, names = [["b", "a"], ["c", "b"]], ["to", "from"]
    assert edges(json.dumps({"columns": names, "index": [0, 1], "data": rows})) == EDGES
    table = {"columns": [{"name": name} for name in names], "rows": rows}
    assert edges(json.dumps({"tables": [table]}), records="tables.rows") == EDGES


def test_text_above_an_indented_document_is_named_as_the_cause():
    assert "other text above" in refusal("// Export\n" + json.dumps({"value": ROWS}, indent=2))


def test_a_list_of_objects_in_a_row_gives_an_edge_for_each():
    rows = [
        {"actor": {"id": "ann"}, "target": [{"id": "mail"}, {"id": "wiki"}]},
        {"actor": {"id": "bo"}, "target": {"id": "mail"}},
        {"actor": {"id": "cy"}, "target": None},
    ]
    found = [("ann", "mail"), ("ann", "wiki"), ("bo", "mail")]
    flags = {"source": "actor.id", "target": "target.id"}
    assert edges(json.dumps(rows), **flags) == found
    assert edges("\n".join(map(json.dumps, rows)), **flags) == found
    assert edges(json.dumps(rows[0]), **flags) == found[:2]


@pytest.mark.parametrize("time", ["/Date(1741046399000)/", "\\/Date(1741046399000+0100)\\/"])
def test_powershell_dates_are_in_utc(time):
    content = f'[{{"from": "a", "to": "b", "made": "{time}"}}]'
    assert by_label(reading(content, period="1d")) == {"2025-03-03": [("a", "b")]}


def test_an_alert_on_a_reply_keeps_the_direction_of_its_flow():
    call = {"src_ip": "10.0.0.1", "dest_ip": "10.0.0.2"}
    reply = {"src_ip": "10.0.0.2", "dest_ip": "10.0.0.1", "flow": call}
    content = "\n".join(map(json.dumps, [call, reply]))
    assert edges(content) == [("10.0.0.1", "10.0.0.2")] * 2
    assert edges(content, source="src_ip", target="dest_ip")[1] == ("10.0.0.2", "10.0.0.1")
