"""`dynacd alerts`."""

from collections.abc import Sequence
from typing import get_args

import click

from dynacd_stream.cli import options, silences
from dynacd_stream.cli.acting import acting, author_flag, comment_flag
from dynacd_stream.cli.delivering import delivering
from dynacd_stream.cli.output import (
    ENDS,
    format_flag,
    limit_flag,
    print_facts,
    print_rows,
    print_table,
    row_limit,
    say,
    to_json,
    with_labels,
)
from dynacd_stream.core.alert import Alert, AlertState, AlertVerdict, Kind, Priority
from dynacd_stream.core.link import Link
from dynacd_stream.core.node_labels import NO_TABLE, LabelTable
from dynacd_stream.core.signals import SIGNALS
from dynacd_stream.core.text import counted
from dynacd_stream.monitor import alerting, lessons
from dynacd_stream.monitor.labelling import checked_labels, labelled
from dynacd_stream.monitor.searching import Search, find_alerts
from dynacd_stream.store import alerts as stored
from dynacd_stream.store import deliveries, networks, reviews
from dynacd_stream.store.alert_search import Order

_FIRST_COLUMNS = ("id", "kind", "source", "target", "snapshot", "score", "state")
_TABLE_COLUMNS = (*_FIRST_COLUMNS, "priority", "parent", "verdict", "reason")
_EARLIER_SHOWN, _EARLIER_COLUMNS = 10, (*_FIRST_COLUMNS, "signal", "priority", "verdict")
_COLUMNS = (
    *(*_FIRST_COLUMNS, "reason", "q", "misfit", "priority", "parent", "signal", "weight"),
    "verdict",
)


@click.group(commands=[silences.silence, silences.unsilence, silences.list_silences])
def alerts() -> None:
    """List, review, silence and redeliver alerts."""


@alerts.command("list")
@click.option(
    "--state",
    type=click.Choice(get_args(AlertState)),
    help="Only alerts in this state. The baseline is listed only when asked for.",
)
@click.option("--kind", type=click.Choice(get_args(Kind)), help="Only alerts of this kind.")
@click.option("--signal", type=click.Choice(list(SIGNALS)), help="Only alerts with this signal.")
@click.option("--priority", type=click.Choice(get_args(Priority)), help="high is the short list.")
@click.option(
    "--review",
    type=click.Choice(get_args(stored.Progress)),
    help="pending is what nobody has acknowledged, marked or silenced, resolved or not.",
)
@click.option("--parent", metavar="ID", help="Only the alerts that are part of this node alert.")
@click.option("--node", help="Only alerts about this node.")
@click.option("--search", metavar="TEXT", help="Part of a node's name or label.")
@click.option("--snapshot", help="Only alerts raised by this snapshot.")
@click.option("--since", metavar="WHEN", help="An age such as 24h, or a snapshot's date.")
@click.option("--before", metavar="WHEN", help="The same, for the other end.")
@click.option("--sort", type=click.Choice(get_args(Order)), help="[default: newest]")
@format_flag
@limit_flag
def list_alerts(output_format: str, limit: int | None, **filters: str | None) -> None:
    """List alerts, newest first.

    \b
    dynacd alerts list --priority high --review pending
    dynacd alerts list --search payroll --since 7d --sort score
    """
    monitor = options.open_monitor()
    table = checked_labels(monitor.settings)
    with monitor.reading() as (connection, network):
        if filters["parent"]:
            filters["parent"] = stored.get(connection, network, filters["parent"]).id
        total, found = find_alerts(
            connection, network, Search.of(filters), table, limit=row_limit(output_format, limit)
        )
        rows = with_labels(map(Alert.to_dict, found), ENDS, NO_TABLE, output_format)
        columns = [*_COLUMNS, *ENDS.values()] if table else _COLUMNS
        print_rows(
            rows, columns, output_format, total=total, limit=limit, table_columns=_TABLE_COLUMNS
        )


@alerts.command()
@click.argument("alert_id", metavar="ID")
@format_flag
def show(alert_id: str, output_format: str) -> None:
    """Show one alert with its links, reviews and deliveries. The start of its id is enough.

    \b
    dynacd alerts show 25fe54d2
    """
    monitor = options.open_monitor()
    table = checked_labels(monitor.settings)
    with monitor.reading() as (connection, network):
        alert = labelled(stored.get(connection, network, alert_id), table)
        sent = deliveries.of_alert(connection, alert.parent or alert.id)
        trail = [each._asdict() for each in reviews.of_alerts(connection, [alert.id])[alert.id]]
        _, found = find_alerts(connection, network, Search(stored.Filter(parent=alert.id)), table)
        inside = [each.to_dict() for each in found]
        earlier = stored.earlier_on_same_nodes(connection, network, alert, _EARLIER_SHOWN)
    if output_format == "json":
        more = {"deliveries": sent, "pairs": inside, "reviews": trail}
        more["earlier"] = [{c: getattr(each, c) for c in _EARLIER_COLUMNS} for each in earlier]
        click.echo(to_json(alert.to_dict() | more, indent=2))
        return
    texts = {name: list(map(str, getattr(alert, name))) for name in ("links", "partner_groups")}
    [facts] = with_labels([alert.to_dict() | texts], ENDS, NO_TABLE, "csv")
    if output_format == "csv":
        print_rows([facts], list(facts), "csv", total=1)
        return
    shown = {**facts, "links": None}
    print_facts({name: value for name, value in shown.items() if value not in (None, [], "")})
    _print_links(alert.links, table)
    if earlier:
        click.echo("\nEarlier alerts on the same nodes:")
        rows = (labelled(each, table).to_dict() for each in earlier)
        print_table(list(with_labels(rows, ENDS, NO_TABLE, "table")), _EARLIER_COLUMNS)
    if inside:
        click.echo("\nPair alerts inside it:")
        print_table(list(with_labels(inside, ENDS, NO_TABLE, "table")), _FIRST_COLUMNS)
    for listed in filter(None, [trail, sent]):
        click.echo()
        print_table(listed, list(listed[0]))


def _print_links(links: Sequence[Link], table: LabelTable) -> None:
    if not links:
        return
    rows = [
        link._asdict()
        | {end: table.of(getattr(link, end)).beside(getattr(link, end), 1) for end in ENDS}
        | {"context": link.context_text or None, "snapshot": None if link.first else link.snapshot}
        for link in links
    ]
    click.echo("\nThe links behind it:")
    print_table(rows, [c for c in Link._fields if any(row[c] is not None for row in rows)])


@alerts.command()
@click.argument("ids", metavar="[ID]...", nargs=-1)
@click.option("--all", "everything", is_flag=True, help="Every alert that is firing.")
@comment_flag
@author_flag
def ack(ids: tuple[str, ...], everything: bool, comment: str | None, author: str) -> None:
    """Acknowledge alerts: someone has seen them, so they stop firing and leave the queue.

    \b
    dynacd alerts ack 25fe54d2 eaeffa62
    """
    if everything == bool(ids):
        raise click.UsageError("give either the ids of alerts or --all")
    with acting(author, comment) as reviewer:
        changed = reviewer.acknowledge(ids or None)
    say(f"Acknowledged {counted(changed, 'alert')}.")


@alerts.command()
@click.argument("verdict", type=click.Choice(get_args(AlertVerdict)))
@click.argument("ids", metavar="ID...", nargs=-1, required=True)
@comment_flag
@author_flag
def mark(verdict: AlertVerdict, ids: tuple[str, ...], comment: str | None, author: str) -> None:
    """Mark alerts as real or false, which acknowledges them. After false, the same is low.

    \b
    dynacd alerts mark real 25fe54d2 --comment "a stolen key"
    """
    with acting(author, comment) as reviewer:
        marked = reviewer.mark(ids, verdict)
    say(f"Marked {counted(marked, 'alert')} as {verdict}.")


@alerts.command()
@click.argument("ids", metavar="ID...", nargs=-1, required=True)
@comment_flag
@author_flag
def reopen(ids: tuple[str, ...], comment: str | None, author: str) -> None:
    """Withdraw verdicts or acknowledgements, with what the monitor has learned from them.

    \b
    dynacd alerts reopen 25fe54d2
    """
    with acting(author, comment) as reviewer:
        changed = reviewer.reopen(ids)
    say(f"Reopened {counted(changed, 'alert')}.")


@alerts.command()
@format_flag
@limit_flag
def learned(output_format: str, limit: int | None) -> None:
    """List what the verdicts have taught the monitor. `reopen` undoes it.

    \b
    dynacd alerts learned
    """
    with options.open_monitor().reading() as (connection, network):
        rows = lessons.learned(connection, network).rows()
    print_rows(rows, lessons.COLUMNS, output_format, total=len(rows), limit=limit)


@alerts.command("comment")
@click.argument("alert_id", metavar="ID")
@click.argument("text")
@author_flag
def add_comment(alert_id: str, text: str, author: str) -> None:
    """Comment on an alert. It stays in the queue.

    \b
    dynacd alerts comment 25fe54d2 "asked the owner"
    """
    with acting(author, text) as reviewer:
        reviewer.remark(alert_id)
    say("Commented.")


@alerts.command()
@format_flag
@limit_flag
def verdicts(output_format: str, limit: int | None) -> None:
    """List each marked alert with its latest verdict, and who gave it when.

    \b
    dynacd alerts verdicts --format csv > verdicts.csv
    """
    with options.open_monitor().reading() as (connection, network):
        rows = list(reviews.verdicts(connection, network))
    print_rows(rows, reviews.VERDICT_COLUMNS, output_format, total=len(rows), limit=limit)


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
