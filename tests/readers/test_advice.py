"""Each refusal that names a flag: doing what it says gives the right edges."""

import pytest

from dynacd_stream.readers import limits
from tests.readers.helpers import by_label, followed, reading, refusal

AB = {"dump": [("a", "b")]}
DAYS = {"2024-03-01": [("a", "b")], "2024-03-13": [("b", "c")]}
LOG = "from,to,time\na,b,2024-03-01T10:05\nb,c,2024-03-13T10:06\n"
WIDE = "source,target,weight_t0\na,b,1\n"

# The content, the options that are refused, and those that the message advises. None drops one.
CASES = {
    "header": ("giver,taker\nann,bo\n", {}, {"source": "giver", "target": "taker"}),
    "edge": ("ann,bo\ncy,di\n", {}, {"header": False}),
    "unknown names": ("x,giver,taker\n1,a,b\n", {}, {"source": "giver", "target": "taker"}),
    "one unknown name": ("source,x,peer\na,1,b\n", {}, {"target": "peer"}),
    "two candidates": ("src,src,dst\nx,a,b\n", {}, {"source": "2"}),
    "a name twice": ("n,n,dst\nx,a,b\n", {"source": "n"}, {"source": "2"}),
    "no such column": ("from,to\na,b\n", {"source": "giver"}, {"source": "from"}),
    "one column twice": ("from,to\na,b\n", {"source": "to", "target": "to"}, {"source": "from"}),
    "empty column": ("source,target,peer\na,,b\n", {}, {"target": "peer"}),
    "delimiter": ("from:to\na:b\n", {}, {"delimiter": ":"}),
    "encoding": ("from,to,x\na,b,Łódź\n".encode("cp1250"), {}, {"encoding": "cp1250"}),
    "wrong encoding": ("from,to,x\na,b,é\n", {"encoding": "ascii"}, {"encoding": "utf-8"}),
    "mixed encodings": (b"from,to,x,y\na,b,\xc3\xa9,\xe9\n", {}, {"encoding": "cp1252"}),
    "direction": ("from,to,type\na,b,Directed\nc,c,Undirected\n", {}, {"directed": True}),
    "no weights": ("from,to,n\na,b,5\nc,d,1\n", {"min_weight": 2}, {"weight": "n"}),
    "bad weight": ("from,to,weight\na,b,heavy\n", {}, {"weight": "none"}),
    "comma": ("from;to;w\na;b;7\nc;d;1,234\n", {"min_weight": 2}, {"decimal": "comma"}),
    "no times": ("from,to\na,b\n", {"period": "1d"}, {"period": None}),
    "gephi times": ('source,target,timeset\na,b,"<[2019.0, 2020.0]>"\n', {}, {"time": "none"}),
    "bad label": ("from,to\na,b\n", {"name": "x" * 201}, {"label": "dump"}),
}
EXPECTED = {"header": {"dump": [("ann", "bo")]}, "edge": {"dump": [("ann", "bo"), ("cy", "di")]}}
DATED = {
    "log": (LOG, {}, {"period": "1d"}),
    "unnamed time": ("from,to,x\na,b,1 Mar 24\nb,c,13 Mar 24\n", {"period": "1d"}, {"time": "x"}),
    "two times": (
        "a b 1709251205 1709999999\nb c 1710288005 1710999999\n",
        {"period": "1d"},
        {"time": "3"},
    ),
    "other column": ("from,to,t,x\na,b,?x,20240301\nb,c,y?,20240313\n", {}, {"time": "x"}),
    "spelling": ("from,to,date\na,b,61/2024\nb,c,73/2024\n", {}, {"time_format": "%j/%Y"}),
    "wrong format": (
        "from,to,date\na,b,061 2024\nb,c,073 2024\n",
        {"time_format": "%Y %j"},
        {"time_format": "%j %Y"},
    ),
    "wrong order": (
        "from,to,date\na,b,03/01/2024\nb,c,03/13/2024\n",
        {"date_order": "dmy"},
        {"date_order": "mdy"},
    ),
    "two cuts": (LOG, {"period": "1d", "snapshot": "time"}, {"snapshot": None}),
    "label": (LOG, {"period": "1d", "label": "x"}, {"label": None}),
}
EXPECTED |= dict.fromkeys(DATED, DAYS) | {"wide": {"0": [("a", "b")]}}
CASES |= DATED | {"wide": (WIDE, {"period": "1d"}, {"period": None})}


@pytest.mark.parametrize("case", CASES)
def test_the_flags_that_a_refusal_names_settle_it(case):
    content, refused, advised = CASES[case]
    message = refusal(content, **refused)
    for option, value in advised.items():
        assert f"--{'no-' * (value is False)}{option.replace('_', '-')}" in message
    assert by_label(reading(content, **refused | advised)) == EXPECTED.get(case, AB)


def test_advice_can_be_typed_as_it_stands():
    assert followed("from,to,date\na,b,01/03/2024\n") == {"2024-03-01": [("a", "b")]}
    assert followed("from,to\na,b\n", name="01-03-2024.csv") == {"2024-03-01": [("a", "b")]}
    seasons = "Season,year,from,to\nfall,2023,a,b\nfall,2024,b,c\n"
    assert followed(seasons) == {"2023-fall": [("a", "b")], "2024-fall": [("b", "c")]}


def test_a_longer_period_keeps_within_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "SNAPSHOTS", 1)
    assert "longer --period" in refusal(LOG, period="1d")
    assert by_label(reading(LOG, period="1mo")) == {"2024-03": [("a", "b"), ("b", "c")]}


def test_weights_that_cannot_be_done_without_are_not_advised_away():
    assert "--weight" not in refusal(WIDE.replace(",1", ",x"))
    assert "--weight" not in refusal("from,to,weight\na,b,x\n", min_weight=1)
