"""Exports that look like edge lists, and would mislead if they were read without a word."""

import io
from ipaddress import ip_address

import polars as pl
import pytest

from tests.readers.helpers import advised, edges, reading, refusal


def parquet(**columns):
    pl.DataFrame(columns).write_parquet(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize(
    "header",
    ["FromIP,ToIP,SenderAddress,RecipientAddress", "#Fields: client-ip,server-ip,sender,recipient"],
)
def test_a_mail_log_names_both_of_its_readings(header):
    content = (
        f"{header}\n10.0.0.1,10.0.0.2,ann@x.org,bo@x.org\n10.0.0.2,10.0.0.3,bo@x.org,c@x.org\n"
    )
    [note] = reading(content).notes
    readings = [advised(each) for each in note.split("; ")]
    assert {edges(content, **flags)[0] for flags in readings} == {
        ("10.0.0.1", "10.0.0.2"),
        ("ann@x.org", "bo@x.org"),
    }
    assert reading(content, **readings[1]).notes == []


def test_one_name_that_fills_a_column_gets_a_note():
    [note] = reading("from,to\n" + "".join(f"u{n},System.String[]\n" for n in range(6))).notes
    assert note.startswith("column 'to' holds only 'System.String[]'")


@pytest.mark.parametrize("other", ["anna.", "\uff41\uff4e\uff4e\uff41", "ANNA"])
def test_a_second_spelling_gets_a_note(other):
    [note] = reading(f"from,to\n{other},bo\nbo,anna\n").notes
    assert f"{other!r} and 'anna' (line 3)" in note


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_values_on_several_lines_are_split_as_the_note_says(ending):
    content = 'src,dest\n"a","b\nc\nd"\n"b","c"\n'.replace("\n", ending)
    flags = advised(reading(content).notes[-1])
    assert edges(content, **flags) == [("a", "b"), ("a", "c"), ("a", "d"), ("b", "c")]


def test_tabs_in_a_long_message_are_not_the_delimiter():
    rows = "".join(f'{n},db,"Logged on.\n\n\tName:\t{n}\n\tFrom:\there"\n' for n in "abc")
    assert edges(f"from,to,text\n{rows}") == [("a", "db"), ("b", "db"), ("c", "db")]
    assert "line 1: the header has 2 names, but the rows have 3" in refusal(f"from,to\n{rows}")


def test_the_text_format_of_prometheus_is_refused():
    line = 'calls_total{client="ann",server="bo"} 20\n'
    for content in (line, f"# TYPE calls_total counter\n{line}", f"up 1\nthreads 8\n{line}"):
        assert "Prometheus" in refusal(content)


def test_bytes_are_text_or_addresses():
    packed = [ip_address(each).packed for each in ("::ffff:10.0.0.1", "2001:db8::1", "192.0.2.1")]
    content = parquet(src=packed, dst=[b"web\0", b"mail", "café".encode()])
    assert edges(content) == [("10.0.0.1", "web"), ("2001:db8::1", "mail"), ("192.0.2.1", "café")]
    assert reading(content).notes == ["the bytes in column 'src' were read as IP addresses"]
    assert "row 2: column 'dst' holds" in refusal(parquet(src=["a", "b"], dst=[b"c", b"\xff\xfe"]))
