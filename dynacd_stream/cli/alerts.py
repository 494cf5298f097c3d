"""`dynacd alerts`."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from typing import get_args

import click
import sqlalchemy as sa

from dynacd_stream.cli import options
from dynacd_stream.cli.delivering import delivering
from dynacd_stream.cli.output import (
    cell,
    format_flag,
    limit_flag,
    print_facts,
    print_rows,
    print_table,
    row_limit,
    say,
    to_json,
)
from dynacd_stream.core.alert import Alert, AlertState, Kind, Priority
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.text import counted
from dynacd_stream.monitor import alerting
from dynacd_stream.settings import NetworkSettings
from dynacd_stream.settings.durations import parse_duration
from dynacd_stream.store import alerts as stored
from dynacd_stream.store import deliveries, networks, nodes, silences
from dynacd_stream.store.networks import Network
from dynacd_stream.store.silences import Silence

_FIRST_COLUMNS = ("id", "kind", "source", "target", "snapshot", "score", "state")
_TABLE_COLUMNS = (*_FIRST_COLUMNS, "priority", "parent", "reason")
_COLUMNS = (*_FIRST_COLUMNS, "reason", "q", "misfit", "priority", "parent", "signal", "weight")
_SHORTEST_ID = 8


@click.group()
def alerts() -> None:
    """List, acknowledge, silence and redeliver alerts."""


@alerts.command("list")
@click.option(
    "--state",
    type=click.Choice(get_args(AlertState)),
    help="Only alerts in this state. The baseline is listed only when asked for.",
)
@click.option("--kind", type=click.Choice(get_args(Kind)), help="Only alerts of this kind.")
@click.option("--priority", type=click.Choice(get_args(Priority)), help="high is the short list.")
@click.option("--parent", metavar="ID", help="Only the alerts that are part of this node alert.")
@click.option("--node", help="Only alerts about this node.")
@click.option("--snapshot", help="Only alerts raised by this snapshot.")
@format_flag
@limit_flag
def list_alerts(output_format: str, limit: int | None, **filters: str | None) -> None:
    """List alerts, newest first.

    \b
    dynacd alerts list --priority high
    dynacd alerts list --state firing
    """
    with options.open_monitor().reading() as (connection, network):
        if filters["parent"]:
            filters["parent"] = stored.get(connection, network, filters["parent"]).id
        which = stored.Filter(**filters)
        total = stored.count(connection, network, which)
        found = stored.listing(connection, network, which, row_limit(output_format, limit))
        rows = map(Alert.to_dict, found)
        print_rows(
            rows, _COLUMNS, output_format, total=total, limit=limit, table_columns=_TABLE_COLUMNS
        )


@alerts.command()
@click.argument("alert_id", metavar="ID")
@format_flag
def show(alert_id: str, output_format: str) -> None:
    """Show one alert, and what became of it at each hook. The start of its id is enough.

    \b
    dynacd alerts show 25fe54d2
    """
    with options.open_monitor().reading() as (connection, network):
        alert = stored.get(connection, network, alert_id).to_dict()
        sent = deliveries.of_alert(connection, alert["parent"] or alert["id"])
        found = stored.listing(connection, network, stored.Filter(parent=alert["id"]))
        inside = [each.to_dict() for each in found]
    if output_format == "json":
        click.echo(to_json(alert | {"deliveries": sent, "pairs": inside}, indent=2))
    elif output_format == "csv":
        print_rows([alert], list(alert), "csv", total=1)
    else:
        print_facts({name: value for name, value in alert.items() if value not in (None, [])})
        if inside:
            click.echo()
            print_table(inside, _FIRST_COLUMNS)
        if sent:
            click.echo()
            print_table(sent, list(sent[0]))


@alerts.command()
@click.argument("ids", metavar="[ID]...", nargs=-1)
@click.option("--all", "everything", is_flag=True, help="Every alert that is firing.")
def ack(ids: tuple[str, ...], everything: bool) -> None:
    """Acknowledge alerts: someone has seen them, and they stop firing.

    \b
    dynacd alerts ack 25fe54d2 eaeffa62
    """
    if everything == bool(ids):
        raise click.UsageError("give either the ids of alerts or --all")
    with _changing() as (connection, network, _):
        changed = stored.acknowledge(connection, network, ids or None)
    say(f"Acknowledged {counted(changed, 'alert')}.")


@alerts.command()
@click.argument("node")
@click.argument("other_node", required=False)
@click.option(
    "--for",
    "duration",
    type=parse_duration,
    metavar="TIME",
    help="Such as 2h or 7d; else for ever.",
)
@click.option("--comment", help="Why, for whoever lists the silences.")
def silence(
    node: str, other_node: str | None, duration: timedelta | None, comment: str | None
) -> None:
    """Store, but do not send, the alerts about a node or a pair. An alert's id names them too.

    \b
    dynacd alerts silence backup-01 --for 7d --comment "being migrated"
    dynacd alerts silence alice bob
    """
    now = datetime.now(UTC)
    with _changing() as (connection, network, _):
        wanted = _subject(connection, network, node, other_node)
        wanted = wanted._replace(until=now + duration if duration else None, comment=comment)
        quietened = silences.add(connection, network.id, wanted, now)
        names = [name for name in (wanted.node, wanted.other_node) if name]
        known = nodes.ids_of(connection, network.id, names)
    term = f"until {cell(wanted.until)}" if duration else "until it is unsilenced"
    say(f"Silenced {wanted} {term}; {counted(quietened, 'alert')} stopped firing.")
    for name in names:
        if name not in known:
            say(f"Note: this network has no node named {name!r} so far.")


@alerts.command()
@click.argument("node")
@click.argument("other_node", required=False)
def unsilence(node: str, other_node: str | None) -> None:
    """End a silence. The alerts under it that are not over fire, and are sent.

    \b
    dynacd alerts unsilence alice bob
    """
    with _changing() as (connection, network, settings):
        ending = _subject(connection, network, node, other_node)
        firing = silences.remove(connection, network.id, ending, settings.hooks, datetime.now(UTC))
    say(f"Unsilenced {ending}; {counted(firing, 'alert')} began firing.")


@alerts.command("silences")
@format_flag
@limit_flag
def list_silences(output_format: str, limit: int | None) -> None:
    """List the silences in force.

    \b
    dynacd alerts silences
    """
    with options.open_monitor().reading() as (connection, network):
        rows = [s._asdict() for s in silences.active(connection, network.id, datetime.now(UTC))]
    print_rows(rows, Silence._fields, output_format, total=len(rows), limit=limit)


@alerts.command()
@click.argument("ids", metavar="[ID]...", nargs=-1)
@click.option("--hook", metavar="NAME", help="Only to this hook.")
def redeliver(ids: tuple[str, ...], hook: str | None) -> None:
    """Send again all that failed, or these alerts. Exits 1 if something still cannot be sent.

    \b
    dynacd alerts redeliver
    dynacd alerts redeliver 25fe54d2 --hook pager
    """
    settings = options.settings_from()
    monitor = options.open_monitor(settings)
    with delivering(monitor, settings, only=hook) as undelivered:
        with monitor.database.writing() as connection:
            network = networks.get(connection, monitor.network)
            queued = alerting.redeliver(connection, network, monitor.settings, ids, hook)
        say(f"Queued {counted(queued, 'message')} again.")
    raise SystemExit(1 if undelivered else 0)


@contextmanager
def _changing() -> Iterator[tuple[sa.Connection, Network, NetworkSettings]]:
    """One transaction, which need not wait for a fit. Then the hooks are told."""
    settings = options.settings_from()
    monitor = options.open_monitor(settings)
    with delivering(monitor, settings), monitor.database.writing() as connection:
        yield connection, networks.get(connection, monitor.network), monitor.settings


def _subject(connection: sa.Connection, network: Network, node: str, other: str | None) -> Silence:
    """A lone name that is no node may be an alert's id."""
    if not node or other == "":
        raise InputError("a node's name cannot be empty")
    if other or len(node) < _SHORTEST_ID or nodes.ids_of(connection, network.id, [node]):
        return Silence(node, other)
    try:
        alert = stored.get(connection, network, node)
    except InputError:
        return Silence(node)
    if alert.source is None:
        raise InputError(f"alert {alert.id} is about the feed: it can only be acknowledged")
    return Silence(alert.source, alert.target)
