"""`dynacd alerts silence`, `unsilence` and `silences`."""

from datetime import UTC, datetime, timedelta

import click

from dynacd_stream.cli import options
from dynacd_stream.cli.acting import acting, author_flag, comment_flag
from dynacd_stream.cli.output import cell, format_flag, limit_flag, print_rows, say
from dynacd_stream.core.alert import Alert
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.patterns import is_pattern
from dynacd_stream.core.text import counted
from dynacd_stream.monitor.reviewing import Reviewer, subject_of
from dynacd_stream.settings.times import parse_duration
from dynacd_stream.store import nodes, silences
from dynacd_stream.store.silences import Silence

_SHORTEST_ID = 8

_pattern_flag = click.option(
    "--pattern", is_flag=True, help="The names are globs or CIDR ranges, and not single nodes."
)


@click.command()
@click.argument("node")
@click.argument("other_node", required=False)
@_pattern_flag
@click.option(
    "--for",
    "duration",
    type=parse_duration,
    metavar="TIME",
    help="Such as 2h or 7d; else for ever.",
)
@comment_flag
@author_flag
def silence(
    node: str,
    other_node: str | None,
    pattern: bool,
    duration: timedelta | None,
    comment: str | None,
    author: str,
) -> None:
    """Store, but do not send, the alerts about a node or a pair. An alert's id names them too.

    \b
    dynacd alerts silence backup-01 --for 7d --comment "being migrated"
    dynacd alerts silence alice bob
    dynacd alerts silence --pattern 'scanner-*' 10.1.0.0/16
    """
    wanted = Silence(node, other_node, is_pattern=pattern)
    with acting(author, comment) as reviewer:
        if alert := _alert_named(reviewer, wanted):
            made, quietened = reviewer.silence_alert(alert.id, duration)
        else:
            made, quietened = reviewer.silence(wanted, duration)
        names = [] if pattern else [name for name in (made.node, made.other_node) if name]
        known = nodes.ids_of(reviewer.connection, reviewer.network.id, names)
    term = f"until {cell(made.until)}" if duration else "until it is unsilenced"
    say(f"Silenced {made} {term}; {counted(quietened, 'alert')} stopped firing.")
    for name in names:
        if name not in known:
            advice = " For a glob or a range, give --pattern." if is_pattern(name) else ""
            say(f"Note: this network has no node named {name!r} so far.{advice}")


@click.command()
@click.argument("node")
@click.argument("other_node", required=False)
@_pattern_flag
def unsilence(node: str, other_node: str | None, pattern: bool) -> None:
    """End a silence. The alerts under it that are not over fire, and are sent.

    \b
    dynacd alerts unsilence alice bob
    """
    ending = Silence(node, other_node, is_pattern=pattern)
    with acting() as reviewer:
        if alert := _alert_named(reviewer, ending):
            ending = subject_of(alert)
        firing = reviewer.unsilence(ending)
    say(f"Unsilenced {ending}; {counted(firing, 'alert')} began firing.")


@click.command("silences")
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


def _alert_named(reviewer: Reviewer, given: Silence) -> Alert | None:
    """A lone name that is no node may be an alert's id."""
    name = given.node
    if given.other_node is not None or given.is_pattern or len(name) < _SHORTEST_ID:
        return None
    if not name.isalnum() or nodes.ids_of(reviewer.connection, reviewer.network.id, [name]):
        return None
    try:
        return reviewer.alert(name)
    except InputError:
        return None
