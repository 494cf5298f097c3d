"""How arrays become stored bytes. These layouts are part of the stored format."""

import hashlib
import io
import zlib

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints, aligned_zeros
from dynacd_stream.core.errors import StoreError


def encode_edges(keys: Ints) -> bytes:
    """The steps between sorted keys as little-endian int64, byte plane by byte plane, deflated."""
    planes = np.diff(keys, prepend=0).astype("<i8").view(np.uint8).reshape(-1, 8).T
    return zlib.compress(planes.tobytes(), 1)


def decode_edges(blob: bytes) -> Ints:
    try:
        planes = np.frombuffer(zlib.decompress(blob), np.uint8).reshape(8, -1)
    except (zlib.error, ValueError) as error:
        raise StoreError(f"a stored snapshot is damaged ({error}): restore a backup") from error
    return np.cumsum(np.ascontiguousarray(planes.T).view("<i8").ravel(), dtype=np.int64)


def digest(keys: Ints) -> str:
    return hashlib.sha256(keys.astype("<i8").tobytes()).hexdigest()


def encode_array(array: Floats) -> bytes:
    """NumPy's .npy format."""
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    return buffer.getvalue()


def decode_array(blob: bytes) -> Floats:
    stored = np.load(io.BytesIO(blob), allow_pickle=False)
    array = aligned_zeros(*stored.shape)
    array[...] = stored
    return array
