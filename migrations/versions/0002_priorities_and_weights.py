"""Node and volume alerts, priorities, weights, parts, reviews, and the pairs in blocks."""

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
    add_reviews()
    add_origins()


def add_reviews() -> None:
    for name in ("source_labels", "target_labels", "verdict"):
        op.add_column("alerts", sa.Column(name, sa.Text))
    op.create_index("ix_alerts_queue", "alerts", ["network_id", "priority", "state"])
    for name in ("verdict", "source", "target", "signal"):
        op.create_index(f"ix_alerts_{name}", "alerts", [name])
    alert = sa.ForeignKey("alerts.id", name="fk_reviews_alert_id", ondelete="CASCADE")
    op.create_table(
        "reviews",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        sa.Column("alert_id", sa.Text, alert, nullable=False),
        sa.Column("action", sa.Text, nullable=False),
        sa.Column("author", sa.Text, nullable=False),
        sa.Column("comment", sa.Text),
        sa.Column("made_at", sa.DateTime(timezone=True), nullable=False),
    )
    op.create_index("ix_reviews_alert", "reviews", ["alert_id"])
    for column in (
        sa.Column("is_pattern", sa.Boolean, nullable=False, server_default=sa.false()),
        sa.Column("author", sa.Text),
        sa.Column("made_at", sa.DateTime(timezone=True)),
    ):
        op.add_column("silences", column)


def add_origins() -> None:
    for column in (
        sa.Column("files", sa.Text),
        sa.Column("ignoring", sa.Text),
        sa.Column("n_ignored", sa.BigInteger, nullable=False, server_default="0"),
    ):
        op.add_column("snapshots", column)
    network = sa.ForeignKey("networks.id", name="fk_refusals_network_id")
    op.create_table(
        "refusals",
        sa.Column("network_id", sa.Integer, network, primary_key=True, autoincrement=False),
        sa.Column("label", sa.Text, primary_key=True),
        sa.Column("cause", sa.Text, nullable=False),
        sa.Column("refused_at", sa.DateTime(timezone=True), nullable=False),
    )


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
    others = ", ".join(list(PAIR_COLUMNS)[1:])
    query = sa.text(
        f"SELECT (CAST(low AS BIGINT) << 32) | high, {others} FROM pairs "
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
