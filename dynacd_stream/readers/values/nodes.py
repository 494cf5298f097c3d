"""The source and target columns to numbered nodes."""

import string
import unicodedata
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from dynacd_stream.core.arrays import Mask
from dynacd_stream.core.renaming import LEFT, RIGHT, renamed
from dynacd_stream.readers import limits
from dynacd_stream.readers.distinct import Codes, factorize
from dynacd_stream.readers.table import Column

# With the spaces that cannot be seen, and the byte-order mark left where files were joined.
PADDING = string.whitespace + "\xa0\u2007\u202f\u3000\u200b\ufeff"


@dataclass(frozen=True)
class Ends:
    """Each row's source and target, as positions in `series`. An empty cell has the name ""."""

    series: pl.Series
    source: Codes
    target: Codes

    def named(self, source: str, target: str) -> tuple[Mask, Mask]:
        """The rows that have this source, and the rows that have this target."""
        return self._is(self.source, source), self._is(self.target, target)

    def _is(self, codes: Codes, name: str) -> Mask:
        if (code := self.series.index_of(name)) is None:
            return np.zeros(len(codes), dtype=bool)
        rows: Mask = codes == code
        return rows

    @cached_property
    def names(self) -> list[str]:
        """Slow for a large network, so only for the last block, or where something is amiss."""
        return self.series.to_list()

    def matching(self, pattern: str) -> list[str]:
        return self.series.filter(self.series.str.contains(pattern)).to_list()

    def among(self, words: list[str], *, any_case: bool = False) -> list[str]:
        """The names that are one of these words."""
        names = self.series.str.to_lowercase() if any_case else self.series
        words = [word.lower() if any_case else word for word in words if word]
        return self.series.filter(names.is_in(words)).to_list()

    def touching(self, names: Collection[str]) -> Mask:
        """The rows that have one of these names at either end."""
        listed = self.series.is_in(list(names)).to_numpy()
        if not listed.any():
            return np.zeros(len(self.source), dtype=bool)
        rows: Mask = listed[self.source] | listed[self.target]
        return rows

    def renamed(self, rules: tuple[str, ...]) -> "Ends":
        if not rules:
            return self
        names, codes = factorize(pl.Series(renamed(self.names, rules), dtype=pl.String))
        return Ends(names, codes[self.source], codes[self.target])

    def whose_name(self, test: Callable[[str], bool]) -> tuple[Mask, Mask]:
        """The rows whose source passes the test, and the rows whose target does."""
        passes = np.fromiter(map(test, self.names), dtype=bool)
        return passes[self.source], passes[self.target]


def tidy_name(name: str) -> str:
    """Without padding, and with accents in one Unicode form (NFC)."""
    return unicodedata.normalize("NFC", name.strip(PADDING))


def number_nodes(source: Column, target: Column) -> Ends:
    if source.values.dtype == target.values.dtype and source.values.dtype.is_integer():
        both = pl.concat([source.values, target.values])
    else:
        both = pl.concat([source.text(), target.text()])
    distinct, codes = factorize(both)
    raw = distinct.cast(pl.String)
    names = raw.fill_null("").str.strip_chars(PADDING)
    if not names.str.len_bytes().equals(names.str.len_chars()):
        names = pl.Series(list(map(tidy_name, names)), dtype=pl.String)
    if not names.equals(raw):
        names, merged = factorize(names)
        codes = merged[codes]
    return Ends(names, codes[: len(source.values)], codes[len(source.values) :])


def on_two_sides(ends: Ends) -> Ends:
    """A source and a target with one name become two nodes."""
    sources, source = np.unique(ends.source, return_inverse=True)
    targets, target = np.unique(ends.target, return_inverse=True)
    names = pl.concat([LEFT + ends.series.gather(sources), RIGHT + ends.series.gather(targets)])
    return Ends(names, source.astype(np.int32), (target + len(sources)).astype(np.int32))


def check_names(ends: Ends, source: Column, target: Column) -> None:
    def refuse(test: Callable[[str], bool], cause: str) -> None:
        for column, rows in zip((source, target), ends.whose_name(test), strict=True):
            column.refuse(rows, cause)

    if (ends.series.str.len_bytes() > limits.NAME_BYTES).any():
        refuse(
            lambda name: len(name.encode()) > limits.NAME_BYTES,
            f"which is over the limit of {limits.NAME_BYTES:,} bytes for a name",
        )
    letters = "".join(ends.matching(r"[\x00\n{]"))
    if "\0" in letters:
        refuse(lambda name: "\0" in name, "but a name cannot hold a NUL")
    if '{"' in letters and "delimiter" not in source.report.facts:
        refuse(lambda name: name.startswith('{"'), "which is an object and no name")
    if "\n" in letters:
        broken = np.logical_or(*ends.whose_name(lambda name: "\n" in name))
        source.note(
            broken, r"with a line break inside a name; --split '\n' gives an edge for each line"
        )
