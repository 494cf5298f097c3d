"""A fit in one .npz file: plain arrays and a JSON header, so that loading runs no code."""

import json
import os
import zlib
from collections.abc import Hashable
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import BadZipFile, is_zipfile

import numpy as np

from dynacd_stream.core.arrays import Ints
from dynacd_stream.core.edge_details import EdgeDetails
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.keys import backward_bit, pair_ends, pair_of
from dynacd_stream.core.snapshot import summable
from dynacd_stream.core.weights import Volumes, compact, volumes
from dynacd_stream.estimator.series import RowFacts, SnapshotSeries
from dynacd_stream.model.em import Fit
from dynacd_stream.model.parameters import Parameters
from dynacd_stream.settings.estimator import EstimatorSettings, checked

_FORMAT, VERSION = "dynacd-stream fit", 1
_DAMAGE = (
    *(BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
    *(LookupError, TypeError, ValueError, MemoryError),
)


class Saved(NamedTuple):
    settings: EstimatorSettings
    series: SnapshotSeries
    fit: Fit


def pack(saved: Saved) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header and the arrays, which a pickle holds too."""
    settings, series, fit = saved
    header = {
        "format": _FORMAT,
        "version": VERSION,
        "settings": settings.model_dump(),
        "names": list(series.names),
        "labels": list(series.labels),
        "directed": series.directed,
        "unit": series.row_facts.unit,
        "is_unfinished": series.row_facts.is_unfinished,
        "log_likelihood": fit.log_likelihood,
        "iterations": fit.iterations,
        "converged": fit.converged,
    }
    arrays: dict[str, Any] = {
        "edges": np.concatenate(series.edges),
        "sizes": np.array([len(edges) for edges in series.edges]),
        "trace": np.array(fit.trace),
        **fit.parameters._asdict(),
    }
    if any(isinstance(each, Volumes) for each in series.weights):
        weighed = map(volumes, series.edges, series.weights)
        arrays["weights"] = np.concatenate([each.weights for each in weighed])
    for position, details in enumerate(series.row_facts.details):
        for name, parquet in details._asdict().items() if details else ():
            if parquet is not None:
                arrays[f"{name}-{position}"] = np.frombuffer(parquet, np.uint8)
    return header, arrays


def write(path: str | os.PathLike[str], saved: Saved) -> None:
    """Replace the file in one step, so that a failure leaves an earlier fit as it was."""
    header, arrays = pack(saved)
    header["names"] = list(map(_encode, header["names"]))
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    draft = Path(f"{os.fspath(path)}.{os.getpid()}.part")
    try:
        with draft.open("wb") as file:
            try:
                np.savez_compressed(file, **arrays)
                file.flush()
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error


def read(path: str | os.PathLike[str]) -> Saved:
    try:
        file = Path(path).open("rb")  # noqa: SIM115 - so that only this OSError means "unreadable"
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    try:
        with file:
            if not is_zipfile(file):
                raise ValueError("no whole .npz file")
            file.seek(0)
            arrays = np.load(file, allow_pickle=False)
            header = json.loads(arrays["header"].tobytes())
            if header["format"] != _FORMAT:
                raise ValueError("another format")
            if header["version"] <= VERSION:
                return unpack(header | {"names": list(map(_decode, header["names"]))}, arrays)
    except _DAMAGE as error:
        raise InputError(f"{path}: is damaged, or is not a saved DynACD fit") from error
    raise InputError(
        f"{path}: has format version {header['version']}, and this release reads up to "
        f"{VERSION}: upgrade dynacd-stream"
    )


def unpack(header: dict[str, Any], arrays: Any) -> Saved:
    """The kernels check no bounds, so every shape and node number is checked here."""
    names, labels = header["names"], list(map(str, header["labels"]))
    bounds = np.cumsum(arrays["sizes"])[:-1]
    edges = np.split(arrays["edges"], bounds)
    weights = np.split(summable(arrays["weights"]), bounds) if "weights" in arrays else []
    weighed = list(map(compact, map(Volumes, edges, weights)))
    details = [_details(arrays, position, keys) for position, keys in enumerate(edges)]
    unit, is_unfinished = header.get("unit"), bool(header.get("is_unfinished"))
    facts = RowFacts(details if any(details) else (), unit and str(unit), is_unfinished)
    series = SnapshotSeries(names, labels, edges, bool(header["directed"]), weighed, facts)
    u, v, b = (np.ascontiguousarray(arrays[name], np.float64) for name in "uvb")
    rates = [float(np.asarray(arrays[name]).item()) for name in Parameters._fields[3:]]
    parameters = Parameters(u, v if series.directed else u, b, *rates)
    size, k = u.shape
    if not (
        size == len(names) == len(set(names))
        and k > 0
        and v.shape == u.shape
        and len(edges) == len(labels)
        and all(own.shape == keys.shape for own, keys in zip(weights, edges, strict=False))
        and b.shape in [(len(labels), k), (len(labels), k, k)]
        and all(np.all(np.isfinite(each) & np.greater_equal(each, 0)) for each in parameters)
        and all(_are_edges(keys, series) for keys in edges)
    ):
        raise ValueError("the arrays do not agree")
    outcome = float(header["log_likelihood"]), int(header["iterations"]), bool(header["converged"])
    fit = Fit(parameters, arrays["trace"].tolist(), *outcome)
    return Saved(checked(EstimatorSettings, dict(header["settings"])), series, fit)


def _details(arrays: Any, position: int, edges: Ints) -> EdgeDetails | None:
    totals, context = (arrays.get(f"{name}-{position}") for name in EdgeDetails._fields)
    if totals is None:
        return None
    from polars.exceptions import PolarsError

    details = EdgeDetails(totals.tobytes(), None if context is None else context.tobytes())
    try:
        for table in (details.totals_of(), details.context_of()):
            if table is not None and not np.isin(table["edge"].to_numpy(), edges).all():
                raise ValueError("details of edges that are not there")
    except PolarsError as error:
        raise ValueError("unreadable details") from error
    return details


def _are_edges(keys: Ints, series: SnapshotSeries) -> bool:
    low, high = pair_ends(pair_of(keys))
    return bool(
        keys.dtype == np.int64
        and keys.ndim == 1
        and (np.diff(keys) > 0).all()
        and ((low >= 0) & (low < high) & (high < len(series.names))).all()
        and (series.directed or not backward_bit(keys).any())
    )


def _encode(name: Hashable) -> Any:
    if isinstance(name, np.number):
        return name.item()
    if isinstance(name, tuple):
        return list(map(_encode, name))
    if name is None or isinstance(name, str | int | float):
        return name
    raise InputError(
        f"the node name {name!r:.60} cannot be saved without pickle: "
        "use text, numbers, or tuples of those"
    )


def _decode(name: Any) -> Any:
    return tuple(map(_decode, name)) if isinstance(name, list) else name
