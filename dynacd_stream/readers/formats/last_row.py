"""Whether text that lacks its last line break stops in the middle of a value.

Many whole files end without one, so the value itself has to look cut.
"""

import numpy as np
import polars as pl

from dynacd_stream.readers.table import Column

CUT = "left out: the file stops in the middle of it"
# In fewer rows, every name is a rare one.
_ROWS_TO_TELL_BY = 20


def has_cut_time(times: Column) -> bool:
    lengths = times.text().tail(_ROWS_TO_TELL_BY).str.split(".").list.first().str.len_bytes()
    *earlier, last = lengths.fill_null(0).to_list()
    return len(earlier) > 1 and len(set(earlier)) == 1 and last < earlier[0]


def has_cut_name(ends: Column, known: pl.Series, *, is_growing: bool) -> bool:
    """`is_growing` is for a log that stops inside its period, where any doubt is enough."""
    values = ends.text()
    last = (values[-1] or "").strip()
    others = known.filter(known != last)
    begins_another = bool(others.str.starts_with(last).any())
    is_rare = len(values) >= _ROWS_TO_TELL_BY and (values == values[-1]).sum() == 1
    if is_growing and begins_another:
        return True
    if not is_rare:
        return False
    is_shortest = bool(np.all(others.str.len_chars().to_numpy() > len(last)))
    return (is_growing and is_shortest) or (
        begins_another and (is_shortest or not last[-1:].isalnum())
    )
