"""Compressed files and archives to streams of plain bytes, within the limits."""

import bz2
import errno
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import PurePath
from typing import IO, Any

import numpy as np

from dynacd_stream.core.errors import InputError
from dynacd_stream.core.labels import dates_in_name, label_of_name
from dynacd_stream.core.paths import Place, is_marker, place_of
from dynacd_stream.readers import limits
from dynacd_stream.readers.formats.multistream import MultiStreamReader
from dynacd_stream.readers.reading import Report, quoted
from dynacd_stream.readers.scratch import TempFile
from dynacd_stream.settings import ReadOptions

Stream = IO[bytes] | io.BufferedIOBase | MultiStreamReader

_HEAD_BYTES, _COPIED_AT_ONCE = 4096, 2**24
_xz_decompressor = partial(lzma.LZMADecompressor, lzma.FORMAT_XZ)
_COMPRESSIONS: dict[str, tuple[bytes, Callable[[Any], Stream]]] = {
    "gzip": (rb"\x1f\x8b", lambda stream: gzip.GzipFile(fileobj=stream)),
    "bz2": (
        rb"BZh[1-9](1AY&SY|\x17rE8P)",
        lambda stream: MultiStreamReader(stream.read, bz2.BZ2Decompressor),
    ),
    "xz": (rb"\xfd7zXZ\x00", lambda stream: MultiStreamReader(stream.read, _xz_decompressor)),
}
_ZIP = rb"PK(\x03\x04|\x05\x06)"
_UNSUPPORTED = {
    rb"\x28\xb5\x2f\xfd": "Zstandard is not read: unpack it first, with zstd -d",
    rb"7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar[\0 ]": "7z, rar and tar are not read: unpack it first",
    rb"\xd0\xcf\x11\xe0": "this is a spreadsheet: save it as CSV",
}
_NOT_DATA = re.compile(r"(^|/)(\.[^/.]|__MACOSX/|(readme|licen[cs]e)[^/]*$)", re.IGNORECASE)
# zipfile raises RuntimeError for a password, and its subclass for an unknown method.
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    RuntimeError,
)


class ByteStream:
    """One file's bytes, to be read once. `head` shows the first of them beforehand."""

    def __init__(self, read: Callable[[int], bytes]) -> None:
        self._read, self._ahead, self._is_over = read, b"", False
        self.head = self._ahead = self.read(_HEAD_BYTES)

    def read(self, size: int) -> bytes:
        """Fewer bytes only at the end, even from a pipe."""
        pieces, self._ahead = [self._ahead[:size]] if self._ahead else [], self._ahead[size:]
        size -= sum(map(len, pieces))
        while size and not self._is_over:
            pieces.append(self._read(size))
            size, self._is_over = size - len(pieces[-1]), not pieces[-1]
        return b"".join(pieces)

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """For a format whose index is at its end. A large file is copied to disk."""
        if len(data := self.read(_COPIED_AT_ONCE)) < _COPIED_AT_ONCE:
            yield io.BytesIO(data)
            return
        scratch = TempFile()
        while data:
            scratch.append(np.frombuffer(data, np.uint8))
            data = self.read(_COPIED_AT_ONCE)
        yield scratch.file


class Unpacker:
    """Unpacks one input. Its members share one allowance, so an archive cannot multiply it."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._unpacked = [0] * (limits.NESTED_ARCHIVES + 1)

    def files(
        self, stream: Stream, report: Report, depth: int = 0, packing: str | None = None
    ) -> Iterator[tuple[ByteStream, Report]]:
        """The content of each file in `stream`, with a report of its own."""
        if depth > limits.NESTED_ARCHIVES:
            raise report.error(f"packed more than {limits.NESTED_ARCHIVES} times over")
        content = ByteStream(lambda size: self._read(stream, size, report, depth, packing))
        head = content.head
        for magic, cause in _UNSUPPORTED.items():
            if re.match(magic, head):
                raise report.error(cause)
        kind = next((k for k, (magic, _) in _COMPRESSIONS.items() if re.match(magic, head)), None)
        if kind is None and not re.match(_ZIP, head):
            yield content, report
            return
        layers = [report.facts["compression"]] if depth else []
        report.facts["compression"] = ", ".join([*layers, kind or "zip"])
        if kind:
            yield from self.files(_COMPRESSIONS[kind][1](content), report, depth + 1, kind)
        else:
            with content.seekable() as file, _damage_refused("zip", report):
                yield from self._members(zipfile.ZipFile(file), report, depth + 1)

    def _members(
        self, archive: zipfile.ZipFile, report: Report, depth: int
    ) -> Iterator[tuple[ByteStream, Report]]:
        names = archive.namelist()
        if "xl/workbook.xml" in names or "content.xml" in names:
            raise report.error("this is a spreadsheet: save it as CSV")
        files = [member for member in archive.infolist() if not member.is_dir()]
        members = [member for member in files if _is_data(member.filename)]
        if not members:
            raise report.error("the zip archive holds no data file")
        if len(members) > limits.SNAPSHOTS:
            raise report.error(f"the zip archive holds more than {limits.SNAPSHOTS:,} files")
        limits.check_size(sum(member.file_size for member in members), self._options, report)
        notes = report.notes + [
            f"skipped {quoted(member.filename)} in the archive"
            for member in files
            if not _is_data(member.filename)
        ]
        for member in members:
            place = self._place(member.filename, report, is_alone=len(members) == 1)
            inner = replace(
                report.aside(),
                name=f"{report.name}, member {quoted(member.filename)}",
                file_name=place.name or None,
                folder=place.folder,
                member=PurePath(member.filename).name,
                notes=notes,
            )
            notes = []
            with archive.open(member) as stream:
                yield from self.files(stream, inner, depth, "zip")

    def _place(self, member: str, archive: Report, *, is_alone: bool) -> Place:
        """Members without a date of their own take the archive's."""
        order, outer = self._options.date_order, archive.file_name or ""
        own = place_of(PurePath(member), order, self._options.merge)
        is_dated, has_dated_archive = bool(dates_in_name(own.name)), bool(dates_in_name(outer))
        if is_alone and (has_dated_archive or not is_dated):
            return Place(outer, archive.folder)
        if has_dated_archive and not is_dated:
            return Place(outer, label_of_name(outer, order)[0])
        return own

    def _read(
        self, stream: Stream, size: int, report: Report, depth: int, packing: str | None
    ) -> bytes:
        with _damage_refused(packing, report):
            data = stream.read(size) or b""
        if isinstance(data, str):
            raise report.error("the stream gives text: open it in binary mode")
        self._unpacked[depth] += len(data)
        limits.check_size(self._unpacked[depth], self._options, report)
        return data


@contextmanager
def _damage_refused(packing: str | None, report: Report) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        is_the_systems = isinstance(error, OSError) and error.errno not in (None, errno.EINVAL)
        if packing is None or isinstance(error, InputError) or is_the_systems:
            raise
        cause = "is cut short" if isinstance(error, EOFError) else f"is damaged or cut: {error}"
        if "encrypted" in str(error):
            cause = "needs a password: unpack it first"
        raise report.error(f"the {packing} data {cause}") from None


def _is_data(member: str) -> bool:
    return not _NOT_DATA.search(member) and not any(map(is_marker, PurePath(member).parts))
