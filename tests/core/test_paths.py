from pathlib import PurePath

import pytest

from dynacd_stream.core.paths import dating_part, finished_by, label_of_path


@pytest.mark.parametrize(
    ("path", "label"),
    [
        ("flows/dt=2024-03-01/a.csv", "2024-03-01"),
        ("flows/dt=2024-03-01/region=eu/a.csv", "2024-03-01"),
        ("flows/dt=2024-03-01/hour=07/a.csv", "2024-03-01T07:00Z"),
        ("flows/dt=2024-03-01/bucket=07/a.csv", "2024-03-01"),
        ("flows/year=2024/month=3/day=1/a.csv", "2024-03-01"),
        ("flows/2024/03/01/a.csv", "2024-03-01"),
        ("flows/2024/03/01.csv", "2024-03-01"),
        ("flows/2024/Mar/01/a.csv", "2024-03-01"),
        ("20240301/part-00000-ab-2011-04ff.csv", "2024-03-01"),
        ("dt=2024-03-01/20240302_031500_00012_abcde", "2024-03-01"),
        ("2024-03-01/calls-2024-03-01T13.csv", "2024-03-01T13:00Z"),
        ("export-2024-12-24/2024-03-01.csv", "2024-03-01"),
        ("export-2024-12-24/week2.csv", "week2"),
        ("/backup-2024-12-24/dumps/a.csv", "a"),
        ("2024/13/a.csv", "a"),
    ],
)
def test_folders_may_give_the_date(path, label):
    assert label_of_path(dating_part(PurePath(path))) == label


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("edges_2024-03-01_01.csv", "2024-03-01"),
        ("edges-20240301-0002.csv.gz", "2024-03-01"),
        ("edges_2024-03-01_13_02.csv", "2024-03-01T13:00Z"),
        ("edges_2024-03-01T13-15.csv", "2024-03-01T13:15Z"),
        ("edges_20240301_1300.csv", "2024-03-01T13:00Z"),
        ("edges_2024-03-01.csv", "2024-03-01"),
    ],
)
def test_with_merge_a_last_number_counts_parts(name, label):
    assert label_of_path(PurePath(name), merge=True) == label


def test_only_the_dated_folder_itself_can_say_that_it_is_finished():
    assert finished_by(PurePath("2024/03/01/_SUCCESS")) == "2024-03-01"
    assert finished_by(PurePath("dt=2024-03-01/region=eu/_SUCCESS")) is None
