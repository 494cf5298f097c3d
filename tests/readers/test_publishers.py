import pytest

from dynacd_stream.readers import read
from dynacd_stream.settings import ReadOptions
from tests.readers.helpers import pairs, reading, refusal

ZEEK = (
    "#separator \\x09\n#fields\tts\tid.orig_h\tid.orig_p\tid.resp_h\n"
    "#types\ttime\taddr\tport\taddr\n"
    "1709251205.5\t1\t80\t2\n#close\t2024-03-01-01-00-00\n"
)
VPC = (
    "2 123456789010 eni-1a 1 2 80 22 6 20 4249 1709251205 1709251265 REJECT OK\n"
    "2 123456789010 eni-1a - - - - - - - 1709251205 1709251265 - NODATA\n"
)


@pytest.mark.parametrize(
    ("content", "name", "directed"),
    [
        ("% sym unweighted\n% 1 2 2\n1\t2 \n", "KONECT", False),
        ("% asym positive\n1 2 1\n3 4 0\n", "KONECT", True),
        ("# Directed graph: x.txt\n# FromNodeId\tToNodeId\n1\t2\n", "SNAP", True),
        ("# Undirected graph: x.txt\n1 2\n", "SNAP", False),
        ("# source:topology|BGP|19980101|x\n1|2|0\n", "CAIDA", False),
        ("1|2|-1|bgp\n", "CAIDA", False),
        ("Source,Target,Type\n1,2,Undirected\n", "Gephi", False),
        ("Source,Target,Type\n1,2,Directed\n", "Gephi", True),
        ("Source,Target,Type\n1,2,friend\n", "delimited", None),
        (ZEEK, "Zeek", None),
        ('{"ts": 1709251205.5, "id.orig_h": "1", "id.resp_h": "2"}\n', "Zeek", None),
        (VPC, "AWS VPC", None),
    ],
)
def test_formats_are_recognised(content, name, directed):
    result = reading(content, name="2024-03-01")
    [snapshot] = result.snapshots
    assert (pairs(snapshot), snapshot.directed) == ([("1", "2")], directed)
    assert not [note for note in result.notes if "skipped" in note]
    assert result.describe()["format"].startswith(name)
    assert reading(content, name="2024-03-01", directed=True).snapshots[0].directed is True


def test_flow_records_without_data_are_noted():
    assert "NODATA" in reading(VPC, period="1d").notes[0]


def test_the_sides_of_a_bipartite_network_stay_apart():
    assert pairs(reading("% bip unweighted\n1 1\n").snapshots[0]) == [("left:1", "right:1")]


def test_mixed_directions_need_a_decision():
    assert "--undirected" in refusal("Source,Target,Type\n1,2,Directed\n2,3,Undirected\n")


@pytest.mark.parametrize(
    ("path", "period", "snapshots", "rows", "directed"),
    [
        ("formats/19980101.as-rel.txt.bz2", None, 1, 5773, False),
        ("formats/gephi-edges.csv", None, 1, 684, False),
        ("formats/out.sociopatterns-infectious", "1h", 8, 17_298, False),
        ("formats/uci-messages.log", "1mo", 7, 59_835, True),
        ("formats/vpc-flow.log", "1d", 2, 4, None),
        ("formats/zeek-conn.log", "1d", 1, 5, None),
        ("transfermarkt/transfers.dat", None, 5, 7613, None),
    ],
)
def test_published_files(real_data, path, period, snapshots, rows, directed):
    found = read(real_data / path, ReadOptions(period=period)).snapshots
    assert (len(found), sum(len(s.source) for s in found)) == (snapshots, rows)
    assert {s.directed for s in found} == {directed}


def test_route_views_dumps_are_labelled_by_their_names(real_data):
    paths = sorted((real_data / "formats/route-views").iterdir())
    first, last = (read(path).snapshots[0] for path in (paths[0], paths[-1]))
    assert (first.label, last.label, first.directed) == ("1999-08-22", "1999-09-03", False)
