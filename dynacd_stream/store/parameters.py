"""The arrays of the current fit, by name."""

from collections.abc import Mapping

import sqlalchemy as sa

from dynacd_stream.core.arrays import Floats
from dynacd_stream.store.codec import decode_array, encode_array
from dynacd_stream.store.schema import parameters
from dynacd_stream.store.sql import blob, upsert


def load(connection: sa.Connection, network_id: int) -> dict[str, Floats]:
    own = parameters.c.network_id == network_id
    names = connection.scalars(sa.select(parameters.c.name).where(own)).all()
    query = sa.select(parameters.c.array).where(own)
    return {
        name: decode_array(blob(connection, query.where(parameters.c.name == name)))
        for name in names
    }


def save(connection: sa.Connection, network_id: int, arrays: Mapping[str, Floats]) -> None:
    for name, array in arrays.items():
        row = {"network_id": network_id, "name": name, "array": encode_array(array)}
        upsert(connection, parameters, [row])
