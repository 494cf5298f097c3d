"""The parts of one snapshot, or the logs of one period, as one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from dynacd_stream.core.reduced import ReducedSnapshot, count_rows, parts_of
from dynacd_stream.core.snapshot import Snapshot
from dynacd_stream.readers.distinct import factorize
from dynacd_stream.readers.values.context import joined_texts


def joined(given: Sequence[Snapshot]) -> Snapshot:
    """Their rows follow one another. One that is given twice is taken once."""
    if len(given) > 1 and (rules := given[0].renaming):
        return joined([part.renamed(()) for part in given]).renamed(rules)
    parts: list[Snapshot] = []
    for part in given:
        if not any(_are_the_same(part, other) for other in parts):
            parts.append(part)
    is_partial = all(part.partial for part in given)
    if len(parts) == 1:
        return replace(parts[0], partial=is_partial)
    names, codes = factorize(pl.concat([pl.Series(p.names, dtype=pl.String) for p in parts]))
    numbers = np.split(codes, np.cumsum([len(part.names) for part in parts])[:-1])
    weights = [np.ones(len(p.source)) if p.weight is None else p.weight for p in parts]
    filled = [part for part in parts if len(part.source)] or parts
    whole = replace(
        parts[0],
        names=names.to_list(),
        source=np.concatenate([own[p.source] for own, p in zip(numbers, parts, strict=True)]),
        target=np.concatenate([own[p.target] for own, p in zip(numbers, parts, strict=True)]),
        directed=next((part.directed for part in parts if part.directed is not None), None),
        partial=is_partial,
        weight=None if all(part.weight is None for part in parts) else np.concatenate(weights),
        seconds=_stacked([part.seconds for part in filled]),
        context=_stacked([part.context for part in filled]),
        context_texts=joined_texts(part.context_texts for part in parts),
        parts=tuple(rows for part in parts for rows in part.parts or [len(part.source)]),
    )
    if not any(isinstance(part, ReducedSnapshot) for part in parts):
        return whole
    rows = (
        each.renumbered(np.arange(len(own)), own)
        for own, part in zip(numbers, parts, strict=True)
        for each in parts_of(part)
    )
    return ReducedSnapshot.of(whole, *rows)


def _stacked(columns: list[Any]) -> Any:
    """None unless every part has this column."""
    return None if any(each is None for each in columns) else np.concatenate(columns)


def _are_the_same(first: Snapshot, second: Snapshot) -> bool:
    """Two logs may be reduced to the same edges, and yet have rows of other times."""
    if first.names != second.names or count_rows(first) != count_rows(second):
        return False
    blocks = ((rows for p in parts_of(each) for rows in p.blocks()) for each in (first, second))
    # The columns that tell a repeated row in the store, so that both find the same repeats.
    width = 4 if first.period else 3
    return all(
        a is b if a is None or b is None else np.array_equal(a, b)
        for one, other in zip(*blocks, strict=False)
        for a, b in zip(one[:width], other[:width], strict=True)
    )
