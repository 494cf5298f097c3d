import io
from datetime import date, timedelta

import polars as pl
import pytest

from dynacd_stream import Monitor
from dynacd_stream.core.errors import SourceError
from dynacd_stream.sources import listing
from tests.networks import day
from tests.sources.parts import SECRET_KEY, pull, sizes

ONE, TWO = "source,target\na,b\n", "source,target\nb,c\nc,d\n"


class Local:
    """A folder that stands where the tests have a bucket."""

    def __init__(self, folder):
        folder.mkdir()
        self.folder, self.url = folder, str(folder)

    def put(self, key, text):
        (self.folder / key).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / key).write_bytes(text if isinstance(text, bytes) else text.encode())

    def delete(self, key):
        (self.folder / key).unlink()


@pytest.fixture(params=["s3", "folder"])
def place(request, tmp_path):
    return request.getfixturevalue("s3") if request.param == "s3" else Local(tmp_path / "flows")


@pytest.fixture
def monitor(place, sqlite_url):
    with Monitor(sqlite_url, pull=place.url, settle="0.000001") as monitor:
        yield monitor


def test_partitions_parts_and_markers_work_as_in_folders(place, monitor):
    pl.DataFrame({"src": ["x"], "dst": ["y"]}).write_parquet(packed := io.BytesIO())
    place.put("dt=2024-03-01/part-0.csv", ONE)
    place.put("dt=2024-03-01/part 1+%3A[é].parquet", packed.getvalue())
    place.put("dt=2024-03-01/_temporary/0/part-9.csv", TWO)
    place.put("dt=2024-03-02/part-0.csv", ONE)
    place.put("dt=2024-03-02/.part-1.csv.tmp", TWO)
    source, _ = pull(monitor)
    assert sizes(monitor) == {day(0): 2, day(1): 1}
    assert (monitor.status()["open"], source.finished) == (day(1), set())
    place.put("dt=2024-03-02/part-1.csv", TWO)
    place.put("dt=2024-03-02/_SUCCESS", "")
    pull(monitor, source)
    assert (sizes(monitor)[day(1)], monitor.status()["open"]) == (3, None)
    assert pull(monitor)[1] == []


def test_a_refused_object_is_passed_over_until_it_changes(place, monitor):
    place.put("2024-03-01.csv", "<!DOCTYPE html>\n<html></html>\n")
    place.put("2024-03-02.csv", ONE)
    source, [bad, _] = pull(monitor)
    assert str(*bad.refusals.values()).startswith(f"{place.url}/2024-03-01.csv")
    assert pull(monitor, source)[1] == []
    place.put("2024-03-01.csv", ONE)
    pull(monitor, source)
    assert list(sizes(monitor)) == [day(0), day(1)]


def test_an_object_that_grows_or_changes_after_the_listing_is_read_again(place, monitor):
    place.put("2024-03-01.csv", ONE)
    source, _ = pull(monitor)
    place.put("2024-03-01.csv", ONE + "b,c\n")
    files = source.next_files()
    place.put("2024-03-01.csv", ONE + "b,c\nc,d\n")
    assert source.read(files) is None
    pull(monitor, source)
    assert sizes(monitor) == {day(0): 3}


def test_since_goes_by_the_date_in_the_path(place, sqlite_url):
    for number in range(3):
        place.put(f"{day(number)}.csv", ONE)
    given = {"since": date(2024, 3, 2), "timezone": "America/Denver", "settle": "0.000001"}
    with Monitor(sqlite_url, pull=place.url, **given) as monitor:
        pull(monitor)
        assert list(sizes(monitor)) == [day(1), day(2)]


def test_a_sweep_finds_stragglers_and_forgets_deleted_objects(place, monitor, monkeypatch):
    for number in range(5):
        place.put(f"dt={day(number)}/a.csv", ONE)
    source, _ = pull(monitor)
    place.put(f"dt={day(0)}/b.csv", TWO)
    place.delete(f"dt={day(1)}/a.csv")
    assert pull(monitor, source)[1] == []
    monkeypatch.setattr(source, "_next_sweep", 0)
    pull(monitor, source)
    assert sizes(monitor)[day(0)] == 3
    with monitor.reading() as (connection, _):
        assert connection.exec_driver_sql("SELECT count(*) FROM bookmarks").scalar() == 5


@pytest.mark.parametrize(
    "layout",
    [
        "edges-{0:%Y%m%d}-{1}.csv",
        "{1}-{0:%Y-%m-%d}.csv",
        "region={1}/dt={0}/part-0.csv",
        "AWSLogs/123456789012/{1}/{0:%Y/%m/%d}/flows_{0:%Y%m%d}T0005Z.log",
        "year={0.year}/month={0.month}/day={0.day}/{1}.csv",
    ],
)
def test_a_poll_finds_each_new_day_without_listing_the_history(place, monitor, layout, monkeypatch):
    def put(number):
        keys = [layout.format(date(2023, 9, 25) + timedelta(number), n) for n in ("eu", "us")]
        for key in keys:
            place.put(key, ONE)
        return {f"{place.url}/{key}" for key in keys}

    def found():
        names = set()
        while files := source.next_files():
            names |= set(map(str, files))
            source.taken(files, {})
        return names

    source, _ = pull(monitor)
    place.put("README", "")
    history = set().union(*map(put, range(-1500, 0, 15)))
    assert found() == history
    for number in range(18):
        new = put(number)
        assert found() == new
    place.listed, listed, entry_of = 0, [], listing._entry_of
    monkeypatch.setattr(listing, "_entry_of", lambda *a: listed.append(a) or entry_of(*a))
    assert found() == set()
    # Unpadded numbers list their year, and S3's last page runs on into the next series.
    is_exact = "month=" not in layout and not layout.startswith("{1}-")
    assert 0 < place.listed + len(listed) < len(history) / (10 if is_exact else 1.5)


def test_a_file_in_a_folder_settles_first(tmp_path, sqlite_url):
    Local(tmp_path / "flows").put("2024-03-01.csv", ONE)
    with Monitor(sqlite_url, pull=tmp_path / "flows", settle="1h") as monitor:
        source, batches = pull(monitor)
    assert (batches, source.waiting) == ([], 1)


def test_a_bucket_is_only_read_and_its_errors_hold_no_secret(s3, sqlite_url):
    s3.put("2024-03-01.csv", ONE)
    s3.put("dt=2024-03-02/", "")
    with Monitor(sqlite_url, pull=f"{s3.url}?session_token=hunter2") as monitor:
        source, _ = pull(monitor)
        assert (list(sizes(monitor)), s3.methods, s3.fetched) == ([day(0)], {"GET"}, 1)
        with (
            s3.down(),
            pytest.raises(SourceError, match=f"^{s3.url}: HTTP error.*refused$") as error,
        ):
            pull(monitor, source)
    assert {SECRET_KEY, "hunter2"} <= set(source.secrets)
    assert "hunter2" not in str(error.value)
    with Monitor(sqlite_url, pull="s3://absent/x") as monitor, pytest.raises(SourceError) as error:
        pull(monitor)
    assert str(error.value) == "s3://absent/x: 404 Not Found: The specified bucket does not exist"
