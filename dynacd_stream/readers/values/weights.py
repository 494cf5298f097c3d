"""Weights: how much each row counts for, and whether it is an edge at all."""

from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dynacd_stream.core.arrays import Mask
from dynacd_stream.readers.table import Column
from dynacd_stream.settings import ReadOptions

_MISSING = ["", "-", "na", "n/a", "nan", "null", "none", "\\n"]
_TRUTH = {"true": "1", "false": "0"}
_EITHER_MARK = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_NUMBER = {
    "point": r"^[-+]?(\d*|[1-9]\d{0,2}(,\d{2,3})*,\d{3})(\.\d*)?(e[-+]?\d+)?$",
    "comma": r"^[-+]?(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?(e[-+]?\d+)?$",
}


def edge_rows(column: Column, weights: NDArray[np.float64], options: ReadOptions) -> Mask:
    """The rows of a weight column that are edges. The others are noted."""
    column.note(weights == 0, "left out: weight 0")
    if options.min_weight is None:
        column.note(np.isnan(weights), "without a weight, kept as edges")
        column.note(weights < 0, "with a negative weight, kept; --min-weight 0 leaves them out")
    else:
        column.note(np.isnan(weights), "left out: no weight to compare with --min-weight")
        light = (weights < options.min_weight) & (weights != 0)
        column.note(light, f"left out: weight below {options.min_weight:g}")
    return is_edge(weights, options) | (np.isnan(weights) & (options.min_weight is None))


def flow_sizes(
    sizes: list[Column], source: Column, options: ReadOptions
) -> tuple[NDArray[np.float64], Mask]:
    """Each flow's bytes, and the rows that are edges. A scan carries no bytes, and is one."""
    weights = np.zeros(len(source.values))
    for column in sizes:
        text = column.text()
        numbers = read_weights(replace(column, values=text.set(text == "-", None)), options)
        weights += np.where(np.isnan(numbers), 0, numbers)
    least = -np.inf if options.min_weight is None else options.min_weight
    source.note(weights < least, f"left out: weight below {least:g}")
    return weights, weights >= least


def is_edge(weights: NDArray[np.float64], options: ReadOptions) -> Mask:
    least = -np.inf if options.min_weight is None else options.min_weight
    edges: Mask = (weights != 0) & (weights >= least)
    return edges


def read_weights(
    column: Column, options: ReadOptions, *, is_optional: bool = False
) -> NDArray[np.float64]:
    """The column as numbers, with NaN where a weight is missing.

    `is_optional` says that the rows can be read without it, as a refusal then advises.
    """
    if column.values.dtype.is_numeric() or column.values.dtype == pl.Boolean:
        return column.values.cast(pl.Float64).to_numpy()
    text, question = column.text(), f"decimal mark of {column.title}"
    numbers = text.cast(pl.Float64, strict=False)
    mark = options.decimal or column.report.settled.get(question)
    if numbers.null_count() == text.null_count() and mark != "comma":
        if mark is None and text.str.contains(".", literal=True).any():
            column.report.decide(question, "point")
        return numbers.to_numpy()

    text = text.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"[\s'’]", "")
    text = text.str.replace("−", "-", literal=True).replace(_TRUTH)
    text = text.set(text.is_in(_MISSING).fill_null(False), None)
    mark = mark or _decimal_mark(column, text, options)
    if text.str.contains("[.,]").any():
        column.report.decide(question, mark)
    plain = text.str.replace_all("." if mark == "comma" else ",", "", literal=True)
    numbers = plain.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    well_formed = text.str.contains(_NUMBER[mark]) | text.str.contains(r"^[-+]?inf(inity)?$")
    column.refuse(
        text.is_not_null() & (numbers.is_null() | ~well_formed),
        f"which is not a number with a decimal {mark}. "
        f"Mend it{', or give --weight none' if is_optional else ''}",
    )
    return numbers.to_numpy()


def _decimal_mark(column: Column, text: pl.Series, options: ReadOptions) -> str:
    point, comma = (text.str.contains(_NUMBER[mark]) for mark in ("point", "comma"))
    only_point, only_comma = (point & ~comma).sum(), (comma & ~point).sum()
    if not only_point and not only_comma:
        unclear = text.str.contains(_EITHER_MARK) & text.str.contains(",", literal=True)
        if options.min_weight is not None:
            column.refuse(
                unclear,
                "where the comma may mark decimals or thousands: give --decimal comma or point",
            )
        column.note(
            unclear,
            f"with a comma in {column.title} that was taken to mark thousands; "
            "--decimal comma reads it as decimals, and --decimal point confirms it",
        )
    return "comma" if only_comma > only_point else "point"
