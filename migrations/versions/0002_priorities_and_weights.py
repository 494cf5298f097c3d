"""Node and volume alerts, priorities, weights, parts, and the pairs in blocks."""

import io

import polars as pl
import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

PAIR_COLUMNS = {
    "pair": pl.Int64,
    **dict.fromkeys(["q", "misfit"], pl.Float64),
    **dict.fromkeys(["a0", "n01", "n10", "n11"], pl.UInt16),
    **dict.fromkeys(["first_seen", "last_seen", "scored_at"], pl.Int32),
}


def upgrade() -> None:
    move_pairs_into_blocks()
    op.add_column("alerts", sa.Column("priority", sa.Text, nullable=False, server_default="low"))
    for name in ("parent", "signal", "partners"):
        op.add_column("alerts", sa.Column(name, sa.Text))
    op.add_column("alerts", sa.Column("weight", sa.Double))
    op.create_index("ix_alerts_parent", "alerts", ["parent"])
    op.execute("UPDATE alerts SET priority = 'high' WHERE kind = 'feed'")

    op.add_column("snapshots", sa.Column("weights_digest", sa.Text))
    op.add_column("snapshots", sa.Column("doubt", sa.Text))
    op.add_column("snapshots", sa.Column("n_parts", sa.Integer))
    op.add_column("snapshot_edges", sa.Column("weights", sa.LargeBinary))
    op.add_column("snapshot_edges", sa.Column("runs", sa.JSON))
    if op.get_bind().dialect.name == "postgresql":
        op.execute("ALTER TABLE snapshot_edges ALTER weights SET STORAGE EXTERNAL")


def move_pairs_into_blocks() -> None:
    keys = ["network_id", "layer", "block"]
    blocks = op.create_table(
        "pair_blocks",
        *(sa.Column(name, sa.Integer, primary_key=True, autoincrement=False) for name in keys),
        sa.Column("n_pairs", sa.Integer, nullable=False),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    connection = op.get_bind()
    if connection.dialect.name == "postgresql":
        op.execute("ALTER TABLE pair_blocks ALTER data SET STORAGE EXTERNAL")
    # A block at a time, from the end of the last.
    query = sa.text(
        f"SELECT (CAST(low AS BIGINT) << 32) | high, {', '.join(list(PAIR_COLUMNS)[1:])} FROM pairs "
        "WHERE network_id = :network AND (low, high) > (:low, :high) "
        "ORDER BY low, high LIMIT 500000"
    )
    for network in connection.scalars(sa.text("SELECT id FROM networks")).all():
        block, after = 0, {"low": -1, "high": -1}
        while rows := connection.execute(query, {"network": network, **after}).all():
            frame = pl.DataFrame(map(tuple, rows), schema=PAIR_COLUMNS, orient="row")
            frame.with_columns(weight=float("nan")).write_parquet(data := io.BytesIO())
            values = [network, 0, block, len(rows), data.getvalue()]
            connection.execute(sa.insert(blocks), dict(zip(blocks.c.keys(), values, strict=True)))
            block, after = block + 1, dict(zip(after, divmod(rows[-1][0], 2**32), strict=True))
    op.drop_table("pairs")
