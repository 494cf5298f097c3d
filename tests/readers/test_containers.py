import bz2
import gzip
import io
import lzma
import re
import subprocess
import sys
import zipfile
from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

from dynacd_stream.core.errors import InputError
from dynacd_stream.readers import read, read_table
from dynacd_stream.readers.distinct import factorize
from dynacd_stream.settings import ReadOptions
from tests.readers.helpers import by_label, edges, labels, pairs, reading, refusal

CSV = b"source,target\n007,NA\n7,b\n"
EDGES = [("007", "NA"), ("7", "b")]


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def parquet(**columns):
    packed = io.BytesIO()
    pl.DataFrame(columns).write_parquet(packed)
    return packed.getvalue()


PACKED = {
    "gzip": gzip.compress(CSV),
    "joined gzip": gzip.compress(CSV[:20]) + gzip.compress(CSV[20:]),
    "bz2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "zip": zipped({"a.csv": CSV, "README.txt": "Hello", "__MACOSX/._a.csv": "\0"}),
    "gzip in zip": zipped({"a.csv.gz": gzip.compress(CSV)}),
    "parquet": parquet(Src=["007", "7"], Dst=["NA", "b"], tags=[[1], []]),
}
JSON = {
    "lines": '{"from": "007", "to": "NA", "x": [1]}\n\n{"to": "b", "from": 7, "x": null}\n',
    "nested": '{"src": {"ip": "007"}, "dst": {"ip": "NA"}}\n{"src": {"ip": 7}, "dst": {"ip": "b"}}',
    "nan": '{"from": "007", "to": "NA", "weight": NaN}\n{"from": 7, "to": "b", "weight": 1}\n',
    "pairs": '[["007", "NA"], [7, "b"]]',
    "array": '[\n {"from": "007", "to": "NA"},\n {"from": 7, "to": "b"}\n]',
    "node-link": '{"links": [{"source": "007", "target": "NA"}, {"source": 7, "target": "b"}]}',
}


@pytest.mark.parametrize("content", (PACKED | JSON).values(), ids=PACKED | JSON)
def test_the_format_is_told_from_the_content(content):
    assert edges(content, name="no-suffix") == EDGES


@pytest.mark.parametrize("content", PACKED.values(), ids=PACKED)
def test_a_cut_container_is_refused(content):
    assert "cut" in refusal(content[:-9])


@pytest.mark.parametrize("content", PACKED.values(), ids=PACKED)
def test_a_damaged_byte_is_refused_or_read(content):
    outcomes = set()
    for position in range(0, len(content), len(content) // 40 + 1):
        damaged = bytearray(content)
        damaged[position] ^= 0xFF
        try:
            outcomes.add(type(reading(bytes(damaged))))
        except InputError:
            outcomes.add(InputError)
    assert InputError in outcomes


stream_formats = pytest.mark.parametrize("codec", [gzip, bz2, lzma], ids=["gzip", "bz2", "xz"])


@stream_formats
@pytest.mark.parametrize("padding", [0, 4, 100_000])
def test_concatenated_streams_are_read_whole_with_or_without_padding(codec, padding):
    streams = [codec.compress(piece) for piece in (CSV[:21], b"", CSV[21:])]
    assert edges(b"".join(stream + bytes(padding) for stream in streams)) == EDGES


@stream_formats
def test_streams_that_are_longer_than_one_read_are_read_whole(codec):
    rows = [(f"a{n}", f"b{n * 7919 % 10007}") for n in range(20_000)]
    text = ("source,target\n" + "".join(f"{a},{b}\n" for a, b in rows)).encode()
    assert edges(codec.compress(text[:150_000]) + codec.compress(text[150_000:])) == rows


@stream_formats
@pytest.mark.parametrize("position", [0, 1, 12, -6])
def test_a_damaged_second_stream_is_refused(codec, position):
    second = bytearray(codec.compress(CSV[21:]))
    second[position] ^= 0xFF
    message = refusal(codec.compress(CSV[:21]) + second)
    assert re.match(r"dump.csv: the (gzip|bz2|xz) data is (damaged|cut)", message)


@stream_formats
@pytest.mark.parametrize("kept", [2, 15, -1])
def test_a_second_stream_that_is_cut_short_is_refused(codec, kept):
    assert "cut" in refusal(codec.compress(CSV[:21]) + codec.compress(CSV[21:])[:kept])


def test_a_zip_whose_index_points_outside_it_is_refused():
    content = bytearray(PACKED["zip"])
    content[-4] ^= 0x7F
    assert "damaged" in refusal(bytes(content))


def test_json_lines_name_the_bad_line():
    good = '{"from": "a", "to": "b", "weight": 1}\n'
    assert "line 302: not a JSON object" in refusal(good * 300 + "\n{oops}\n" + good)
    assert "line 3: column 'weight'" in refusal(good + "\n" + good.replace("1", '"x"'))
    assert "line 2" in reading(good + good[:12]).notes[0]


def test_a_zip_of_dumps_is_a_snapshot_for_each():
    content = zipped({"d/10.csv": "from,to\nc,d\n", "d/2.csv": "from,to\na,b\n"})
    assert list(by_label(reading(content)).items()) == [("2", [("a", "b")]), ("10", [("c", "d")])]
    assert labels(zipped({"2024-03-01.csv": CSV}), name="export.zip") == ["2024-03-01"]
    assert "two files" in refusal(zipped({"a/1.csv": CSV, "b/1.csv": CSV}))
    assert "spreadsheet" in refusal(zipped({"xl/workbook.xml": ""}))


def test_logs_in_a_zip_share_their_periods():
    head = "from,to,time\n"
    content = zipped({"1": head + "a,b,2024-03-01T01:00\n", "2": head + "c,a,2024-03-01T02:00\n"})
    assert by_label(reading(content, period="1d")) == {"2024-03-01": [("a", "b"), ("c", "a")]}


def test_limits():
    assert "line 4: over the limit of 1 MiB" in refusal(CSV + b"a," + b"b" * 2**20 + b"\n")
    assert "1 MiB" in refusal(gzip.compress(bytes(2**22)) * 10_000)
    assert "packed more than" in refusal(gzip.compress(gzip.compress(PACKED["gzip in zip"])))
    assert "--max-unpacked-mb" in refusal(gzip.compress(CSV * 50_000), max_unpacked_mb=1)
    halves = zipped({f"{n}.gz": gzip.compress(CSV * 25_000) for n in range(2)})
    assert "1 MiB unpacked" in refusal(halves, max_unpacked_mb=1)
    assert "1 rows: split it, or raise --max-rows" in refusal(CSV, max_rows=1)
    assert "1 rows" in refusal(PACKED["parquet"], max_rows=1)
    assert "values for one JSON document" in refusal("[" + "[1,2]," * 5_000_001 + "[1,2]]")


def test_paths(tmp_path):
    path = tmp_path / "links [1] 2024-03-01.csv"
    path.write_bytes(CSV)
    [snapshot] = read(str(path)).snapshots
    assert (snapshot.label, snapshot.time) == ("2024-03-01", datetime(2024, 3, 1, tzinfo=UTC))
    for bad in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(InputError, match="cannot be read"):
            read(bad)


def test_a_nameless_stream_is_labelled_by_its_edges():
    [label] = labels(CSV, name=None)
    assert re.fullmatch("stdin-[0-9a-f]{12}", label)
    assert labels(CSV + b"c,d\n", name=None) != [label]
    script = "from dynacd_stream.readers import read; print(read('-').snapshots[0].label)"
    piped = subprocess.run(
        [sys.executable, "-c", script], input=PACKED["gzip"], capture_output=True
    )
    assert piped.stdout.decode().strip() == label


@pytest.mark.parametrize("make", [pl.DataFrame, pd.DataFrame])
def test_data_frames_follow_the_same_rules(make):
    days = [date(2024, 3, 2), date(2024, 3, 1), date(2024, 3, 1), date(2024, 3, 1)]
    frame = make(
        {"src": [1.0, 2.0, None, 4.0], "dst": list("abcd"), "date": days, "weight": [1, 2, 1, 0]}
    )
    result = read_table(frame)
    assert by_label(result) == {"2024-03-01": [("2", "b")], "2024-03-02": [("1", "a")]}
    assert "1 row left out: no source (row 3)" in result.notes


def test_pandas_types():
    frame = pd.DataFrame(
        {
            "from": pd.array([2**60 + 1, None], dtype="Int64"),
            "to": pd.Categorical(["a", "b"]),
            "time": pd.to_datetime(["2024-03-02 00:30"] * 2).tz_localize("Europe/Paris"),
        }
    )
    result = read_table(frame, ReadOptions(period="1d"))
    assert by_label(result) == {"2024-03-01": [(str(2**60 + 1), "a")]}
    assert pairs(read_table(pd.DataFrame([(1, 2)])).snapshots[0]) == [("1", "2")]
    with pytest.raises(InputError, match="data frame, not list"):
        read_table([(1, 2)])


def test_factorize_numbers_many_values_in_order_of_appearance():
    values = pl.Series(np.random.default_rng(0).integers(0, 50_000, 200_000)).cast(pl.String)
    distinct, codes = factorize(values)
    assert distinct.equals(values.unique(maintain_order=True))
    assert distinct.gather(codes).equals(values)
