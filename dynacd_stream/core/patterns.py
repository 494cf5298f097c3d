"""Names, globs and CIDR ranges, as `ignore`, `node_labels` and silences spell them."""

import fnmatch
import re
import socket
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from dynacd_stream.core.errors import InputError

_WILDCARD = re.compile(r"[*?]|\[.+\]")
# As in 172.016.112.050, which some logs write, and which is decimal.
_PADDING = re.compile(r"\b0+(?=\d)")
_IPV4_IN_IPV6 = bytes(10) + b"\xff\xff"
_LIKE_A_RANGE = re.compile(r"(\d+(\.\d+){2,}|[\da-fA-F.]*:[\da-fA-F.]*:[\da-fA-F:.]*)/\d*")


class _Range(NamedTuple):
    """The addresses of `bits` bits whose first `length` are those of `address`."""

    bits: int
    length: int
    address: int

    def prefix(self, length: int) -> int:
        return self.address >> (self.bits - length)


class Patterns:
    """Whatever else a pattern matches, it matches a name that is spelled just like it."""

    def __init__(self, patterns: Iterable[str] = ()) -> None:
        self._names: set[str] = set()
        self._ranges: dict[tuple[int, int], dict[int, str]] = {}
        self._globs: dict[str, re.Pattern[str]] = {}
        for pattern in patterns:
            self.add(pattern)

    def __contains__(self, name: str) -> bool:
        return next(self.matching(name), None) is not None

    def add(self, pattern: str) -> None:
        if span := _range(pattern):
            if (size := (span.bits, span.length)) not in self._ranges:
                self._ranges = dict(sorted([*self._ranges.items(), (size, {})], reverse=True))
            self._ranges[size].setdefault(span.prefix(span.length), pattern)
        elif _LIKE_A_RANGE.fullmatch(pattern):
            raise InputError(f"{pattern!r} is not a CIDR range, such as 10.1.0.0/16 or fd00::/8")
        elif _WILDCARD.search(pattern):
            self._globs[pattern] = re.compile(fnmatch.translate(pattern))
        self._names.add(pattern)

    def matching(self, name: str) -> Iterator[str]:
        """The closest first: the name, then ranges from the narrowest, then globs as given."""
        if name in self._names:
            yield name
        if self._ranges and (own := _range(name)):
            for (bits, length), prefixes in self._ranges.items():
                is_inside = bits == own.bits and length <= own.length
                if is_inside and (pattern := prefixes.get(own.prefix(length))):
                    yield pattern
        for pattern, glob in self._globs.items():
            if glob.match(name):
                yield pattern


def is_pattern(text: str) -> bool:
    """Whether it looks meant for several names."""
    return bool(_WILDCARD.search(text) or _LIKE_A_RANGE.fullmatch(text))


def _range(text: str) -> _Range | None:
    """A single address is a range too."""
    address, slash, length = text.partition("/")
    if address.count(":") > 1:
        family, address = socket.AF_INET6, address.partition("%")[0]
    elif address.count(".") == 3:
        family = socket.AF_INET
        if address[0] == "0" or ".0" in address:
            address = _PADDING.sub("", address)
    else:
        return None
    try:
        packed = socket.inet_pton(family, address)
    except (OSError, ValueError):
        return None
    if len(packed) == 16 and not slash:
        packed = packed.removeprefix(_IPV4_IN_IPV6)
    bits, number = 8 * len(packed), int.from_bytes(packed)
    if not slash:
        return _Range(bits, bits, number)
    is_length = length.isdecimal() and len(length) <= 3 and int(length) <= bits
    return _Range(bits, int(length), number) if is_length else None
