import json

import pytest

from tests.readers.helpers import edges, pairs, reading, refusal

HOSTS = [("10.0.0.1", "10.0.0.2"), ("10.0.0.2", "10.0.0.3"), ("10.0.0.3", "10.0.0.1")]
DAY = {"name": "2024-03-01.log"}


def flows(form, *values):
    rows = zip(HOSTS, values or "xyz", strict=True)
    return "".join(form.format(a=a, b=b, v=v) + "\n" for (a, b), v in rows)


def zeek(fields, rows):
    head = f"#separator \\x09\n#path conn\n#fields {fields}\n#types string\n{rows}#close now\n"
    return head.replace(" ", "\t")


@pytest.mark.parametrize(
    "others",
    ["client server", "from to", "src dst", "source count", "period timestamp", "origin weight"],
)
def test_zeeks_own_columns_beat_any_other(others):
    fields = f"ts uid id.orig_h id.resp_h {others}"
    text = zeek(fields, flows("1709251205.5 C1 {a} {b} {v} 0"))
    rows = [line.split("\t") for line in text.splitlines() if line[0] != "#"]
    as_json = "".join(json.dumps(dict(zip(fields.split(), r, strict=True))) + "\n" for r in rows)
    for content in (text, as_json):
        assert edges(content, **DAY) == edges(content, period="1d") == HOSTS


@pytest.mark.parametrize("extra", ["", "\n"], ids=["regular", "irregular"])
@pytest.mark.parametrize(
    "texts", [('"Mozilla', "curl", 'x"'), ("a", '"', "b"), ('"a"b', '""', "c")]
)
def test_a_quote_in_a_zeek_log_is_a_letter(texts, extra):
    rows = flows("1709251205 {v} {a} {b}" + extra, *texts)
    cut = ("ts agent id.orig_h id.resp_h\n" + rows).replace(" ", "\t")
    for content in (zeek("ts agent id.orig_h id.resp_h", rows), cut):
        assert edges(content, **DAY) == HOSTS
        assert [to for _, to in edges(content, target="agent", **DAY)] == list(texts)


def test_elsewhere_a_quote_that_takes_in_lines_is_noted():
    result = reading('from,to,agent\na,b,"x\nc,d,y\n\ne,f,z"\ng,h,i\n')
    assert pairs(result.snapshots[0]) == [("a", "b"), ("g", "h")]
    [note] = result.notes
    assert "takes in 3 more lines" in note
    assert "line 2" in note


def test_a_later_fields_line_counts():
    first = zeek("ts id.orig_h id.resp_h", "1709251205 a b\n")
    second = zeek("ts id.resp_h orig_bytes id.orig_h", "1709251206 d 9 c\n1709251207 e 1 e\n")
    result = reading(first + first + second + first, period="1d", weight="bytes")
    [snapshot] = result.snapshots
    assert pairs(snapshot) == [("a", "b"), ("a", "b"), ("c", "d"), ("a", "b")]
    assert snapshot.weight.tolist() == [0, 0, 9, 0]
    assert [note for note in result.notes if "row" in note] == [
        "1 row left out: self-loop (line 18)"
    ]
    assert "line 11: 2 fields" in refusal(first + second.replace("\t9\tc", ""), period="1d")


VPC = "111122223333 eni-0a {a} {b} 2935 443 6 1 {v} 1709251205 1709251265 ACCEPT OK"
SIZED = {
    "vpc": ("AWS", flows(f"2 {VPC}", 52, 0, 7)),
    "vpc 7": ("AWS", flows(f"7 {VPC} cluster - -", 52, "-", 7)),
    "vpc header": (
        "AWS",
        "start bytes dstaddr srcaddr\n" + flows("1709251205 {v} {b} {a}", 52, 0, 7),
    ),
    "zeek": (
        "Zeek",
        zeek(
            "ts id.orig_h id.resp_h orig_bytes resp_bytes",
            flows("1709251205 {a} {b} {v}", "50 2", "- -", "- 7"),
        ),
    ),
    "zeek json": (
        "Zeek",
        flows(
            '{{"ts": 1709251205, "id.orig_h": "{a}", "id.resp_h": "{b}"{v}}}',
            *(', "orig_bytes": 50, "resp_bytes": 2', "", ', "resp_bytes": 7'),
        ),
    ),
    "nfdump": (
        "nfdump",
        "ts,te,sa,da,ibyt,obyt\n"
        + flows("2024-03-01 00:00:05,2024-03-02 00:00:00,{a},{b},{v}", "50,2", "0,0", "7,0")
        + "Summary\nflows,bytes,packets\n3,59,3\n",
    ),
    "new nfdump": (
        "nfdump",
        "firstSeen,srcAddr,dstAddr,bytes\n"
        + flows("2024-03-01 00:00:05.123,{a},{b},{v}", 52, 0, 7),
    ),
}


@pytest.mark.parametrize(("kind", "content"), SIZED.values(), ids=SIZED)
def test_flows_weigh_their_bytes_and_an_empty_one_is_an_edge(kind, content):
    result = reading(content, period="1d", weight="bytes")
    [snapshot] = result.snapshots
    assert (pairs(snapshot), snapshot.weight.tolist()) == (HOSTS, [52, 0, 7])
    assert snapshot.seconds.tolist() == [1709251205] * 3
    assert result.describe()["format"].startswith(kind)
    assert [note for note in result.notes if "the log stops" not in note] == []
    assert edges(content, weight="bytes", min_weight=1, **DAY) == HOSTS[::2]
    assert edges(content, weight="bytes", min_weight=0, **DAY) == HOSTS
    assert reading(content, **DAY).snapshots[0].weight is None


def test_only_a_conn_log_has_bytes_without_their_keys():
    scans = flows(
        '{{"ts": 1709251205, "id.orig_h": "{a}", "id.resp_h": "{b}", "conn_state": "S0"}}'
    )
    assert reading(scans, weight="bytes", **DAY).snapshots[0].weight.tolist() == [0, 0, 0]
    assert "no column 'bytes'" in refusal(scans.replace("conn_state", "query"), weight="bytes")


def test_hubble_is_read_by_address():
    form = '{{"IP": {{"source": "{a}", "destination": "{b}"}}, "source": {{"ID": 1}}, '
    assert edges(flows(form + '"destination": {{"ID": 2}}}}')) == HOSTS


@pytest.mark.parametrize("mark", "\t,;")
def test_networkx_names_may_hold_spaces_with_another_delimiter(mark):
    content = "Ann Oak|Bo Elm|{'x': 1, 'weight': 2}\nBo Elm|\"Cy|{}\n".replace("|", mark)
    [snapshot] = reading(content).snapshots
    assert pairs(snapshot) == [("Ann Oak", "Bo Elm"), ("Bo Elm", '"Cy')]
    assert snapshot.weight.tolist() == [2, 1]
