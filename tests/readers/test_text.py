import contextlib
import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dynacd_stream.core.errors import InputError
from tests.readers.helpers import edges, reading, refusal

CLEAN = "source,target\n007,NA\n1e5,Nîmes\nnull,7\n"
EDGES = [("007", "NA"), ("1e5", "Nîmes"), ("null", "7")]
BODY = CLEAN.partition("\n")[2]

SAME = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", " "),
    "aligned": CLEAN.replace(",", " \t  ").replace("\n", " \n  "),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed accent": CLEAN.replace("î", "i\u0302"),
    "padded": CLEAN.replace(",", " , "),
    "quoted": '"source","target"\n"007","NA"\n"1e5","Nîmes"\n"null","7"\n',
    "padded quotes": '"source", "target"\n"007", "NA" \n "1e5", "Nîmes"\n"null" ,7\n',
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n  \n,\n"),
    "comments": "# made today, by cron\n" + CLEAN.replace("NA\n", "NA\n# a, b\n% c\n"),
    "long preamble": "# note\n" * 500 + CLEAN,
    "commented header": "# source,target\n" + BODY,
    "comment like a header": "# from,to\n" + CLEAN,
    "title": "Links from source to target\n\n" + CLEAN,
    "padded title": "Weekly links,\n,\n" + CLEAN,
    "export details": "Exported,2024-03-01\nBy,cron\n\n" + CLEAN,
    "excel hint": "sep=,\n" + CLEAN,
    "fence": f"```csv\n{CLEAN}```\n",
    "psql": " source | target\n--------+-------\n" + BODY.replace(",", " | ") + "(3 rows)\n",
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter on rows": "source,target\n" + BODY.replace("\n", ",\n"),
    "header again": CLEAN.replace("NA\n", "NA\n\ufeffsource,target\n"),
    "header case": " SRC , Dst \n" + BODY,
    "qualified names": "From Node ID,To Node ID\n" + BODY,
    "no header": BODY,
    "reordered": "note,to,from\nx,NA,007\n,Nîmes,1e5\ny,7,null\n",
    "pandas index": ",source,target\n0,007,NA\n1,1e5,Nîmes\n2,null,7\n",
    "short rows": "source,target,note\n007,NA\n1e5,Nîmes,x\nnull,7\n",
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_reads_as_the_clean_file(content):
    assert edges(content) == EDGES


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ('from,to\n"Lee, A","say ""hi"""\n', [("Lee, A", 'say "hi"')]),
        ('from,to\na,5" disk\nb,3" disk\n', [("a", '5" disk'), ("b", '3" disk')]),
        ('from,to\n"two\nlines",b\nc,d\n', [("two\nlines", "b"), ("c", "d")]),
        ('from to\n"New  York"   Boston\n', [("New  York", "Boston")]),
        ("from;to\nLee, A;Kim, B\n", [("Lee, A", "Kim, B")]),
        ("from,to\n#python,#rust\n# note,here\n", [("#python", "#rust")]),
        ("#python,rust\nrust,go\n", [("#python", "rust"), ("rust", "go")]),
        ("#old ids\n1 2\n#3 4\n5 6\n", [("1", "2"), ("5", "6")]),
        ("from,to\nx^2,y\n", [("x^2", "y")]),
        ("x^2,y\ny,z\n", [("x^2", "y"), ("y", "z")]),
        ("Weekly links,\n,\n1,2\n", [("1", "2")]),
        ("[::1],[::2]\n", [("[::1]", "[::2]")]),
        ("a,b\n", [("a", "b")]),
        ("ann,bob\nbob,cy\n", [("ann", "bob"), ("bob", "cy")]),
        ("web1,db1\nweb2,db2\n", [("web1", "db1"), ("web2", "db2")]),
        ("a,b\nb,c\nfrom,to\n", [("a", "b"), ("b", "c"), ("from", "to")]),
        ("client,server\nserver,db\n", [("client", "server"), ("server", "db")]),
        ("1 2 {}\n2 3 {'weight': 0}\n3 4 {'x': 0, 'weight': 2.5}\n", [("1", "2"), ("3", "4")]),
    ],
)
def test_awkward_names_survive(content, expected):
    assert edges(content) == expected


def test_every_row_left_out_is_noted_with_its_line():
    result = reading("source,target,weight\na,b,1\n\nc,c,1\nd,e,0\nf,,1\n# why\ng,h,0.0\ni")
    assert sorted(result.notes) == [
        "1 row left out: no target (line 6)",
        "1 row left out: self-loop (line 4)",
        "1 row left out: the file stops in the middle of it (line 9)",
        "1 row skipped: comment or rule (line 7)",
        "2 rows left out: weight 0 (first at line 5)",
    ]
    assert result.snapshots[0].names == ["a", "b"]


def test_a_row_taken_for_a_comment_is_noted_even_above_the_table():
    assert "#N/A,2" in reading("#N/A,2\n3,4\n5,6\n").notes[0]


def test_a_clean_file_has_no_notes():
    assert reading(CLEAN).notes == []


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("source,target\na,b\n\nLee, A,c\n", ["line 4", "3 fields", "quotes"]),
        ("source,target\na,b\nc\nd,e\n", ["line 3", "1 field"]),
        ("source,target\na\nb,c,d\n", ["line 3", "3 fields"]),
        ("source,target\na;b\nc;d\n", ["line 2", "1 field"]),
        ("1,2,3\n4,5\n6,7\n8,9\n", ["line 1"]),
        ('source,target\n"x\ny",b\nc,"d\ne,f\n', ["line 4", "quote"]),
        ('source,target\na,"b\nc,"d\n', ["line 2", "quote"]),
        ("giver,taker\nann,bob\n", ["line 1", "--source", "--no-header"]),
        ("giver,taker\n1,2\n", ["'giver', 'taker'", "--source and --target"]),
        ("source,other,more\na,b,c\n", ["--target"]),
        ("source,target,source\na,b,c\n", ["number 1", "number 3", "--source"]),
        ("source,target\n,b\n,c\n", ["line 2", "'source' is empty"]),
        ('// saved today\n{"from": "a", "to": "b"}\n', ["JSON"]),
        ("0,1\nann,bob\n", ["line 1", "--no-header"]),
        ("just\nwords\n", ["line 1", "--delimiter"]),
        ("<!DOCTYPE html>\n<p>Not found</p>\n", ["web page"]),
        ("source,target\na,b\n\0\0\0", ["line 3", "NUL"]),
        ("source,target\nNîmes,b\n".encode() + b"S\xe8te,c\n", ["line 3", "--encoding"]),
        ("source,target\nŁódź,b\n".encode("cp1250"), ["line 2", "--encoding"]),
        (f"source,target\na,b\nc,{'n' * 1025}\n", ["line 3", "1,024 bytes"]),
    ],
)
def test_refusal_names_the_file_the_line_and_the_cure(content, words):
    message = refusal(content)
    assert [word for word in ["dump.csv", *words] if word not in message] == []


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("giver,taker\nann,bob\n", {"source": "Taker", "target": "giver"}, [("bob", "ann")]),
        ("giver,taker\nann,bob\n", {"source": "taker"}, [("bob", "ann")]),
        ("giver,taker\nann,bob\n", {"header": True}, [("ann", "bob")]),
        ("ann,bob\ncy,di\n", {"header": False}, [("ann", "bob"), ("cy", "di")]),
        ("9 1 2\n", {"source": "3", "target": "2"}, [("2", "1")]),
        ("x,giver,taker\n9,1,2\n", {"source": "3", "target": "2"}, [("2", "1")]),
        ("from:to\na:b\n", {"delimiter": ":"}, [("a", "b")]),
        ("from,to\nŁódź,b\n".encode("cp1250"), {"encoding": "cp1250"}, [("Łódź", "b")]),
    ],
)
def test_options_settle_what_is_ambiguous(content, options, expected):
    assert edges(content, **options) == expected


def test_rows_far_below_comments_are_not_taken_for_an_empty_file():
    assert "no header and no row" in refusal("// note\n" * 30_000 + CLEAN)


def test_a_missing_column_lists_those_there_are():
    assert "no column 'giver' for --source: the columns are 'source', 'target'" in refusal(
        CLEAN, source="giver"
    )


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", "Москва Новосибирск Екатеринбург Казань Самара Ростов Воронеж Пермь"),
        ("cp932", "とうきょう 大阪 名古屋 さっぽろ ふくおか 横浜 センター サーバー 京都 神戸"),
        ("cp949", "서울 부산 인천 대구 대전 광주 수원 울산 고양 용인 창원 성남"),
        ("gbk", "北京 上海 广州 深圳 天津 重庆 成都 武汉 南京 西安 中国 大连"),
    ],
)
def test_other_code_pages_are_read_right_or_refused(encoding, names):
    expected = [(name, "hub") for name in names.split()]
    content = ("from,to\n" + "".join(f"{a},{b}\n" for a, b in expected)).encode(encoding)
    assert edges(content, encoding=encoding) == expected
    try:
        outcome = edges(content)
    except InputError as error:
        outcome = str(error)
    assert outcome == expected or "--encoding" in outcome


@pytest.mark.parametrize("content", ["", "\n\n", "source,target\n", "source,target", "# none\n"])
def test_a_file_without_rows_is_one_empty_snapshot(content):
    [snapshot] = reading(content, name="2024-03-01.csv").snapshots
    assert (snapshot.label, len(snapshot.source), snapshot.names) == ("2024-03-01", 0, [])


NAMES = st.text("ab1 ,;|\t\"'é\\", min_size=1, max_size=6).map(str.strip).filter(bool)


@given(st.lists(st.tuples(NAMES, NAMES), min_size=1, max_size=8), st.sampled_from(",;|\t"))
def test_what_the_csv_module_writes_is_read_back(rows, delimiter):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([("source", "target"), *rows])
    assert edges(text.getvalue()) == [(a, b) for a, b in rows if a != b]


PIECES = [b"source", b"target", b"time", b"weight", b"1", b"2024-03-01", b"a", b"\xff", b"PAR1"]
PIECES += [bytes([byte]) for byte in b',,,\n\n\n\r\t ;"#%{}[]:']


@given(st.lists(st.sampled_from(PIECES), max_size=30).map(b"".join))
def test_no_input_raises_anything_but_an_input_error(content):
    with contextlib.suppress(InputError):
        assert reading(content).snapshots
