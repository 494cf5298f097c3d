"""How arrays become stored bytes. These layouts are part of the stored format."""

import hashlib
import io
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

from dynacd_stream.core.arrays import Floats, Ints, aligned_empty
from dynacd_stream.core.errors import StoreError
from dynacd_stream.core.weights import Volumes, Weights
from dynacd_stream.store.snapshots import Content

# Neither database takes a value of over 1 GB.
_BYTES_A_PIECE = 2**27


def encode_edges(keys: Ints) -> bytes:
    """The steps between sorted keys, as little-endian int64."""
    return _deflated(np.diff(keys, prepend=0).astype("<i8", copy=False))


def decode_edges(blob: bytes) -> Ints:
    return np.cumsum(_inflated(blob, "<i8"), dtype=np.int64)


def encode_weights(weights: Volumes | float) -> bytes:
    """Little-endian float64: one for each edge, or one for all."""
    return _deflated(_numbers(weights))


def decode_weights(content: Content, edges_of: Callable[[bytes], Ints] = decode_edges) -> Weights:
    if content.weights is None:
        return None
    if len(weights := _inflated(content.weights, "<f8")) == 1:
        return float(weights[0])
    if len(keys := edges_of(content.edges)) != len(weights):
        raise StoreError("a stored snapshot's weights do not match its edges: restore a backup")
    return Volumes(keys, weights)


def digest(keys: Ints) -> str:
    return hashlib.sha256(np.ascontiguousarray(keys, "<i8").data).hexdigest()


def weights_digest(weights: Weights) -> str | None:
    return None if weights is None else hashlib.sha256(_numbers(weights).tobytes()).hexdigest()


def _numbers(weights: Volumes | float) -> Floats:
    return np.asarray(weights.weights if isinstance(weights, Volumes) else [weights], "<f8")


def _deflated(numbers: NDArray[Any]) -> bytes:
    """In zlib's format, byte plane by byte plane, as the high bytes hardly vary."""
    return isal_zlib.compress(numbers.view(np.uint8).reshape(-1, 8).T.tobytes(), 1)


def _inflated(blob: bytes, kind: str) -> NDArray[Any]:
    try:
        planes = np.frombuffer(isal_zlib.decompress(blob), np.uint8).reshape(8, -1)
    except (isal_zlib.error, ValueError) as error:  # type: ignore[misc]
        raise StoreError(f"a stored snapshot is damaged ({error}): restore a backup") from error
    return np.stack(list(planes), axis=1).view(kind).ravel()


def encode_array(array: Floats) -> Iterator[bytes]:
    """Pieces of whole rows in NumPy's .npy format, in single precision where that is exact."""
    for rows in np.array_split(array, 1 + array.nbytes // _BYTES_A_PIECE):
        buffer = io.BytesIO()
        with np.errstate(over="ignore"):
            single = rows.astype(np.float32)
        np.save(buffer, single if np.array_equal(single, rows) else rows, allow_pickle=False)
        yield buffer.getvalue()


def decode_array(blobs: Iterable[bytes]) -> Floats:
    pieces = [np.load(io.BytesIO(blob), allow_pickle=False) for blob in blobs]
    array = aligned_empty(sum(map(len, pieces)), *pieces[0].shape[1:])
    np.concatenate(pieces, out=array)
    return array
