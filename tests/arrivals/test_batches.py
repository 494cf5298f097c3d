import gzip
import io
import zipfile

import pytest

from dynacd_stream import InputError
from dynacd_stream.arrivals import batches
from dynacd_stream.arrivals.files import files_in
from dynacd_stream.readers import read
from dynacd_stream.settings import ReadOptions

START, DAY = 1_709_251_200, 86_400
FIRST, SECOND = "src,dst\na,b\n", "src,dst\nb,c\n"


@pytest.fixture
def landed(tmp_path):
    def landed(files, **options):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        return list(batches.batches_of(files_in([tmp_path]), ReadOptions(**options)))

    return landed


def sizes(found):
    return [(each.label, len(each.source)) for batch in found for each in batch.snapshots]


def log(*times, end="\n"):
    return "ts,src,dst\n" + "\n".join(f"{START + t},a,b{n}" for n, t in enumerate(times)) + end


def test_a_dated_folder_is_one_snapshot_without_its_markers_or_repeats(landed):
    names = ["_SUCCESS", ".a.csv.crc", "_temporary/0/c.csv", "d.csv.part"]
    files = dict.fromkeys([f"2024/03/02/{name}" for name in names], "not,data\n")
    files |= {"2024/03/02/a.csv": FIRST, "2024/03/02/b.csv": SECOND, "2024/03/02/c.csv": FIRST}
    found = landed(files | {"2024/03/01/z.csv": FIRST})
    assert sizes(found) == [("2024-03-01", 1), ("2024-03-02", 2)]
    assert not any(each.partial for batch in found for each in batch.snapshots)


@pytest.mark.parametrize("rows_kept", [0, 100])
def test_logs_go_by_their_rows_and_not_by_a_stray_one(landed, monkeypatch, rows_kept):
    monkeypatch.setattr(batches, "_ROWS_KEPT", rows_kept)
    logs = {"conn.log": log(-9 * DAY, *range(2 * DAY, 2 * DAY + 30)), "conn.log.1": log(DAY + 9)}
    found = landed(logs | {"conn-2030-01-01.log": log(5)}, period="1d")
    assert [batch.files[0].path.name for batch in found] == ["conn-2030-01-01.log", *[*logs][::-1]]


def test_files_that_share_a_label_are_all_refused_unless_they_are_merged_or_agree(landed):
    files = {"e-2024-03-01-000000.csv": FIRST, "e-2024-03-01-000000.txt": SECOND}
    [batch] = landed(files)
    assert (batch.snapshots, len(batch.refusals)) == ([], 2)
    assert all("--merge" in str(e) and "--replace" not in str(e) for e in batch.refusals.values())
    assert sizes(landed(files, merge=True)) == [("2024-03-01", 2)]
    assert landed(dict.fromkeys(files, FIRST))[0].refusals == {}


@pytest.mark.parametrize(("numbers", "is_noted"), [((0, 1), True), ((0, 12), False)])
def test_parts_that_pass_for_hours_get_a_note(landed, numbers, is_noted):
    found = landed({f"e_2024-03-0{day}_{n:02}.csv": FIRST for day in (1, 2) for n in numbers})
    assert any("--merge" in note for note in found[0].notes) == is_noted


def test_a_lone_part_gets_a_note(landed):
    assert "--merge" in landed({"e-2024-03-01-000000000000.csv": FIRST})[0].notes[0]


def test_a_folder_without_files_is_refused(tmp_path):
    (tmp_path / "loop").symlink_to(tmp_path)
    with pytest.raises(InputError, match="holds no files"):
        files_in([tmp_path])


def test_the_undated_members_of_a_dated_zip_are_one_whole_snapshot():
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, text in {"a.csv": FIRST, "b.csv": SECOND, "_SUCCESS": ""}.items():
            archive.writestr(name, text)
    [whole] = read(io.BytesIO(packed.getvalue()), name="e-20240301.zip").snapshots
    assert (whole.label, len(whole.source), whole.adds_up) == ("2024-03-01", 2, False)


@pytest.mark.parametrize(
    "text",
    ["", "ts,src,dst\n", "2 123456789010 eni-1 - - - - - - - 1709251200 1709251260 - NODATA\n"],
)
def test_a_log_without_edges_has_no_snapshots(landed, text):
    assert sizes(landed({"flows_20240301T0000Z.log": text}, period="1h")) == []


HOSTS = "".join(f"10.0.0.{n},10.0.1.{n}\n" for n in range(10, 40))


@pytest.mark.parametrize(
    ("text", "period", "rows"),
    [
        (log(*range(12)) + f"{START + 12},a,b1", "1d", 12),
        (log(*range(12), end=""), "1d", 12),
        (log(*range(12)) + f"{START + DAY - 1},a,b1", "1d", 13),
        (f"src,dst,ts\na,b,{START}\na,c,{START}\na,d,170925", "1d", 2),
        (f"src,dst\n{HOSTS}10.0.0.10,10.0.", None, 30),
        (f"src,dst\n{HOSTS}10.0.0.10,10.0.1.77", None, 31),
        ("src,dst\n10,2\n2,1", None, 2),
    ],
    ids=["name", "whole name", "ended log", "time", "dump", "whole dump", "few rows"],
)
def test_only_a_visibly_cut_last_row_is_left_out(text, period, rows):
    options = ReadOptions(period=period)
    [snapshot] = read(io.BytesIO(text.encode()), options).snapshots
    assert len(snapshot.source) == rows


def test_packed_text_is_never_taken_for_cut():
    packed = gzip.compress(f"src,dst\n{HOSTS}10.0.0.10,10.0.".encode())
    assert len(read(io.BytesIO(packed)).snapshots[0].source) == 31
