import numpy as np
import pytest

from dynacd_stream import DynacdError
from dynacd_stream.store import migrate, networks, pair_layers
from dynacd_stream.store.database import Database


@pytest.fixture
def connection(db_url):
    database = Database(db_url)
    migrate.create_if_missing(database)
    with database.writing() as opened:
        networks.get_or_create(opened, "default")
        yield opened
    database.close()


def test_layers_hold_what_a_table_of_rows_would(connection, monkeypatch):
    monkeypatch.setattr(pair_layers, "_PAIRS_A_BLOCK", 25)
    random, table = np.random.default_rng(0), {}
    for t in range(30):
        pairs = np.unique(random.integers(20 * t + 50, size=40))
        touched = {name: np.full(len(pairs), t, kind) for name, kind in pair_layers.TYPES.items()}
        touched |= {"pair": pairs, "weight": np.where(pairs % 2 == t % 2, t, np.nan)}
        expired = np.setdiff1d(list(table)[t::9], pairs).astype(np.int64)
        pair_layers.save(connection, 1, [touched], len(touched["pair"]), expired)
        for pair, weight in zip(pairs.tolist(), touched["weight"], strict=True):
            row = table.setdefault(pair, {"first_seen": t, "weight": np.nan})
            row |= {"q": t, "last_seen": t, "n11": t} | ({} if np.isnan(weight) else {"weight": t})
        for pair in expired.tolist():
            table[pair]["n11"] = 0

    stored = pair_layers.read(connection, 1)
    assert stored["pair"].tolist() == sorted(table)
    for name in ("first_seen", "weight", "q", "last_seen", "n11"):
        np.testing.assert_array_equal(stored[name], [table[pair][name] for pair in sorted(table)])
    some = pair_layers.read(connection, 1, only=stored["pair"][::7])
    np.testing.assert_array_equal(some["first_seen"], stored["first_seen"][::7])
    sizes = pair_layers._sizes(connection, 1)
    assert 2 < len(sizes) < 8
    blocks = connection.execute(pair_layers.pair_blocks.select()).all()
    assert len(blocks) <= sum(size // 12 + 1 for size in sizes.values())


def test_a_damaged_block_is_refused_in_words(connection):
    row = {"network_id": 1, "layer": 0, "block": 0, "n_pairs": 1, "data": b"no Parquet at all"}
    connection.execute(pair_layers.pair_blocks.insert(), row)
    with pytest.raises(DynacdError, match="damaged"):
        pair_layers.read(connection, 1)


def test_a_few_touched_pairs_do_not_rewrite_a_rescore_of_all(connection):
    def save(pairs, t):
        touched = {name: np.full(len(pairs), t, kind) for name, kind in pair_layers.TYPES.items()}
        pair_layers.save(connection, 1, [touched | {"pair": pairs}], len(pairs), pairs[:0])

    save(np.arange(100), 0)
    [rescored] = pair_layers._sizes(connection, 1).items()
    save(np.array([3, 4, 100]), 1)
    save(np.array([4, 5]), 2)
    assert rescored in pair_layers._sizes(connection, 1).items()
    stored = pair_layers.read(connection, 1)
    assert stored["q"].tolist() == [0, 0, 0, 1, 2, 2, *[0] * 94, 1]
    assert stored["first_seen"].tolist() == [*[0] * 100, 1]
