"""Node and volume alerts, priorities, the weights of edges, and parts."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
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
    op.add_column("pairs", sa.Column("weight", sa.Double))
    if op.get_bind().dialect.name == "postgresql":
        op.execute("ALTER TABLE snapshot_edges ALTER weights SET STORAGE EXTERNAL")
