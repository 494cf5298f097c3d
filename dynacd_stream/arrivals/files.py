"""The files that some paths stand for."""

import os
import re
from collections.abc import Iterable, Iterator
from itertools import takewhile
from pathlib import Path, PurePath
from typing import NamedTuple

from dynacd_stream.core.errors import InputError
from dynacd_stream.core.paths import (
    SUCCESS,
    dating_part,
    finished_by,
    is_marker,
    is_skipped,
    label_of_path,
)
from dynacd_stream.settings import ReadOptions


class File(NamedTuple):
    """`dated_by` is the end of `path` that may give its date. One that is pulled has a `url`."""

    path: Path
    dated_by: PurePath
    url: str | None = None

    def __str__(self) -> str:
        return self.url or str(self.path)

    def label(self, options: ReadOptions) -> str:
        """The label that its path gives."""
        return label_of_path(self.dated_by, options.date_order, options.merge)

    def finished(self, date_order: str | None) -> set[str | None]:
        """The labels of the folders around it that hold a _SUCCESS."""
        return {
            finished_by(ending / SUCCESS, date_order)
            for folder, ending in zip(self.path.parents, self.dated_by.parents, strict=False)
            if not self.url and os.path.lexists(folder / SUCCESS)
        }


def files_in(given: Iterable[str | os.PathLike[str]]) -> list[File]:
    """A folder stands for the files in and below it. Markers are skipped even when named."""
    paths, found, folders = list(map(Path, given)), list[Path](), []
    for path in paths:
        if (url := re.match(r"[a-z][a-z\d+]+:/", str(path))) and not os.path.lexists(path):
            raise InputError(f"{url[0]}/ is read only by `dynacd ingest` and the setting pull")
        is_folder = os.path.isdir(path)  # noqa: PTH112  Path.is_dir raises on a long name.
        folders.append(path if is_folder else path.parent)
        if is_marker(path.name):
            continue
        found += _below(path, set()) if is_folder else [path]
    if empty := [path for path in paths if not found and not is_marker(path.name)]:
        raise InputError(f"{empty[0]}: the folder holds no files")
    levels = zip(*(folder.parts for folder in folders), strict=False)
    root = PurePath(*(names[0] for names in takewhile(lambda names: len(set(names)) == 1, levels)))
    return [File(path, dating_part(path, root if root.name else _top(path))) for path in found]


def _top(path: Path) -> PurePath:
    """Among paths with nothing in common, all of a relative one was chosen by the user."""
    return path.parent if path.is_absolute() else PurePath()


def _below(folder: Path, entered: set[Path]) -> Iterator[Path]:
    if (real := folder.resolve()) in entered:
        return
    entered.add(real)
    try:
        for path in sorted(folder.iterdir()):
            if is_skipped(path.name):
                continue
            if path.is_dir():
                yield from _below(path, entered)
            elif path.is_file():
                yield path
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from error
