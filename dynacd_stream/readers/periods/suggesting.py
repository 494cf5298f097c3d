"""The period to suggest for a log that came without one."""

import numpy as np
import polars as pl

from dynacd_stream.readers.values.nodes import Ends
from dynacd_stream.readers.values.times import Seconds

_DAY = 86_400
_LENGTHS = {"1m": 60, "15m": 900, "1h": 3600, "6h": 6 * 3600, "1d": _DAY, "1w": 7 * _DAY}
_LENGTHS |= {"1mo": 30 * _DAY, "1y": 365 * _DAY}
_FEWEST_EDGES = 10
# The model learns from links that come again, or from nodes that have several.
_RECURRING_SHARE, _EDGES_FOR_A_NODE = 1 / 3, 2
# A period shorter than a day must not leave the nights nearly empty, as they would be held.
_QUIET_THIRD_TO_MEAN = 0.3
_SNAPSHOTS_WANTED = 12


def suggested_period(seconds: Seconds, ends: Ends | None) -> tuple[str, str]:
    """The shortest period that is dense enough, and what it gives, in words to follow it.

    If none is, it is the longest that leaves a dozen snapshots.
    """
    span = int(seconds.max() - seconds.min())
    if ends is not None:
        rows = pl.DataFrame({"at": seconds, "source": ends.source, "target": ends.target})
        step = np.gcd.reduce(seconds - seconds.min())
        for name, length in _LENGTHS.items():
            if length >= step and (size := _size_if_dense(rows, length)):
                return name, f" (about {size:,} edges in each)"
            if length > span:
                break
    fitting = [name for name, length in _LENGTHS.items() if _SNAPSHOTS_WANTED * length <= span]
    if span >= _SNAPSHOTS_WANTED * _DAY:
        return fitting[-1], ""
    return "1d" if span > 2 * _DAY else "1h", ""


def periods_around(period: str) -> list[str]:
    names = list(_LENGTHS)
    return names[max(names.index(period) - 1, 0) :][:3]


def _size_if_dense(rows: pl.DataFrame, length: int) -> int | None:
    edges = rows.with_columns(pl.col("at") // length).unique()
    sizes = edges.group_by("at").len()["len"].to_numpy()
    if np.median(sizes) < _FEWEST_EDGES:
        return None
    if length < _DAY and np.quantile(sizes, 1 / 3) < _QUIET_THIRD_TO_MEAN * sizes.mean():
        return None
    nodes = pl.concat([edges.select("at", node=end) for end in ("source", "target")]).n_unique()
    shifted = edges.with_columns(pl.col("at") + 1)
    following = shifted.filter(pl.col("at").is_in(edges["at"].implode()))
    again = following.join(edges, edges.columns, "semi").height
    is_dense = len(edges) >= _EDGES_FOR_A_NODE * nodes or again > _RECURRING_SHARE * len(following)
    return int(np.median(sizes)) if is_dense else None
