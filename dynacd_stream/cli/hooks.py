"""`dynacd hooks`."""

from typing import Any

import click

from dynacd_stream.cli import options
from dynacd_stream.cli.output import format_flag, print_rows, say
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.text import counted, printable
from dynacd_stream.store import deliveries, networks

_COLUMNS = ("hook", "kind", *deliveries.STATES, "error")


@click.group()
def hooks() -> None:
    """List and test the places that alerts go to."""


@hooks.command("list")
@format_flag
def list_hooks(output_format: str) -> None:
    """List the hooks and their deliveries. One with no kind is known only from the store.

    \b
    dynacd --config dynacd.toml hooks list
    """
    monitor = options.open_monitor()
    kinds = {name: hook.kind for name, hook in monitor.settings.hooks.items()}
    found: dict[str, dict[str, Any]] = {}
    if network := networks.find(monitor.database, monitor.network):
        with monitor.database.reading() as connection:
            counts = deliveries.tally(connection, network.id)
            for name in deliveries.recipients(connection, network.id, counts):
                error = deliveries.last_error(connection, network.id, name)
                found[name] = {**counts.get(name, {}), "error": error}
    blank = {**dict.fromkeys(deliveries.STATES, 0), "error": None}
    rows = [
        {"hook": name, "kind": kinds.get(name), **blank, **found.get(name, {})}
        for name in sorted({*kinds, *found})
    ]
    print_rows(rows, _COLUMNS, output_format, total=len(rows), limit=len(rows))


@hooks.command()
@click.argument("names", metavar="[NAME]...", nargs=-1)
def test(names: tuple[str, ...]) -> None:
    """Send a test message to these hooks, or to all. Nothing is stored.

    \b
    dynacd --config dynacd.toml hooks test pager
    """
    from dynacd_stream.hooks.destination import DeliveryError
    from dynacd_stream.hooks.route import Route

    settings = options.settings_from()
    monitor, configured, failed = options.open_monitor(settings), settings.current.hooks, False
    if not configured:
        raise InputError("no hook is configured: give --config a file with a [hooks.NAME] table")
    if unknown := [name for name in names if name not in configured]:
        known = ", ".join(configured)
        raise InputError(f"there is no hook named {unknown[0]!r}; there are: {known}")
    base_url = settings.service.public_url
    for name in names or configured:
        try:
            Route(monitor.database, monitor.network, name, configured[name], base_url).test()
        except DeliveryError as error:
            failed = True
            click.echo(printable(f"{name}: failed: {error}"))
            for line in error.detail.splitlines():
                say(f"  {line}")
        else:
            click.echo(printable(f"{name}: delivered"))
    raise SystemExit(1 if failed else 0)


@hooks.command()
@click.argument("name")
def discard(name: str) -> None:
    """Drop a hook's pending and failed messages, as when it is retired. The alerts stay stored.

    \b
    dynacd hooks discard old-pager
    """
    monitor = options.open_monitor()
    with monitor.database.writing() as connection:
        network_id = networks.get(connection, monitor.network).id
        known = {*monitor.settings.hooks, *deliveries.tally(connection, network_id)}
        if name not in deliveries.recipients(connection, network_id, known):
            raise InputError(f"there is no hook named {name!r}; `dynacd hooks list` shows them")
        dropped = deliveries.discard(connection, network_id, name)
    say(f"Discarded {counted(dropped, 'message')}.")
