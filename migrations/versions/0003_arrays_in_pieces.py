"""The fit's arrays in pieces, as neither database takes a value of over 1 GB."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    number_the_pieces_of_arrays()
    keep_the_details_of_edges()


def keep_the_details_of_edges() -> None:
    """Earlier snapshots have none."""
    op.add_column("snapshots", sa.Column("details_digest", sa.Text))
    op.create_table(
        "edge_details",
        sa.Column("network_id", sa.Integer, nullable=False),
        sa.Column("snapshot_id", sa.Integer, nullable=False, autoincrement=False),
        sa.Column("totals", sa.LargeBinary, nullable=False),
        sa.Column("context", sa.LargeBinary),
        sa.PrimaryKeyConstraint("network_id", "snapshot_id", name="pk_edge_details"),
        sa.ForeignKeyConstraint(["network_id"], ["networks.id"], name="fk_edge_details_network_id"),
    )


def number_the_pieces_of_arrays() -> None:
    """An array that was stored whole becomes its own first piece."""
    with op.batch_alter_table("parameters") as table:
        table.add_column(sa.Column("piece", sa.Integer, nullable=False, server_default="0"))
        table.drop_constraint("pk_parameters", type_="primary")
        table.create_primary_key("pk_parameters", ["network_id", "name", "piece"])
