"""The cells of the context columns, as codes that stand for their texts."""

from collections.abc import Iterable, Mapping

import numpy as np
import polars as pl

from dynacd_stream.core.snapshot import ContextCodes
from dynacd_stream.readers import vocabulary
from dynacd_stream.readers.distinct import factorize
from dynacd_stream.readers.reading import Report, quoted
from dynacd_stream.readers.table import Column

_LONGEST_VALUE = 100
# A column of request ids would otherwise fill the memory.
_MOST_VALUES = 1_000_000
_SCHEMA = pl.Schema({"code": pl.UInt64, "column": pl.String, "value": pl.String})


class ContextTexts:
    """Collects the texts of one input, block by block.

    A code is a hash of the column and the text, so files can be joined without renumbering.
    """

    def __init__(self) -> None:
        self._by_column: dict[str, pl.DataFrame] = {}

    @property
    def table(self) -> pl.DataFrame | None:
        """As `Snapshot.context_texts`."""
        return pl.concat(self._by_column.values()) if self._by_column else None

    def codes(self, columns: Mapping[str, Column | None], n_rows: int) -> ContextCodes | None:
        """A column that this input lacks is None."""
        if not columns:
            return None
        codes = np.zeros((n_rows, len(columns)), np.uint64)
        for place, (name, column) in enumerate(columns.items()):
            if column is not None:
                cells, positions = factorize(column.text())
                # pandas writes port 443 as 443.0 once the column has a gap.
                values = cells.str.strip_chars().str.replace(r"^(\d+)\.0+$", "$1")
                values = values.str.head(_LONGEST_VALUE)
                own = (name + "\n" + values).hash().alias("code")
                self._keep(name, own, values, column.report)
                codes[:, place] = own.to_numpy()[positions]
        return codes

    def _keep(self, name: str, codes: pl.Series, values: pl.Series, report: Report) -> None:
        new = pl.DataFrame({"code": codes, "column": name, "value": values}, _SCHEMA)
        new = new.filter(~pl.col("value").is_in(["", *vocabulary.PLACEHOLDERS]))
        known = self._by_column.get(name, new.clear())
        both = pl.concat([known, new]).unique("code", maintain_order=True)
        if len(both) > _MOST_VALUES:
            report.notes.append(
                f"column {quoted(name)} has over {_MOST_VALUES:,} values; "
                "those that first come later are not kept as context"
            )
        self._by_column[name] = both.head(_MOST_VALUES)


def joined_texts(tables: Iterable[pl.DataFrame | None]) -> pl.DataFrame | None:
    present = [table for table in tables if table is not None]
    return pl.concat(present).unique("code") if present else None
