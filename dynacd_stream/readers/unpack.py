"""Compressed files and archives to plain bytes, within the limits."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import PurePath
from typing import IO

from dynacd_stream.core.errors import InputError
from dynacd_stream.core.labels import dates_in_name, label_of_name
from dynacd_stream.core.paths import Place, is_marker, place_of
from dynacd_stream.readers import limits
from dynacd_stream.readers.reading import Report, quoted
from dynacd_stream.settings import ReadOptions

Stream = IO[bytes] | io.BufferedIOBase

_CHUNK_BYTES = 4 * limits.LINE_BYTES
_COMPRESSIONS: dict[str, tuple[bytes, Callable[[io.BytesIO], Stream]]] = {
    "gzip": (rb"\x1f\x8b", lambda stream: gzip.GzipFile(fileobj=stream)),
    "bz2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.BZ2File),
    "xz": (rb"\xfd7zXZ\x00", lzma.LZMAFile),
}
_ZIP = rb"PK(\x03\x04|\x05\x06)"
_BINARY = b"|".join([*(magic for magic, _ in _COMPRESSIONS.values()), _ZIP, b"PAR1"])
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


class Unpacker:
    """Unpacks one input. Its members share one allowance, so an archive cannot multiply it."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._unpacked = [0] * (limits.NESTED_ARCHIVES + 1)

    def files(
        self, stream: Stream, report: Report, depth: int = 0
    ) -> Iterator[tuple[bytes, Report]]:
        """The content of each file in `stream`, with a report of its own."""
        if depth > limits.NESTED_ARCHIVES:
            raise report.error(f"packed more than {limits.NESTED_ARCHIVES} times over")
        data = self._drain(stream, report, depth)
        for magic, cause in _UNSUPPORTED.items():
            if re.match(magic, data):
                raise report.error(cause)
        kind = next((k for k, (magic, _) in _COMPRESSIONS.items() if re.match(magic, data)), None)
        if kind is None and not re.match(_ZIP, data):
            yield data, report
            return
        layers = [report.facts["compression"]] if depth else []
        report.facts["compression"] = ", ".join([*layers, kind or "zip"])
        try:
            if kind:
                yield from self.files(_COMPRESSIONS[kind][1](io.BytesIO(data)), report, depth + 1)
            else:
                yield from self._members(zipfile.ZipFile(io.BytesIO(data)), report, depth + 1)
        except InputError:
            raise
        except _DAMAGE as error:
            cause = "is cut short" if isinstance(error, EOFError) else f"is damaged or cut: {error}"
            if "encrypted" in str(error):
                cause = "needs a password: unpack it first"
            raise report.error(f"the {kind or 'zip'} data {cause}") from None

    def _members(
        self, archive: zipfile.ZipFile, report: Report, depth: int
    ) -> Iterator[tuple[bytes, Report]]:
        names = archive.namelist()
        if "xl/workbook.xml" in names or "content.xml" in names:
            raise report.error("this is a spreadsheet: save it as CSV")
        files = [member for member in archive.infolist() if not member.is_dir()]
        members = [member for member in files if _is_data(member.filename)]
        if not members:
            raise report.error("the zip archive holds no data file")
        if len(members) > limits.SNAPSHOTS:
            raise report.error(f"the zip archive holds more than {limits.SNAPSHOTS:,} files")
        if sum(member.file_size for member in members) > limits.UNPACKED_BYTES:
            raise limits.too_large(report)
        notes = report.notes + [
            f"skipped {quoted(member.filename)} in the archive"
            for member in files
            if not _is_data(member.filename)
        ]
        for member in members:
            place = self._place(member.filename, report, is_alone=len(members) == 1)
            inner = replace(
                report,
                name=f"{report.name}, member {quoted(member.filename)}",
                file_name=place.name or None,
                folder=place.folder,
                member=PurePath(member.filename).name,
                facts=dict(report.facts),
                notes=notes,
            )
            notes = []
            with archive.open(member) as stream:
                yield from self.files(stream, inner, depth)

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

    def _drain(self, stream: Stream, report: Report, depth: int) -> bytes:
        """Read to the end, but stop as soon as a limit is passed."""
        content = io.BytesIO()
        is_text, is_json, lines, unbroken = True, False, 0, 0
        while chunk := stream.read(_CHUNK_BYTES):
            if isinstance(chunk, str):
                raise report.error("the stream gives text: open it in binary mode")
            if not content.tell():
                is_text = not re.match(_BINARY, chunk)
                is_json = bool(re.match(rb"(\xef\xbb\xbf)?\s*[\[{]", chunk))
            self._unpacked[depth] += len(chunk)
            if self._unpacked[depth] > limits.UNPACKED_BYTES:
                raise limits.too_large(report)
            if is_text:
                ends = limits.count_byte(chunk, "\n") or limits.count_byte(chunk, "\r")
                unbroken = 0 if ends else unbroken + len(chunk)
                if unbroken > (limits.JSON_DOCUMENT_BYTES if is_json else limits.LINE_BYTES):
                    raise limits.line_too_long(report, lines + 1)
                lines += ends
                if lines > limits.ROWS:
                    raise limits.too_many_rows(report)
            content.write(chunk)
        return content.getvalue()


def _is_data(member: str) -> bool:
    return not _NOT_DATA.search(member) and not any(map(is_marker, PurePath(member).parts))
