"""The arrays of the current fit, by name."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa

from dynacd_stream.core.arrays import Floats
from dynacd_stream.store.codec import decode_array, encode_array
from dynacd_stream.store.schema import parameters
from dynacd_stream.store.sql import blob, upsert


def load(connection: sa.Connection, network_id: int) -> dict[str, Floats]:
    columns, pieces = parameters.c, defaultdict[str, list[int]](list)
    of_network = columns.network_id == network_id
    listing = sa.select(columns.name, columns.piece).where(of_network).order_by(columns.piece)
    for name, piece in connection.execute(listing):
        pieces[name].append(piece)

    def fetch(name: str, piece: int) -> Any:
        which = of_network, columns.name == name, columns.piece == piece
        return blob(connection, sa.select(columns.array).where(*which))

    return {name: decode_array(fetch(name, n) for n in numbers) for name, numbers in pieces.items()}


def save(connection: sa.Connection, network_id: int, arrays: Mapping[str, Floats]) -> None:
    columns = parameters.c
    for name, array in arrays.items():
        for piece, encoded in enumerate(encode_array(array)):
            row = {"network_id": network_id, "name": name, "piece": piece, "array": encoded}
            upsert(connection, parameters, [row])
        # The array may have had more pieces before.
        left_over = columns.network_id == network_id, columns.name == name, columns.piece > piece
        connection.execute(sa.delete(parameters).where(*left_over))
