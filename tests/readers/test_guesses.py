"""Columns and headers that are guessed are checked against the values."""

import random

import pytest

from tests.readers.helpers import edges, followed, reading, refusal

RING = [("a", "b"), ("b", "c"), ("c", "a")]
NUMBERED = [("101", "102"), ("102", "103"), ("103", "101")]
HOSTS = [("10.0.0.1", "10.0.0.2"), ("10.0.0.2", "10.0.0.3")]
APART = [("web", "db"), ("api", "cache")]


def lines(form, pairs):
    return "".join(form.format(a=a, b=b, n=n) + "\n" for n, (a, b) in enumerate(pairs))


@pytest.mark.parametrize(
    ("form", "pairs"),
    [
        ("170955360{n}\t{a}\t{b}", NUMBERED),
        ("170955360{n}000 {a} {b} 7", NUMBERED),
        ("170955360{n} 170955370{n} {a} {b}", RING),
        ("2024-03-04T13:56:0{n},{a},{b}", [("9001", "8001"), ("9002", "8002")]),
        ("2024-03-04 13:56:0{n} {a} {b}", APART),
        ("{a},2024-03-04T13:56:0{n},{b}", RING),
        ("2024030{n},{a},{b}", NUMBERED),
        ("3/1{n}/24,{a},{b}", RING),
        ("{a} -> {b}", RING),
        ("{a} -- {b}", NUMBERED),
        ("{n},{a},{b}", RING),
    ],
)
def test_columns_that_are_plainly_no_nodes_are_passed_over(form, pairs):
    content = lines(form, pairs)
    assert edges(content, name="2024-03-04.txt", time="none") == pairs
    assert any("source and target" in note for note in reading(content, time="none").notes)


def test_a_leading_time_cuts_the_log():
    content = lines("17095{n}0000 {a} {b}", NUMBERED) + "0 104 105\n"
    assert [len(s.source) for s in reading(content, period="1h").snapshots] == [1, 1, 1]


def test_a_total_below_leading_times_is_no_edge():
    content = lines("2024-03-1{n},{a},{b}", NUMBERED) + "Total,306,306\n"
    assert "line 4: column 1 holds 'Total'" in refusal(content)


def test_one_named_end_does_not_pair_with_the_times():
    content = lines("170955360{n} {a} {b}", NUMBERED)
    assert edges(content, source="2", time="none") == NUMBERED


def test_the_index_that_pandas_writes_is_no_node():
    content = ",0,1\n" + lines("{n},{a},{b}", NUMBERED)
    assert edges(content) == edges(content, source="0", target="1") == NUMBERED
    assert edges(content.replace("\n", ",\n")) == NUMBERED


@pytest.mark.parametrize(
    ("form", "pairs"),
    [
        ("{a}\tp{n}\t{b}", RING),
        ("{a} knows {b}", APART),
        ("{b} <- {a}", RING),
        ("tcp,{a},{b}", RING),
        ("7,{a},{b}", NUMBERED),
        ("{n},{a},{b}", NUMBERED),
        ("{n},{a},{b}", APART),
        ("{n}.5 {a} {b}", NUMBERED),
        ("{n}00 {a} {b}", [("1", "2"), ("2", "3"), ("3", "1")]),
        ("CHhAvVGS1DHFjwGM{n},{a},{b}", APART),
        ("91827364550{n}1,{a},{b}", APART),
        ("{a} 443 {b} 500{n}", HOSTS),
        ("eni-1 111122223333 {a} {b} ACCEPT", HOSTS),
        ("170955360{n} 4{n} {a} {b}", HOSTS),
    ],
)
def test_mixed_evidence_is_refused_with_flags_that_work(form, pairs):
    content = lines(form, pairs)
    assert "The first rows would be read as" in refusal(content)
    assert followed(content, time="none") == {"dump": pairs}


@pytest.mark.parametrize(
    "content",
    [
        "1 2 1\n2 3 1\n3 4 1\n",
        "1 2 1\n2 3 2\n3 1 3\n",
        "0 1 1\n1 2 2\n2 3 3\n3 4 1\n",
        "1 2 1\n1 3 2\n1 4 3\n",
        "hub a friend\nhub b friend\nhub c foe\nhub d foe\n",
        "2125551234 2125559876 35\n2125559876 2125551111 3\n",
        "1234567890 17\n1234567891 18\n",
        "1.1 1.2 5\n1.2 2.1 7\n",
        "7 101 5\n3 102 3\n5 101 1\n",
        "a b tcp true\nc d udp true\n",
    ],
)
def test_ordinary_lists_keep_their_first_two_columns(content):
    assert edges(content) == [tuple(line.split()[:2]) for line in content.splitlines()]


@pytest.mark.parametrize("nodes", [12, 60, 5000])
def test_weighted_lists_are_told_from_indexed_ones(nodes):
    generator = random.Random(nodes)
    pairs = [tuple(map(str, generator.sample(range(nodes), 2))) for _ in range(300)]
    weighted = "".join(f"{a},{b},{generator.randint(1, 20)}\n" for a, b in sorted(pairs))
    assert edges(weighted) == sorted(pairs)
    assert followed(lines("{n},{a},{b}", pairs)) == {"dump": pairs}


@pytest.mark.parametrize(
    "content",
    [
        ",Ann,Bo,Cy\nAnn,0,1,1\nBo,1,0,0\nCy,1,0,0\n",
        "name,Ann,Bo\nAnn,2,5\nBo,1.5,0\n",
        "Ann,Bo,Cy\n0,1,1\n1,0,0\n1,0,0\n",
        "Ann Bo Cy\nAnn 0 1 1\nBo 1 0 0\nCy 1 0 0\n",
        "Ann,0,3,1\nBo,1,0,0\nCy,1,0,0\n",
        ",0,1,2\n0,0,1,1\n1,1,0,0\n2,1,0,0\n",
        "0,1,2\n0,1,1\n1,0,0\n1,0,0\n",
        "0 2 0 1\n2 0 3 0\n0 3 0 0\n1 0 0 0\n",
        "0 1 0 1 1\n1 1 0 0 0\n",
        "[[0, 1, 1], [1, 0, 0], [1, 0, 0]]",
    ],
)
def test_a_matrix_is_refused(content):
    message = refusal(content)
    assert "matrix" in message
    assert "--" not in message


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("user,item,features\n0,0,0.1,0.2\n1,1,0.3,0.4\n", "line 1: the header has 3 names"),
        ('"from" "to"\n"1" "a" "b"\n"2" "b" "c"\n', "line 1: the header has 2 names"),
        ("Date seen Src Addr Dst Addr\n2024-03-04 12:00 a:1 -> b:2\n", "export it as CSV"),
        ("12:00:01 TCP 10.0.0.1:4858 -> 10.0.0.2:179\n", "have ports"),
        ("Ann Oak Bo Elm {'weight': 2}\nBo Elm Cy {}\n", "delimiter='\\t'"),
        ("Ann Oak Bo Elm 2\nBo Elm Cy Fir 1\n", "hold spaces"),
        ("a pp b c\nb pp c\nc pd a\n", "neighbours"),
        ("a b c\nb c\nc a d\n", "neighbours"),
        ("a -> b\nb <- c\n", "both ways"),
        ("source,target\na,b\ntarget,source\nc,d\n", "line 3: column 'source' holds 'target'"),
        ("source,target\na,b\nLee, A,c\n", "double quotes"),
    ],
)
def test_what_no_flag_can_mend_is_refused_without_one(content, cause):
    message = refusal(content)
    assert cause in message
    assert "--" not in message


@pytest.mark.parametrize(
    "header", ["giver,taker,2019", "ip_1001,ip_1002,n", "10.0.0.1,peer,packets"]
)
def test_a_header_that_looks_in_part_like_an_edge_is_not_taken_for_one(header):
    content = f"{header}\n" + lines("{a},{b},{n}", HOSTS)
    assert "a header or an edge" in refusal(content)
    assert followed(content, source="1", target="2") == {"dump": HOSTS}


@pytest.mark.parametrize(
    "content", ["from,to\na,b\nFrom,To\nb,c\nsrc,dst\nc,a\n", "a,b\nb,c\nsource,target\nc,a\n"]
)
def test_the_header_of_a_joined_file_is_no_edge(content):
    assert edges(content) == RING
    assert "header" in reading(content).notes[0]


def test_nodes_may_be_called_like_columns():
    pairs = [("source", "a"), ("a", "target"), ("target", "source")]
    assert edges("from,to\n" + lines("{a},{b}", pairs)) == pairs


@pytest.mark.parametrize(
    "content",
    [
        "src_id,dst_id,src_ip,dst_ip\n7,8,10.0.0.1,10.0.0.2\n7,,10.0.0.2,10.0.0.3\n",
        "source,src,dest\n" + lines("/var/log/fw,{a},{b}", HOSTS),
    ],
)
def test_named_columns_that_suit_the_rows_worse_than_others_are_refused(content):
    assert followed(content) == {"dump": HOSTS}


def test_ids_beside_addresses_stay_the_nodes_while_every_row_has_them():
    assert edges("src_id,dst_id,src_ip,dst_ip\n7,8,10.0.0.1,10.0.0.2\n") == [("7", "8")]
