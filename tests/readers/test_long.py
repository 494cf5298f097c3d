"""A file that is read in blocks gives what it would if it were read at once."""

import errno
import gzip
import json
import os
import random
from collections import Counter
from datetime import UTC, datetime

import numpy as np
import pytest

from dynacd_stream.core.errors import InputError
from dynacd_stream.core.reduced import ReducedSnapshot, count_rows, parts_of
from dynacd_stream.readers.periods import long_cutting
from tests.readers.helpers import pairs, reading, refusal, short_blocks
from tests.readers.test_containers import parquet, zipped

N, START = 1500, 1_710_288_000
_random = random.Random(0)
ROWS = [
    (f"n{_random.randrange(6)}", f"n{_random.randrange(6)}", _random.randrange(9), START + 150 * n)
    for n in range(N)
]
SHUFFLED = _random.sample(ROWS, N)
DAILY = {"period": "1d"}


def text(line=lambda n, a, b, w, t: f"{a},{b},{w},{t}", head="from,to,weight,time", rows=ROWS):
    lines = [head, *(line(n, *row) for n, row in enumerate(rows))]
    return "".join(f"{each}\n" for each in lines if each is not None)


def but(changes):
    return text(lambda n, a, b, w, t: changes.get(n, f"{a},{b},{w},{t}"))


def when(second, form):
    return datetime.fromtimestamp(second, UTC).strftime(form)


def zeek(n, a, b, w, t):
    late = "#fields\tid.resp_h\tts\tid.orig_h\tuid\torig_bytes\n" if n == 900 else ""
    return f"{t}.5\tu\t{a}\t{b}" if n < 900 else f"{late}{b}\t{t}.5\t{a}\tu\t{w}"


def record(n, a, b, w, t):
    late = {"orig_bytes": w, "note": [1]} if n > 900 else {}
    return json.dumps(late | {"ts": t, "id.orig_h": a, "id.resp_h": b, "conn_state": "S0"})


CASES = {
    "log": (text(), DAILY),
    "unsorted log": (text(rows=SHUFFLED), DAILY | {"timezone": "Asia/Kolkata"}),
    "dump": (text(), {"time": "none"}),
    "dump without weights": (text(), {"time": "none", "weight": "none"}),
    "dated dump": (text(), {"name": "2024-03-13.csv"}),
    "distinct edges": (text(lambda n, a, b, w, t: f"{a},m{n},{w},{t}"), DAILY),
    "gzip": (gzip.compress(text().encode()), DAILY),
    "utf-16": (text().replace("n1", "\u0a0a\u0100").replace("\n", "\r\n").encode("utf-16"), DAILY),
    "carriage returns": (text().replace("\n", "\r"), DAILY),
    "a late accent": (but({1200: f"Zoë,n1,1,{START}"}).encode("cp1252"), DAILY),
    "fields over two lines": (
        text(lambda n, a, b, w, t: f'{a},{b},"x{n}\n""y"",\n",{t}', "from,to,note,time"),
        DAILY,
    ),
    "untidy": (
        but(
            dict.fromkeys((5, 700, 1400), f"NULL,N1,,{START}")
            | dict.fromkeys((310, 1310), "# so")
            | dict.fromkeys(range(600, 612), "n1,n2,1,0")
            | {650: "from,to,weight,time", 800: f",n2,1,{START}", 900: f"n1,a@b.c;d@b.c,1,{START}"}
        ),
        DAILY,
    ),
    "cut short": (text()[:-4], DAILY),
    "the day first": (
        text(lambda n, a, b, w, t: f"{a},{b},{w},{13 if n < 9 else 4}/05/2024 {when(t, '%H:%M')}"),
        DAILY,
    ),
    "decimal commas": (
        text(lambda n, a, b, w, t: f"{a};{b};{'1,5' if n < 9 else '1.250'}", "from;to;weight"),
        {},
    ),
    "counted seconds": (text(lambda n, a, b, w, t: f"{a},{b},{w},{50 * n}"), {"period": "1h"}),
    "steps": (text(lambda n, a, b, w, t: f"{a},{b},{w},{n // 400}{'.0' * (n % 2)}"), {}),
    "labels": (text(lambda n, a, b, w, t: f"{a},{b},{'cab'[n // 500]}", "from,to,snapshot"), {}),
    "dumps at midnight and later": (
        text(lambda n, a, b, w, t: f"{a},{b},{w},{START + 3600 * (n // 700)}"),
        {},
    ),
    "wide": (
        text(lambda n, a, b, w, t: f"{a} {b} {w} {n % 2}", "source target weight_t0 weight_t1"),
        {},
    ),
    "Gephi": (text(lambda n, a, b, w, t: f"{a},{b},{'Undirected' * (n < 9)}", "from,to,Type"), {}),
    "Zeek": (text(zeek, "#fields\tts\tuid\tid.orig_h\tid.resp_h\n#close"), DAILY),
    "JSON Lines": (text(record, None), DAILY | {"weight": "bytes"}),
    "JSON": (json.dumps([row[:2] for row in ROWS], indent=1), {}),
    "Parquet": (
        parquet(
            **dict(zip(["from", "to", "weight", "time"], zip(*ROWS, strict=True), strict=True))
        ),
        DAILY,
    ),
    "zip of logs": (zipped({f"{n}.csv": text(rows=ROWS[n::6]) for n in range(6)}), DAILY),
}


def summed(snapshot):
    weights, sums = snapshot.row_weights(), Counter()
    for at, pair in enumerate(pairs(snapshot)):
        sums[pair] += 1 if weights is None else weights[at]
    return sums


def rows_of(snapshot):
    names = np.array(snapshot.names)
    return [
        row
        for part in parts_of(snapshot)
        for s, t, *more in part.blocks()
        for row in zip(names[s], names[t], *(c for c in more if c is not None), strict=True)
    ]


def everything(result):
    snapshots = [
        (s.label, s.time, s.directed, s.period, s.partial, sorted(s.names), summed(s), rows_of(s))
        for s in result.snapshots
    ]
    return (
        snapshots,
        sorted(result.notes),
        result.describe() | {"unused columns": None, "could be added": None},
    )


@pytest.mark.parametrize(("content", "options"), CASES.values(), ids=CASES)
def test_blocks_give_the_same_snapshots_rows_and_notes(content, options):
    at_once = everything(reading(content, **options))
    with short_blocks():
        assert everything(reading(content, **options)) == at_once


@pytest.mark.parametrize(
    "content",
    [
        but({1200: "n1,n2,1,2,3"}),
        but({1200: f"n1,n2,heavy,{START}"}),
        but({1200: f'n1,"n2,1,{START}'}),
        but({1200: "n1,\0,1,1"}),
        but(dict.fromkeys(range(700, 1500, 40), "n1,n2,1,")),
        text(lambda *row: "{oops}" if row[0] == 1200 else record(*row), None),
        gzip.compress(text().encode())[:-9],
    ],
    ids=["wide", "weight", "quote", "NUL", "bad times", "JSON", "cut gzip"],
)
def test_blocks_give_the_same_refusals(content):
    at_once = refusal(content, **DAILY)
    with short_blocks():
        assert refusal(content, **DAILY) == at_once


def test_what_would_overturn_an_earlier_blocks_guess_is_refused():
    def with_late(usual, late):
        return text(lambda n, a, b, w, t: late if n == 1200 else usual, None)

    with short_blocks():
        assert "'weight' first appears far down" in refusal(
            with_late('{"from": "a", "to": "b"}', '{"from": "a", "to": "b", "weight": 2}')
        )
        commas = "from;to;weight\n" + with_late("a;b;1.250", "a;b;1,5")
        assert "line 1202: column 'weight' holds '1,5'" in refusal(commas)
        assert summed(reading(commas, decimal="comma").snapshots[0]) == {
            ("a", "b"): 1250 * (N - 1) + 1.5
        }


@pytest.mark.parametrize("case", ["log", "Parquet", "JSON Lines", "dump", "zip of logs"])
def test_only_the_distinct_edges_stay_in_memory(case):
    content, options = CASES[case]
    with short_blocks():
        snapshots = reading(content, **options).snapshots
    assert all(isinstance(each, ReducedSnapshot) for each in snapshots)
    assert 1.5 * sum(len(each.source) for each in snapshots) < sum(map(count_rows, snapshots))


def test_a_long_log_keeps_only_its_latest_times_and_each_periods_last(monkeypatch):
    monkeypatch.setattr(long_cutting, "_INSTANTS_KEPT", 50)
    for rows in (SHUFFLED, ROWS[:1152]):
        at_once = everything(reading(text(rows=rows), **DAILY))
        with short_blocks():
            assert everything(reading(text(rows=rows), **DAILY)) == at_once


def test_a_full_temporary_folder_is_named(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "pwrite", full)
    with short_blocks(), pytest.raises(InputError, match=r"No space left.*TMPDIR") as caught:
        reading(text(), **DAILY)
    assert caught.value.__cause__.errno == errno.ENOSPC
