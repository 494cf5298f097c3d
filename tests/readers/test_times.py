from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dynacd_stream.core.periods import Period
from tests.readers.helpers import advised, by_label, labels, reading, refusal

MARCH_1 = 1_709_251_200


def log(*times, column="time"):
    return f"from\tto\t{column}\n" + "".join(f"n{n}\thub\t{t}\n" for n, t in enumerate(times))


@pytest.mark.parametrize(
    "spelled",
    [
        *("2024-03-15T14:05:09", "2024-03-15 14:05:09.250", "2024-03-15T14:05:09Z"),
        *("2024-03-15T15:05:09.5+01:00", "2024-03-15 09:05:09-05", "2024-03-15 14:05:09 UTC"),
        *("2024/3/15 14:05:09", "15/03/2024 14:05:09", "3/15/2024 2:05:09 PM", "3/15/24 14:05:09"),
        *("15.03.2024 14:05:09", "15 Mar 2024 14:05:09", "March 15th, 2024 2:05:09pm"),
        *("Fri, 15 Mar 2024 19:35:09 +0530", "[15/Mar/2024:14:05:09 +0000]", "15-MAR-24 14:05:09"),
        *(
            "Fri Mar 15 14:05:09 2024",
            "20240315T140509Z",
            "20240315140509",
            "2024年3月15日 14:05:09",
        ),
        *("1710511509", "1710511509.9", "1710511509250", "1710511509999999999", "1.710511509e9"),
        "45366.5869097",
    ],
)
def test_every_spelling_gives_the_same_second(spelled):
    assert labels(log(spelled), period="1s") == ["2024-03-15T14:05:09Z"]


def test_offsets_and_wall_clocks_may_be_mixed():
    content = log("2024-03-01T23:30:00Z", "2024-03-01T23:30:00", "2024-03-31 02:30")
    assert by_label(reading(content, period="1d", timezone="Europe/Paris")) == {
        "2024-03-01": [("n1", "hub")],
        "2024-03-02": [("n0", "hub")],
        "2024-03-31": [("n2", "hub")],
    }


def test_date_and_clock_may_be_two_columns():
    expected = ["2024-03-01T10:00Z"]
    assert labels("date,time,from,to\n2024-03-01,10:15,a,b\n", period="1h") == expected
    assert labels("a b 2024-03-01 10:15:00\n", period="1h") == expected


def test_day_and_month_are_never_guessed():
    message = refusal(log("03/04/2024"))
    assert all(word in message for word in ("line 2", "03/04/2024", "--date-order"))
    assert labels(log("03/04/2024"), date_order="dmy") == ["2024-04-03"]
    assert labels(log("03/04/2024"), date_order="mdy") == ["2024-03-04"]
    assert labels(log("03/04/2024", "13/04/2024")) == ["2024-04-03", "2024-04-13"]
    assert "line 3" in refusal(log("13/04/2024", "04/13/2024"))
    assert "--date-order" in refusal(log("03/04/2024", column="snapshot"))
    assert "--date-order" in refusal("from,to\na,b\n", name="03-04-2024.csv")
    assert labels("from,to\na,b\n", name="03-04-2024.csv", date_order="dmy") == ["2024-04-03"]


@pytest.mark.parametrize(
    "times",
    [
        ("2024-03-01", "2024-02-30"),
        ("2024-03-01", ""),
        ("2024-03-01", "soon"),
        ("2024-03-01T10:00:00", "2024-03-01T25:00:00"),
        ("2024-03-01T10:00:00", "2024-03-01T10:00:00 CET"),
        ("2024-03-01T10:00:00", "0001-01-01T00:00:00"),
        (MARCH_1, 0, MARCH_1),
        (MARCH_1, "inf", MARCH_1),
    ],
)
def test_a_bad_time_is_refused_with_its_line(times):
    assert "line 3" in refusal(log(*times), period="1d")


@pytest.mark.parametrize(
    ("column", "values", "expected"),
    [
        ("snapshot", (10, 2, "2.0"), ["2", "10"]),
        ("snapshot", ("w10", "w9"), ["w9", "w10"]),
        ("snapshot", ("1.10.0", "1.2.0"), ["1.2.0", "1.10.0"]),
        ("snapshot", ("2 Mar 2024", "2024-03-01", "2024/3/2"), ["2024-03-01", "2024-03-02"]),
        ("snapshot", (MARCH_1 + 60, MARCH_1), ["2024-03-01T00:00Z", "2024-03-01T00:01Z"]),
        ("month", ("Mar 2024", "Feb 2024"), ["2024-02", "2024-03"]),
        ("year", (2020, 2019), ["2019", "2020"]),
        ("t", (1, 0, 1), ["0", "1"]),
        ("t", ("t10", "t9"), ["t9", "t10"]),
        ("date", (20240302, 20240301), ["2024-03-01", "2024-03-02"]),
        ("time", (MARCH_1, MARCH_1 + 86_400), ["2024-03-01", "2024-03-02"]),
        ("time", ["2024-03-01 10:00"] * 10, ["2024-03-01T10:00Z"]),
    ],
)
def test_columns_that_name_snapshots(column, values, expected):
    assert labels(log(*values, column=column)) == expected


def test_a_log_needs_a_period_unless_it_is_named_as_one_snapshot():
    content = log(MARCH_1 + 5, MARCH_1 + 99)
    assert "--period 1h" in refusal(content)
    assert labels(content, time="none") == ["dump"]
    assert labels(content, label="monday") == ["monday"]
    dated = reading(content, name="conn-2024-03-01.log")
    assert list(by_label(dated)) == ["2024-03-01"]
    assert "--period" in dated.notes[0]


@pytest.mark.parametrize("times", [("12:00", "13:00"), (35, 80), ("", "")])
def test_a_dated_dump_is_not_split_by_a_time_that_is_no_date(times):
    assert labels(log(*times), name="2024-03-01.csv") == ["2024-03-01"]


def test_fractions_of_seconds_are_no_steps():
    assert "--period" in refusal(log(0.25, 0.5))


def test_options_that_contradict_the_rows_are_refused():
    assert "--time" in refusal("from,to\na,b\n", period="1d")
    assert "--label" in refusal(log(1, 2, column="snapshot"), label="x")
    assert "only one" in refusal(log(1, 2), snapshot="time", period="1d")


def test_an_unnamed_column_of_unix_times_is_found():
    assert labels(f"1 2 5 {MARCH_1 + 5}\n", period="1w") == ["2024-02-26"]
    assert "--period" in refusal(f"1 2 {MARCH_1 + 5}\n")


def partials(times, period):
    return [snapshot.partial for snapshot in reading(log(*times), period=period).snapshots]


def test_only_a_log_that_stops_early_ends_in_a_part_period():
    def hourly(hours):
        return [MARCH_1 + 60 + 3600 * hour for hour in hours]

    assert partials(hourly(range(36)), "1d") == [False, True]
    assert partials(hourly(range(48)), "1d") == [False, False]
    office = [hour for hour in range(24 * 5) if 8 <= hour % 24 <= 18]
    assert partials(hourly(office), "1d")[-1] is False
    assert partials(hourly(office[:-5]), "1d")[-1] is True
    assert partials(["2024-03-04", "2024-03-09"], "1w") == [True]
    assert partials(["2024-03-04", "2024-03-10"], "1w") == [False]
    assert partials([MARCH_1 + 5, MARCH_1 + 86_400 * 90 + 70_000], "1d") == [False, True]


@given(
    st.sampled_from(["15m", "1h", "6h", "1d", "2w", "1mo"]),
    st.sampled_from(["UTC", "Europe/Paris", "Asia/Kathmandu", "America/Havana", "-03:30"]),
    st.lists(st.integers(0, 10 * 86_400), min_size=1, max_size=30),
)
def test_the_cutter_agrees_with_period(length, zone, offsets):
    period = Period.parse(length, zone)
    moments = [datetime(2024, 10, 26, tzinfo=UTC) + timedelta(seconds=s) for s in offsets]
    expected = {}
    for row, moment in enumerate(moments):
        expected.setdefault(period.label(period.start(moment)), []).append((f"n{row}", "hub"))
    result = reading(log(*(m.isoformat() for m in moments)), period=length, timezone=zone)
    assert by_label(result) == expected
    assert [s.time for s in result.snapshots] == sorted({period.start(m) for m in moments})
    assert {s.period for s in result.snapshots} == {length}


@pytest.mark.parametrize(
    ("columns", "rows", "expected"),
    [
        ("Year,Month", ("2023,01", "2023,2", "2024,01"), ["2023-01", "2023-02", "2024-01"]),
        ("month,year", ("Dec,2023", "january,2024.0"), ["2023-12", "2024-01"]),
        ("year,quarter,month", ("2023,4,12", "2024,1,1"), ["2023-12", "2024-01"]),
        ("year,month,day", ("2023,12,1", "2024,12,1"), ["2023-12-01", "2024-12-01"]),
        ("year,week", ("2023,52", "2024,1"), ["2023-W52", "2024-W01"]),
        ("year,quarter", ("2023,4", "2024,Q1"), ["2023-Q4", "2024-Q1"]),
        ("year,month", ("2023,2023-12", "2024,2024-01"), ["2023-12", "2024-01"]),
        ("month", ("Jan", "Feb", "Mar", "Apr"), ["Jan", "Feb", "Mar", "Apr"]),
        ("date", ("March", "April"), ["March", "April"]),
        ("quarter", ("Q4 2023", "Q1 2024"), ["Q4 2023", "Q1 2024"]),
    ],
)
def test_calendar_columns_name_snapshots_in_order(columns, rows, expected):
    content = f"{columns},from,to\n" + "".join(f"{row},n{n},hub\n" for n, row in enumerate(rows))
    result = reading(content)
    assert list(by_label(result).items()) == [
        (label, [(f"n{n}", "hub")]) for n, label in enumerate(expected)
    ]
    assert result.notes == []


def test_parts_of_a_time_may_be_named_and_cut():
    content = "Jahr,Monat,from,to\n2023,1,a,b\n2023,2,b,c\n2024,1,c,d\n"
    months = ["2023-01", "2023-02", "2024-01"]
    assert labels(content, time="Jahr,Monat") == labels(content, snapshot="1,2") == months
    assert labels(content, time="Jahr,Monat", period="3mo") == ["2023-01", "2024-01"]
    hourly = "year,month,day,hour,from,to\n2024,3,1,7,a,b\n"
    assert labels(hourly, period="1h") == ["2024-03-01T07:00Z"]


def test_a_month_without_its_year_is_noted():
    content = "Year,Month,from,to\n2023,1,a,b\n2024,1,c,d\n"
    [note] = reading(content, snapshot="Month").notes
    assert labels(content, **advised(note)) == ["2023-01", "2024-01"]
    assert "no year" in reading(log("Dec", "Jan", column="month")).notes[0]
    short = log("Dec-23", "Feb-24", "Jan-24", column="month")
    assert "--time-format" in reading(short).notes[0]
    assert labels(short, time_format="%b-%y") == ["2023-12", "2024-01", "2024-02"]


@pytest.mark.parametrize("column", ["timestamp", "year"])
def test_bare_years_are_years(column):
    result = reading(log(1901, 1902, 1901, column=column), period="1y")
    assert [(s.label, s.time.year, s.partial) for s in result.snapshots] == [
        ("1901", 1901, False),
        ("1902", 1902, False),
    ]


def test_numbers_like_years_are_seconds_to_a_short_period():
    assert labels(log(1901, 1999), period="1m") == ["1970-01-01T00:31Z", "1970-01-01T00:33Z"]


def test_a_dash_may_join_date_and_clock():
    assert labels("a,b,06/13/1998-07:55\n", period="1m") == ["1998-06-13T07:55Z"]


def test_a_time_format_reads_any_spelling():
    content = "15 of 03 2024 14h05 +0100,a,b\n"
    options = {"time_format": "%d of %m %Y %Hh%M %z", "period": "1m"}
    assert by_label(reading(content, **options)) == {"2024-03-15T13:05Z": [("a", "b")]}
    assert labels(log("240315"), time_format="%y%m%d", timezone="Asia/Tokyo") == ["2024-03-15"]


@pytest.mark.parametrize(
    ("good", "bad"),
    [
        *((MARCH_1, bad) for bad in (0, "0.000000", -1, "", "-", 2**62)),
        *(("2024-03-01T00:00:00Z", bad) for bad in ("1970-01-01T00:00:00Z", "2024-02-30", "NULL")),
        *(("2024-03-01", bad) for bad in ("0000-00-00", "9999-12-31", "0001-01-01")),
        (20240301, 0),
    ],
)
def test_a_few_impossible_times_are_left_out(good, bad):
    rows = "".join(f"n{n},hub,{n + 1},{t}\n" for n, t in enumerate([good, bad, good, good]))
    result = reading("from,to,w,time\n" + rows, period="1d")
    assert by_label(result) == {"2024-03-01": [("n0", "hub"), ("n2", "hub"), ("n3", "hub")]}
    [snapshot] = result.snapshots
    assert (snapshot.weight.tolist(), snapshot.seconds.tolist()) == ([1, 3, 4], [MARCH_1] * 3)
    assert "1 row left out: no time, or an impossible one (line 3)" in result.notes


def test_many_impossible_times_or_an_unknown_spelling_are_refused():
    assert "line 2" in refusal(log(*[0] * 6, *[MARCH_1] * 94), period="1d")
    assert "line 2" in refusal(log("1 mars 2024", *["2024-03-01"] * 999), period="1d")
    assert "line 2" in refusal(log("yesterday", *["2024-03-01"] * 999), period="1d")
