"""The fit's arrays in pieces, as neither database takes a value of over 1 GB."""

import sqlalchemy as sa
from alembic import op

from dynacd_stream.core.labels import label_time
from dynacd_stream.store.schema import Moment

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    number_the_pieces_of_arrays()
    keep_the_details_of_edges()
    mark_early_alerts()
    keep_what_the_views_need()
    add_bookmarks()
    op.add_column("snapshots", sa.Column("renaming", sa.Text))
    op.add_column("snapshots", sa.Column("first_new_node", sa.Integer))
    op.add_column(
        "snapshots",
        sa.Column("has_final_ids", sa.Boolean, nullable=False, server_default=sa.true()),
    )
    # Last, as SQLite cannot rebuild a table that a view reads.
    create_the_views()


def mark_early_alerts() -> None:
    for name in ("early", "unconfirmed"):
        op.add_column(
            "alerts", sa.Column(name, sa.Boolean, nullable=False, server_default=sa.false())
        )


def keep_the_details_of_edges() -> None:
    """Earlier snapshots and alerts have none."""
    op.add_column("alerts", sa.Column("links", sa.Text))
    op.add_column("alerts", sa.Column("partner_groups", sa.Text))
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


def keep_what_the_views_need() -> None:
    op.create_table(
        "node_scores",
        sa.Column("network_id", sa.Integer, sa.ForeignKey("networks.id"), primary_key=True),
        sa.Column("snapshot_id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("rank", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("node", sa.Text, nullable=False),
        sa.Column("score", sa.Double, nullable=False),
        sa.Column("signal", sa.Text),
        sqlite_with_rowid=False,
    )
    op.create_index("ix_reviews_recent", "reviews", ["action", "made_at"])
    op.add_column("snapshots", sa.Column("dated_at", sa.DateTime(timezone=True)))
    columns = sa.column("network_id"), sa.column("label"), sa.column("dated_at", Moment)
    snapshots, connection = sa.table("snapshots", *columns), op.get_bind()
    for network_id, label in connection.execute(sa.select(*columns[:2])).all():
        if moment := label_time(label):
            own = snapshots.c.network_id == network_id, snapshots.c.label == label
            connection.execute(snapshots.update().where(*own).values(dated_at=moment))


def create_the_views() -> None:
    """They are public interface: a later revision may add columns at the end, and no more."""
    op.execute("""
        CREATE VIEW report_snapshots AS
        SELECT n.name AS network, s.label AS snapshot,
            coalesce(s.dated_at, s.received_at) AS time,
            s.position, s.state, s.is_open, s.n_edges AS edges, s.n_nodes AS nodes,
            (SELECT count(*) FROM alerts a WHERE a.network_id = s.network_id
                AND a.snapshot = s.label AND a.state <> 'baseline') AS alerts,
            s.received_at, s.note
        FROM snapshots s JOIN networks n ON n.id = s.network_id
    """)
    op.execute("""
        CREATE VIEW report_alerts AS
        SELECT n.name AS network, a.snapshot,
            coalesce(s.dated_at, s.received_at, a.raised_at) AS time,
            a.id, a.kind, a.signal, a.source, a.target, a.partners,
            a.score, a.q, a.misfit, a.weight, a.priority, a.state, a.parent, a.reason, a.early,
            a.source_labels, a.target_labels, a.links, a.raised_at, a.resolved_at, a.verdict,
            r.author AS verdict_by, r.made_at AS verdict_at, r.comment AS verdict_comment
        FROM alerts a JOIN networks n ON n.id = a.network_id
        LEFT JOIN snapshots s
            ON s.network_id = a.network_id AND s.label = a.snapshot AND a.kind <> 'feed'
        LEFT JOIN reviews r ON r.id = CASE WHEN a.verdict IS NOT NULL THEN
            (SELECT max(id) FROM reviews WHERE alert_id = a.id AND action = a.verdict) END
        WHERE a.state <> 'baseline'
    """)
    op.execute("""
        CREATE VIEW report_nodes AS
        SELECT n.name AS network, s.label AS snapshot,
            coalesce(s.dated_at, s.received_at) AS time, x.node, x.rank, x.score, x.signal
        FROM node_scores x JOIN networks n ON n.id = x.network_id
        JOIN snapshots s ON s.network_id = x.network_id AND s.id = x.snapshot_id
        WHERE s.state = 'applied'
    """)


def add_bookmarks() -> None:
    op.create_table(
        "bookmarks",
        sa.Column("network_id", sa.Integer, nullable=False),
        sa.Column("source", sa.Text, nullable=False),
        sa.Column("item", sa.Text, nullable=False),
        sa.Column("value", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("network_id", "source", "item", name="pk_bookmarks"),
        sa.ForeignKeyConstraint(["network_id"], ["networks.id"], name="fk_bookmarks_network_id"),
    )
