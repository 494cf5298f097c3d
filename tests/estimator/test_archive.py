import json

import numpy as np
import pytest

from dynacd_stream import DynACD, InputError


@pytest.fixture
def saved(model, tmp_path):
    model.save(tmp_path / "fit.npz")
    return tmp_path / "fit.npz"


def rewrite(path, name, change):
    with np.load(path) as file:
        arrays = dict(file)
    np.savez(path, **arrays | {name: change(arrays[name])})


@pytest.mark.parametrize("settings", [{}, {"affinity": "full", "directed": False, "paper": True}])
def test_a_loaded_fit_answers_as_the_original(edge_lists, tmp_path, settings):
    names = [("é\0", (1.5, True)), "1", 2**70, *range(3, 120)]
    snapshots = [[], *([(names[i], names[j]) for i, j in edges] for edges in edge_lists)]
    model = DynACD(4, max_iter=20, **settings).fit(snapshots)
    model.save(tmp_path / "fit")
    loaded = DynACD.load(tmp_path / "fit")
    assert [path.name for path in tmp_path.iterdir()] == ["fit"]
    assert loaded.get_params() == model.get_params()
    assert loaded.pairs() == model.pairs()
    assert loaded.explain(*names[:2]) == model.explain(*names[:2])
    assert loaded.network_.community_rows() == model.network_.community_rows()
    assert loaded.trace_.tolist() == model.trace_.tolist()


def test_a_newer_format_is_refused(saved):
    def newer(header):
        header = json.loads(header.tobytes()) | {"version": 2}
        return np.frombuffer(json.dumps(header).encode(), np.uint8)

    rewrite(saved, "header", newer)
    with pytest.raises(InputError, match=r"format version 2.*upgrade"):
        DynACD.load(saved)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("u", lambda u: u[1:]),
        ("v", lambda v: v[:, 1:]),
        ("b", lambda b: b[1:]),
        ("mu", lambda _: np.nan),
        ("edges", lambda edges: edges + 2000),
        ("edges", lambda edges: edges[::-1]),
        ("u", lambda u: u.astype(object)),
        ("header", lambda header: header[:9]),
    ],
)
def test_arrays_that_disagree_or_need_pickle_are_refused(saved, name, change):
    rewrite(saved, name, change)
    with pytest.raises(InputError, match=r"fit\.npz: is damaged"):
        DynACD.load(saved)


def test_details_that_do_not_belong_are_refused(tmp_path):
    rows = [{"source": "a", "target": end, "port": 22} for end in "bc"]
    DynACD(1).fit([rows[:1], rows[1:]], context="port").save(path := tmp_path / "fit.npz")
    for wrong in (np.load(path)["totals-1"], np.zeros(9, np.uint8)):
        rewrite(path, "totals-0", lambda _, wrong=wrong: wrong)
        with pytest.raises(InputError, match="is damaged"):
            DynACD.load(path)


def test_cut_flipped_and_foreign_files_are_refused(saved):
    whole = saved.read_bytes()
    flipped = whole[:2000] + bytes([whole[2000] ^ 1]) + whole[2001:]
    for content in (b"", b"source,target\n", whole[:-100], flipped):
        saved.write_bytes(content)
        with pytest.raises(InputError, match="is damaged, or is not a saved DynACD fit"):
            DynACD.load(saved)
    with pytest.raises(InputError, match="cannot be read: No such file"):
        DynACD.load(saved.with_name("absent.npz"))


def test_a_failed_save_leaves_what_was_there(model, saved):
    before = saved.read_bytes()
    with pytest.raises(InputError, match="cannot be saved without pickle"):
        DynACD(1).fit([[(frozenset(), 1)]]).save(saved)
    folder = saved.with_name("folder")
    folder.mkdir()
    with pytest.raises(InputError, match="cannot be written"):
        model.save(folder)
    assert saved.read_bytes() == before
    assert sorted(saved.parent.iterdir()) == [saved, folder]
