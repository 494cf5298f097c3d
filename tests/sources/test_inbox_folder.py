import os
from pathlib import Path

import pytest

from dynacd_stream.core.log import Log
from dynacd_stream.settings import ReadOptions
from dynacd_stream.sources.inbox_folder import PATIENCE_SECONDS, RETRY_MOVE_SECONDS, InboxFolder
from tests.service.harness import names_in

SETTLE = 2


class Bench:
    """An inbox on a clock that the test moves."""

    def __init__(self, folder, **options):
        self.folder, self.now = folder, 0
        self.inbox = InboxFolder(folder, SETTLE, ReadOptions(**options), Log(), lambda: self.now)

    def write(self, *names):
        for name in names:
            with (self.folder / name).open("a") as file:
                file.write("a,b\n")

    def after(self, seconds):
        self.inbox.next_dump()
        self.now += seconds
        return self.inbox.next_dump()

    def empty(self):
        taken = []
        while dump := self.after(SETTLE):
            taken.append(dump.path.name)
            self.inbox.file_away(dump)
        return taken


@pytest.fixture
def bench(inbox):
    return Bench(inbox)


def test_files_go_by_date_and_then_naturally(bench):
    names = ["z-20240228.csv", "a-20240301.csv", "week2.csv", "week10.csv"]
    bench.write(*reversed(names))
    assert bench.empty() == names
    assert names_in(bench.folder / "done") == sorted(names)


def test_hidden_and_temporary_files_and_what_is_no_file_are_left_alone(bench):
    names = [".a.csv.Xy12", "a.csv.part", "a.TMP", "a.csv~", "~$a.csv", "_SUCCESS", "a.reason.txt"]
    bench.write(*names, "temp.csv")
    (bench.folder / "folder.csv").mkdir()
    (bench.folder / "loop.csv").symlink_to("loop.csv")
    os.mkfifo(bench.folder / "pipe.csv")
    assert bench.empty() == ["temp.csv"]
    assert all((bench.folder / name).exists() for name in names)


def test_a_later_file_waits_for_a_growing_one_but_not_for_ever(bench):
    bench.write("1.csv", "2.csv")
    while not (dump := bench.after(1)):
        bench.write("1.csv")
    assert dump.path.name == "2.csv"
    assert PATIENCE_SECONDS < bench.now < PATIENCE_SECONDS + 5
    bench.inbox.file_away(dump)
    assert bench.empty() == ["1.csv"]


def test_a_file_that_a_buffered_writer_may_have_paused_in_waits_longer(bench):
    (bench.folder / "1.csv").touch()
    assert bench.after(2 * SETTLE) is None
    assert bench.after(3 * SETTLE).path.name == "1.csv"


@pytest.mark.parametrize(("reason", "folder"), [(None, "done"), ("bad\x1b[2J", "failed")])
def test_nothing_is_overwritten(bench, reason, folder):
    for content in ("first", "second"):
        (bench.folder / "a.csv").write_text(f"{content}\n")
        bench.inbox.file_away(bench.after(SETTLE), reason)
    expected = {"a.csv": "first\n", "a.csv.1": "second\n"}
    if reason:
        expected |= {f"{name}.reason.txt": "bad\\x1b[2J\n" for name in expected}
    assert {path.name: path.read_text() for path in (bench.folder / folder).iterdir()} == expected


def test_odd_names_are_filed_too(bench):
    for name in ("x" * 255, os.fsdecode(b"caf\xe9.csv")):
        bench.write(name)
        bench.inbox.file_away(bench.after(SETTLE), f"{name} is bad")
    assert names_in(bench.folder) == []
    assert len(names_in(bench.folder / "failed")) == 4


def test_a_file_replaced_at_the_very_moment_of_the_move_comes_back(bench, monkeypatch):
    bench.write("a.csv")
    dump, rename = bench.after(SETTLE), Path.rename

    def replace_first(path, target):
        monkeypatch.undo()
        (bench.folder / ".new").write_text("a newer dump\n")
        rename(bench.folder / ".new", path)
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", replace_first)
    bench.inbox.file_away(dump)
    assert names_in(bench.folder / "done") == []
    assert bench.after(SETTLE).path.read_text() == "a newer dump\n"


def test_an_unmovable_file_is_taken_once_and_moved_when_it_can_be(bench, caplog):
    (bench.folder / "done").symlink_to("nowhere")
    bench.write("1.csv", "2.csv")
    assert bench.empty() == ["1.csv", "2.csv"]
    assert bench.after(RETRY_MOVE_SECONDS) is None
    assert [record.action for record in caplog.records] == ["file_unmovable"] * 2
    (bench.folder / "done").unlink()
    bench.write("2.csv")
    assert bench.after(RETRY_MOVE_SECONDS).path.name == "2.csv"
    assert names_in(bench.folder / "done") == ["1.csv"]


def test_only_dated_folders_are_entered_and_files_keep_their_paths(bench):
    dated = ["year=2024/month=03/day=01/z.csv", "2024/03/02/y.csv", "dt=2024-03-03/eu/x.csv"]
    staged = ["staging/2024-03-04.csv", "staging/2024-03-05/a.csv", "2024/notes.txt"]
    for name in dated + staged:
        (bench.folder / name).parent.mkdir(parents=True, exist_ok=True)
    bench.write(*dated, *staged)
    assert bench.empty() == ["z.csv", "y.csv", "x.csv"]
    assert all((bench.folder / "done" / name).exists() for name in dated)
    assert all((bench.folder / name).exists() for name in staged)


def test_text_that_stops_inside_a_line_waits_longer(bench):
    (bench.folder / "1.csv").write_text("a,b\nc,")
    assert bench.after(2 * SETTLE) is None
    assert bench.after(3 * SETTLE).path.name == "1.csv"


def test_a_part_waits_for_another_that_is_being_written(inbox):
    bench = Bench(inbox, merge=True)
    bench.write("2024-03-01_00.csv", "2024-03-02_00.csv")
    bench.after(SETTLE)
    bench.write("2024-03-02_01.csv")
    assert [dump.path.name for dump in bench.inbox.ready()] == ["2024-03-01_00.csv"]


def test_a_file_that_grows_in_done_comes_back_even_after_a_restart(bench):
    bench.write("1.csv", "2.csv")
    bench.empty()
    bench.write("done/1.csv")
    restarted = Bench(bench.folder)
    dump = restarted.after(SETTLE)
    assert restarted.inbox.has_grown(dump)
    assert (dump.path, names_in(bench.folder / "done")) == (bench.folder / "1.csv", ["2.csv"])
    restarted.inbox.file_away(dump)
    assert restarted.after(SETTLE) is None


def test_a_marker_at_the_top_speaks_only_for_older_parts(inbox):
    bench = Bench(inbox, merge=True)
    bench.write("_SUCCESS", "2024-03-01_00.csv")
    os.utime(inbox / "_SUCCESS", (0, 0))
    bench.empty()
    assert bench.inbox.finished == set()
    (inbox / "_SUCCESS").touch()
    bench.empty()
    assert bench.inbox.finished == {"2024-03-01"}
