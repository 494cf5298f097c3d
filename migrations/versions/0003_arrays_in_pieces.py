"""The fit's arrays in pieces, as neither database takes a value of over 1 GB."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    number_the_pieces_of_arrays()


def number_the_pieces_of_arrays() -> None:
    """An array that was stored whole becomes its own first piece."""
    with op.batch_alter_table("parameters") as table:
        table.add_column(sa.Column("piece", sa.Integer, nullable=False, server_default="0"))
        table.drop_constraint("pk_parameters", type_="primary")
        table.create_primary_key("pk_parameters", ["network_id", "name", "piece"])
