"""Users' files to snapshots."""

import gzip
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import polars as pl

from dynacd_stream.labels import label_of_name, label_time
from dynacd_stream.read_options import ReadOptions
from dynacd_stream.snapshot import Snapshot

_DEFAULTS = ReadOptions()


@dataclass
class Reading:
    snapshots: list[Snapshot]
    notes: list[str] = field(default_factory=list)

    def describe(self) -> dict[str, str]:
        return {"snapshots": str(len(self.snapshots))}


def read(
    source: str | Path | BinaryIO, options: ReadOptions = _DEFAULTS, *, name: str | None = None
) -> Reading:
    if isinstance(source, str | Path) and source != "-":
        name, data = name or str(source), Path(source).read_bytes()
    else:
        data = (sys.stdin.buffer if isinstance(source, str | Path) else source).read()
    data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    separator = "," if b"," in data.partition(b"\n")[0] else " "
    label = options.label or label_of_name(name or "stdin")[0]
    frame = pl.read_csv(data or b"source target", separator=separator, infer_schema=False)
    return read_table(frame, options.model_copy(update={"label": label}))


def read_table(frame: Any, options: ReadOptions = _DEFAULTS) -> Reading:
    wide = [column for column in frame.columns if column.startswith("weight_t")]
    parts = {name[8:]: frame.filter(pl.col(name).cast(pl.Float64) > 0) for name in wide}
    snapshots = []
    for label, part in (parts or {options.label or "0": frame}).items():
        edges = Snapshot.from_edges(label, part.select("source", "target").iter_rows())
        snapshots.append(
            Snapshot(
                label, edges.names, edges.source, edges.target, label_time(label), options.directed
            )
        )
    return Reading(snapshots)
