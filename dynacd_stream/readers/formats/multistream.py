"""Reads an xz or bz2 file of several streams, as `cat` and parallel compressors write them.

`lzma.LZMAFile` and `bz2.BZ2File` stop without an error at a later stream that starts with damage
or follows padding, which would lose the rest of the rows.
"""

import io
from bz2 import BZ2Decompressor
from collections.abc import Callable
from lzma import LZMADecompressor


class MultiStreamReader:
    """Skips zero bytes after a stream (xz's Stream Padding). Anything else must be a stream."""

    def __init__(
        self,
        read_packed: Callable[[int], bytes],
        new_decompressor: Callable[[], BZ2Decompressor | LZMADecompressor],
    ) -> None:
        self._read_packed, self._new_decompressor = read_packed, new_decompressor
        self._decompressor = new_decompressor()

    def read(self, size: int) -> bytes:
        """At most `size` bytes, and none only at the end of the file."""
        while size:
            packed = b""
            if self._decompressor.eof:
                if not (packed := self._start_of_next_stream()):
                    break
                self._decompressor = self._new_decompressor()
            elif self._decompressor.needs_input:
                packed = self._read_packed(io.DEFAULT_BUFFER_SIZE)
                if not packed:
                    raise EOFError
            if data := self._decompressor.decompress(packed, size):
                return data
        return b""

    def _start_of_next_stream(self) -> bytes:
        start = self._decompressor.unused_data.lstrip(b"\0")
        while not start and (packed := self._read_packed(io.DEFAULT_BUFFER_SIZE)):
            start = packed.lstrip(b"\0")
        return start
