"""The first stored format."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

SERIAL = sa.BigInteger().with_variant(sa.Integer, "sqlite")
MOMENT = sa.DateTime(timezone=True)


def required(name: str, kind: sa.types.TypeEngine | type) -> sa.Column:
    return sa.Column(name, kind, nullable=False)


def key(name: str) -> sa.Column:
    return sa.Column(name, sa.Integer, primary_key=True, autoincrement=False)


def network_id(*, primary_key: bool = False) -> sa.Column:
    target = sa.ForeignKey("networks.id")
    return sa.Column("network_id", sa.Integer, target, primary_key=primary_key, nullable=False)


def upgrade() -> None:
    create_history()
    create_alerts()
    create_outbox()
    if op.get_bind().dialect.name == "postgresql":
        # These blobs do not compress, and trying is slow.
        op.execute('ALTER TABLE parameters ALTER "array" SET STORAGE EXTERNAL')
        op.execute("ALTER TABLE snapshot_edges ALTER edges SET STORAGE EXTERNAL")
        # Room in each page lets a rescored row stay put, which spares the index.
        op.execute("ALTER TABLE pairs SET (fillfactor = 50)")


def create_history() -> None:
    op.create_table(
        "networks",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("name", sa.Text, nullable=False, unique=True),
        sa.Column("directed", sa.Boolean),
        required("revision", sa.BigInteger),
        required("next_node_id", sa.Integer),
        required("engine", sa.JSON),
        required("summary", sa.JSON),
    )
    op.create_table(
        "nodes",
        network_id(primary_key=True),
        key("id"),
        required("name", sa.Text),
        sa.UniqueConstraint("network_id", "name"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "snapshots",
        network_id(primary_key=True),
        key("id"),
        required("position", sa.Integer),
        required("label", sa.Text),
        required("state", sa.Text),
        sa.Column("note", sa.Text),
        sa.Column("period", sa.Text),
        required("is_open", sa.Boolean),
        required("pruned", sa.Boolean),
        required("n_edges", sa.BigInteger),
        required("n_nodes", sa.Integer),
        required("digest", sa.Text),
        required("received_at", MOMENT),
        sa.UniqueConstraint("network_id", "label"),
    )
    op.create_table(
        "snapshot_edges",
        network_id(primary_key=True),
        key("snapshot_id"),
        required("edges", sa.LargeBinary),
    )
    op.create_table(
        "pairs",
        *map(key, ["network_id", "low", "high"]),
        *(required(name, sa.Double) for name in ["q", "misfit"]),
        *(required(name, sa.Integer) for name in ["a0", "n01", "n10", "n11"]),
        *(required(name, sa.Integer) for name in ["first_seen", "last_seen", "scored_at"]),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "parameters",
        network_id(primary_key=True),
        sa.Column("name", sa.Text, primary_key=True),
        required("array", sa.LargeBinary),
    )


def create_alerts() -> None:
    op.create_table(
        "alerts",
        sa.Column("seq", SERIAL, primary_key=True),
        network_id(),
        sa.Column("id", sa.Text, nullable=False, unique=True),
        required("kind", sa.Text),
        *(sa.Column(name, sa.Text) for name in ["source", "target"]),
        sa.Column("pair", sa.BigInteger),
        required("snapshot", sa.Text),
        *(sa.Column(name, sa.Double) for name in ["score", "q", "misfit"]),
        required("state", sa.Text),
        required("reason", sa.Text),
        required("latched", sa.Boolean),
        required("raised_at", MOMENT),
        sa.Column("resolved_at", MOMENT),
    )
    op.create_index("ix_alerts_newest", "alerts", ["network_id", "seq"])
    op.create_index("ix_alerts_pair", "alerts", ["network_id", "pair"])
    op.create_index("ix_alerts_snapshot", "alerts", ["network_id", "snapshot", "state"])
    op.create_index("ix_alerts_unresolved", "alerts", ["network_id", "resolved_at"])
    op.create_index("ix_alerts_latched", "alerts", ["network_id", "latched", "pair"])
    op.create_table(
        "silences",
        sa.Column("id", sa.Integer, primary_key=True),
        network_id(),
        required("node", sa.Text),
        sa.Column("other_node", sa.Text),
        sa.Column("until", MOMENT),
        sa.Column("comment", sa.Text),
    )


def create_outbox() -> None:
    op.create_table(
        "daemon_hooks", network_id(primary_key=True), sa.Column("hook", sa.Text, primary_key=True)
    )
    op.create_table(
        "deliveries",
        *(sa.Column(name, sa.Text, primary_key=True) for name in ["id", "hook"]),
        network_id(),
        sa.Column("alert_id", sa.Text, sa.ForeignKey("alerts.id", ondelete="CASCADE")),
        sa.Column("summary", sa.JSON),
        required("state", sa.Text),
        sa.Column("covered_by", sa.Text),
        *(required(name, sa.Boolean) for name in ["alone", "standing"]),
        required("attempts", sa.Integer),
        sa.Column("error", sa.Text),
        *(sa.Column(name, MOMENT) for name in ["failing_since", "not_before"]),
        required("changed_at", MOMENT),
    )
    op.create_index("ix_deliveries_alert", "deliveries", ["alert_id"])
    op.create_index("ix_deliveries_state", "deliveries", ["state", "network_id", "hook"])
    op.create_index("ix_deliveries_covered", "deliveries", ["covered_by"])
    op.create_index("ix_deliveries_standing", "deliveries", ["standing"])
