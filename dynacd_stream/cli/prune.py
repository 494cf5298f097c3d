"""`dynacd prune`."""

import click

from dynacd_stream.cli import options
from dynacd_stream.cli.output import say
from dynacd_stream.core.text import counted


@click.command()
@click.option(
    "--keep",
    type=click.IntRange(min=0),
    default=0,
    metavar="N",
    help="Also keep the newest N snapshots, if that is more than the window.",
)
def prune(keep: int) -> None:
    """Delete the edges, pairs, nodes and finished alerts that have left the window.

    \b
    dynacd prune --keep 365
    """
    deleted = options.open_monitor().prune(keep)
    say("Deleted " + ", ".join(counted(n, kind.removesuffix("s")) for kind, n in deleted.items()))
