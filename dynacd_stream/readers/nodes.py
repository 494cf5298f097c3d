"""The source and target columns to numbered nodes."""

import string
from dataclasses import dataclass

import numpy as np
import polars as pl

from dynacd_stream.readers import limits
from dynacd_stream.readers.distinct import Codes, factorize
from dynacd_stream.readers.table import Column, Mask

# With the spaces that cannot be seen, and the byte-order mark left where files were joined.
PADDING = string.whitespace + "\xa0\u2007\u202f\u3000\u200b\ufeff"


@dataclass(frozen=True)
class Ends:
    """Each row's source and target, as positions in `names`. An empty cell has the name ""."""

    names: pl.Series
    source: Codes
    target: Codes

    def named(self, source: str, target: str) -> tuple[Mask, Mask]:
        """The rows that have this source, and the rows that have this target."""
        return self._is(self.source, source), self._is(self.target, target)

    def _is(self, codes: Codes, name: str) -> Mask:
        code = self.names.index_of(name)
        return np.zeros(len(codes), dtype=bool) if code is None else codes == code


def number_nodes(source: Column, target: Column, *, bipartite: bool) -> Ends:
    """Number the names, without padding and with accents in one Unicode form (NFC)."""
    if bipartite:
        both = pl.concat(["left:" + source.text(), "right:" + target.text()])
        source.report.notes.append(
            "the network is bipartite, so its two sides are named left:1, ... and right:1, ..."
        )
    elif source.values.dtype == target.values.dtype and source.values.dtype.is_integer():
        both = pl.concat([source.values, target.values])
    else:
        both = pl.concat([source.text(), target.text()])
    raw, codes = factorize(both)
    raw = raw.cast(pl.String)
    names = raw.fill_null("").str.strip_chars(PADDING).str.normalize("NFC")
    if not names.equals(raw):
        names, merged = factorize(names)
        codes = merged[codes]
    ends = Ends(names, codes[: len(source.values)], codes[len(source.values) :])

    too_long = f"which is over the limit of {limits.NAME_BYTES:,} bytes for a name"
    for bad, cause in (
        (names.str.len_bytes() > limits.NAME_BYTES, too_long),
        (names.str.contains("\0", literal=True), "but a name cannot hold a NUL"),
    ):
        if bad.any():
            source.refuse(bad.to_numpy()[ends.source], cause)
            target.refuse(bad.to_numpy()[ends.target], cause)
    if (broken := names.str.contains("\n", literal=True).to_numpy()).any():
        source.note(broken[ends.source] | broken[ends.target], "with a line break inside a name")
    return ends
