"""The tables. Any change here needs a migration, and a test shows that the two agree.

The views for users' own SQL are defined in the migrations alone.
"""

import json
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    DateTime,
    Dialect,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    TypeDecorator,
    UniqueConstraint,
    false,
    true,
)
from sqlalchemy.schema import SchemaItem

from dynacd_stream.core.link import Link, PartnerGroup
from dynacd_stream.core.node_labels import Labels

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
    }
)

# SQLite numbers rows by itself only in a column declared as plain INTEGER.
Serial = BigInteger().with_variant(Integer, "sqlite")


class Moment(TypeDecorator[datetime]):
    """A time in UTC. SQLite would otherwise drop the zone."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC))


class JsonText(TypeDecorator[Any]):
    """A collection as JSON in a text column, which both databases can search. Empty is null.

    `load` makes the collection from plain JSON values, and `dump` does the reverse.
    """

    impl = Text
    cache_ok = True

    def __init__(self, load: Callable[[Any], Any], dump: Callable[[Any], Any]) -> None:
        super().__init__()
        self.load, self.dump = load, dump

    def process_bind_param(self, value: Any, dialect: Dialect) -> str | None:
        return json.dumps(self.dump(value)) if value else None

    def process_result_value(self, value: str | None, dialect: Dialect) -> Any:
        return self.load(json.loads(value) if value else ())


Names, Texts = JsonText(tuple, list), JsonText(Labels, dict)
Links = JsonText(
    lambda rows: tuple(map(Link.from_dict, rows)), lambda links: list(map(Link.to_dict, links))
)
PartnerGroups = JsonText(
    lambda rows: tuple(PartnerGroup(**row) for row in rows),
    lambda groups: list(map(PartnerGroup._asdict, groups)),
)


def _network_id(*, primary_key: bool = False) -> Column[int]:
    return Column(
        "network_id", Integer, ForeignKey("networks.id"), primary_key=primary_key, nullable=False
    )


def _network_table(name: str, *columns: SchemaItem, **options: Any) -> Table:
    """A table whose primary key begins with the network's id."""
    return Table(name, metadata, _network_id(primary_key=True), *columns, **options)


networks = Table(
    "networks",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("name", Text, nullable=False, unique=True),
    Column("directed", Boolean),
    # Rises with every write to the history, so that a stale writer cannot commit.
    Column("revision", BigInteger, nullable=False),
    Column("next_node_id", Integer, nullable=False),
    # The engine's counters and scalar parameters, and the figures that `status` shows.
    Column("engine", JSON, nullable=False),
    Column("summary", JSON, nullable=False),
)

nodes = _network_table(
    "nodes",
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("name", Text, nullable=False),
    UniqueConstraint("network_id", "name"),
    sqlite_with_rowid=False,
)

snapshots = _network_table(
    "snapshots",
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("position", Integer, nullable=False),
    Column("label", Text, nullable=False),
    Column("state", Text, nullable=False),
    Column("note", Text),
    Column("period", Text),
    Column("is_open", Boolean, nullable=False),
    Column("pruned", Boolean, nullable=False),
    Column("n_edges", BigInteger, nullable=False),
    Column("n_nodes", Integer, nullable=False),
    Column("digest", Text, nullable=False),
    Column("received_at", Moment, nullable=False),
    Column("weights_digest", Text),
    Column("doubt", Text),
    Column("n_parts", Integer),
    Column("files", Names),
    Column("ignoring", Names),
    Column("n_ignored", BigInteger, nullable=False, server_default="0"),
    Column("details_digest", Text),
    # The moment that the label names, if it is a date. Only the views read it.
    Column("dated_at", Moment),
    Column("renaming", Names),
    Column("first_new_node", Integer),
    Column("has_final_ids", Boolean, nullable=False, server_default=true()),
    UniqueConstraint("network_id", "label"),
)

# The highest scores of each snapshot, for the view report_nodes.
node_scores = _network_table(
    "node_scores",
    Column("snapshot_id", Integer, primary_key=True, autoincrement=False),
    Column("rank", Integer, primary_key=True, autoincrement=False),
    Column("node", Text, nullable=False),
    Column("score", Double, nullable=False),
    Column("signal", Text),
    sqlite_with_rowid=False,
)

snapshot_edges = _network_table(
    "snapshot_edges",
    Column("snapshot_id", Integer, primary_key=True, autoincrement=False),
    Column("edges", LargeBinary, nullable=False),
    # Null where they are unknown.
    Column("weights", LargeBinary),
    # Fingerprints of the rows that logs and parts have added, so that none counts twice.
    Column("runs", JSON(none_as_null=True)),
)

# The edges' times, rows and context, as `core.edge_details` lays them out.
edge_details = _network_table(
    "edge_details",
    Column("snapshot_id", Integer, primary_key=True, autoincrement=False),
    Column("totals", LargeBinary, nullable=False),
    Column("context", LargeBinary),
)

# The newest dumps that were turned down, by what they would have been called.
refusals = _network_table(
    "refusals",
    Column("label", Text, primary_key=True),
    Column("cause", Text, nullable=False),
    Column("refused_at", Moment, nullable=False),
)

# How far each bucket or query has been taken. `source` is a hash, so no secret is kept.
bookmarks = _network_table(
    "bookmarks",
    Column("source", Text, primary_key=True),
    Column("item", Text, primary_key=True),
    Column("value", Text, nullable=False),
)

# The pairs' counts and scores, as `pair_layers` lays them out.
pair_blocks = Table(
    "pair_blocks",
    metadata,
    *(
        Column(name, Integer, primary_key=True, autoincrement=False)
        for name in ("network_id", "layer", "block")
    ),
    Column("n_pairs", Integer, nullable=False),
    Column("data", LargeBinary, nullable=False),
)

parameters = _network_table(
    "parameters",
    Column("name", Text, primary_key=True),
    Column("array", LargeBinary, nullable=False),
    Column("piece", Integer, primary_key=True, server_default="0"),
)

alerts = Table(
    "alerts",
    metadata,
    Column("seq", Serial, primary_key=True),
    _network_id(),
    Column("id", Text, nullable=False, unique=True),
    Column("kind", Text, nullable=False),
    Column("source", Text),
    Column("target", Text),
    Column("pair", BigInteger),
    Column("snapshot", Text, nullable=False),
    Column("score", Double),
    Column("q", Double),
    Column("misfit", Double),
    Column("state", Text, nullable=False),
    Column("reason", Text, nullable=False),
    # The pair has not re-armed since.
    Column("latched", Boolean, nullable=False),
    Column("raised_at", Moment, nullable=False),
    Column("resolved_at", Moment),
    Column("priority", Text, nullable=False, server_default="low"),
    Column("parent", Text),
    Column("signal", Text),
    Column("partners", Names),
    Column("weight", Double),
    Column("source_labels", Texts),
    Column("target_labels", Texts),
    Column("verdict", Text),
    Column("links", Links),
    Column("partner_groups", PartnerGroups),
    Column("early", Boolean, nullable=False, server_default=false()),
    # It is early, and the whole snapshot has not borne it out, or not yet.
    Column("unconfirmed", Boolean, nullable=False, server_default=false()),
    Index("ix_alerts_queue", "network_id", "priority", "state"),
    *(Index(f"ix_alerts_{name}", name) for name in ("verdict", "source", "target", "signal")),
    Index("ix_alerts_parent", "parent"),
    Index("ix_alerts_newest", "network_id", "seq"),
    Index("ix_alerts_pair", "network_id", "pair"),
    Index("ix_alerts_snapshot", "network_id", "snapshot", "state"),
    Index("ix_alerts_unresolved", "network_id", "resolved_at"),
    Index("ix_alerts_latched", "network_id", "latched", "pair"),
)

# What people did with each alert. Rows are only added.
reviews = Table(
    "reviews",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("alert_id", Text, ForeignKey("alerts.id", ondelete="CASCADE"), nullable=False),
    Column("action", Text, nullable=False),
    Column("author", Text, nullable=False),
    Column("comment", Text),
    Column("made_at", Moment, nullable=False),
    Index("ix_reviews_alert", "alert_id"),
    Index("ix_reviews_recent", "action", "made_at"),
)

silences = Table(
    "silences",
    metadata,
    Column("id", Integer, primary_key=True),
    _network_id(),
    Column("node", Text, nullable=False),
    Column("other_node", Text),
    Column("until", Moment),
    Column("comment", Text),
    # The nodes are globs or ranges. Otherwise a * in them is a letter like any other.
    Column("is_pattern", Boolean, nullable=False, server_default=false()),
    Column("author", Text),
    Column("made_at", Moment),
)

# The hooks of the network's daemon, so that a command run without its settings queues for them too.
daemon_hooks = _network_table("daemon_hooks", Column("hook", Text, primary_key=True))

# The outbox: for each hook, one row for each alert, summary and update. The last two keep their
# own keys in `summary`. No two indexes begin alike: just after a storm the statistics are stale,
# and PostgreSQL would pick among them blindly.
deliveries = Table(
    "deliveries",
    metadata,
    Column("id", Text, primary_key=True),
    Column("hook", Text, primary_key=True),
    _network_id(),
    Column("alert_id", Text, ForeignKey("alerts.id", ondelete="CASCADE")),
    Column("summary", JSON(none_as_null=True)),
    Column("state", Text, nullable=False),
    # The id of the summary that stands in for this alert.
    Column("covered_by", Text),
    # An operator asked for this very alert, so no summary may stand in for it.
    Column("alone", Boolean, nullable=False),
    # The receiver holds it as firing, and has to be told when it is over.
    Column("standing", Boolean, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("error", Text),
    Column("failing_since", Moment),
    # From the receiver's Retry-After. It pauses the whole hook.
    Column("not_before", Moment),
    Column("changed_at", Moment, nullable=False),
    Index("ix_deliveries_alert", "alert_id"),
    Index("ix_deliveries_state", "state", "network_id", "hook"),
    Index("ix_deliveries_covered", "covered_by"),
    Index("ix_deliveries_standing", "standing"),
)
