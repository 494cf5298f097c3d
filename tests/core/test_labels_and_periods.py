from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dynacd_stream.core.labels import label_of_name, label_time, order_key
from dynacd_stream.core.periods import Period


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("as19990822.txt.gz", "1999-08-22"),
        ("2023-01-01/links_2024_3_1.CSV", "2024-03-01"),
        ("conn.2024-03-01-13-00-00.log.gz", "2024-03-01T13:00Z"),
        ("2024-03-01T13:00:30+01:00.csv", "2024-03-01T13:00:30+01:00"),
        ("2024-03-01_2024-03-07.csv", "2024-03-01"),
        ("20240301-20240307.csv", "2024-03-01"),
        (
            "123456789012_vpcflowlogs_fl-1234abcd_20180620T1620Z_fe123456.log.gz",
            "2018-06-20T16:20Z",
        ),
        ("dump-1709251200.json", "2024-03-01T00:00Z"),
        ("22.08.1999.csv", "1999-08-22"),
        ("1 March 2024.csv", "2024-03-01"),
        ("Mar-1-2024.csv", "2024-03-01"),
        ("2024-W10.csv", "2024-03-04"),
        ("2024-03.parquet", "2024-03"),
    ],
)
def test_dates_in_names(name, label):
    assert label_of_name(name) == (label, label_time(label))
    assert label_time(label).tzinfo is not None


@pytest.mark.parametrize(
    "stem", ["week.2", "12345678", "2024-02-30", "03-04-2024", "out.x", "2019"]
)
def test_other_names_lose_only_their_suffixes(stem):
    assert label_of_name(f"{stem}.csv.gz") == (stem, None)


def test_order():
    expected = ["2024-10-27T02:30+02:00", "2024-10-27T02:00+01:00", "2024-11", "-1", "02", "2"]
    expected += ["10", "a2", "A10", "b"]
    assert sorted(set(expected), key=order_key) == expected
    for labels in (["jan", "Feb.", "April", "Sept", "DEC"], ["Q4 2023", "Q1 2024", "Q2 2024"]):
        assert sorted(set(labels), key=order_key) == labels
    names = ["z-20240228.csv", "a-01-03-2024.csv", "2.csv", "10.csv"]
    keys = [order_key(label_of_name(name, "dmy")[0]) for name in names]
    assert sorted(keys) == keys


@pytest.mark.parametrize(
    ("length", "zone", "moment", "label", "hours"),
    [
        ("15m", "UTC", "2024-03-06T15:44Z", "2024-03-06T15:30Z", 0.25),
        ("1h", "Asia/Kolkata", "2024-03-06T15:10Z", "2024-03-06T20:00+05:30", 1),
        ("1h", "Europe/Paris", "2024-10-27T00:30Z", "2024-10-27T02:00+02:00", 1),
        ("1h", "Europe/Paris", "2024-10-27T01:30Z", "2024-10-27T02:00+01:00", 1),
        ("1d", "Europe/Paris", "2024-10-27T22:30Z", "2024-10-27", 25),
        ("1d", "America/Havana", "2024-03-10T12:00Z", "2024-03-10", 23),
        ("1d", "Asia/Tokyo", "2024-03-06T23:00", "2024-03-06", 24),
        ("1w", "UTC", "2024-03-10T23:59Z", "2024-03-04", 168),
        ("1mo", "UTC", "2024-02-29T00:00Z", "2024-02", 29 * 24),
        ("3mo", "UTC", "2023-12-31T00:00Z", "2023-10", 92 * 24),
    ],
)
def test_periods(length, zone, moment, label, hours):
    period = Period.parse(length, zone)
    start = period.start(datetime.fromisoformat(moment))
    assert (period.label(start), period.next(start) - start) == (label, timedelta(hours=hours))


@given(
    st.sampled_from(["45m", "1h", "90m", "2h", "1d", "3d", "2w", "1mo"]),
    st.sampled_from(["America/New_York", "America/Havana", "Australia/Lord_Howe", "Pacific/Apia"]),
    st.sampled_from(["2024-03-09", "2024-04-06", "2024-11-02", "2011-12-29"]),
)
def test_periods_tile_time_across_changes_of_clocks(length, zone, day):
    period = Period.parse(length, zone)
    for step in range(0, 48 * 60, 50):
        moment = datetime.fromisoformat(day).replace(tzinfo=UTC) + timedelta(minutes=step)
        start = period.start(moment)
        end = period.next(start)
        assert start <= moment < end
        assert (period.start(end - timedelta(seconds=1)), period.start(end)) == (start, end)
        assert order_key(period.label(start)) < order_key(period.label(end))
