"""A temporary file without a name, which goes when nothing refers to it or the process ends."""

import os
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Extent(NamedTuple):
    """Where an array lies in the file."""

    offset: int
    length: int
    dtype: np.dtype[Any]


class TempFile:
    def __init__(self) -> None:
        with _explained():
            self.file = tempfile.TemporaryFile(prefix="dynacd-", buffering=0)  # noqa: SIM115
        weakref.finalize(self, self.file.close)
        self._size = 0

    def append(self, array: NDArray[Any]) -> Extent:
        # The rows of a table are items too, so that they can be read by number.
        extent = Extent(self._size, len(array), np.dtype((array.dtype, array.shape[1:])))
        self._size += array.nbytes
        self.overwrite(extent, array)
        return extent

    def overwrite(self, extent: Extent, array: NDArray[Any]) -> None:
        data, done = np.ascontiguousarray(array).ravel().view(np.uint8).data, 0
        with _explained():
            while done < len(data):
                done += os.pwrite(self.file.fileno(), data[done:], extent.offset + done)

    def read(self, extent: Extent, first: int = 0, end: int | None = None) -> NDArray[Any]:
        length, width = (extent.length if end is None else end) - first, extent.dtype.itemsize
        data = os.pread(self.file.fileno(), length * width, extent.offset + first * width)
        return np.frombuffer(data, extent.dtype, length)


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = f"{error.strerror}, in the temporary folder; TMPDIR names another"
        raise OSError(error.errno, cause) from None
