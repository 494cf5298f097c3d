"""A command that changes alerts delivers them before it exits, as far as it can in good time."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from dynacd_stream.cli.output import say
from dynacd_stream.core.errors import DynacdError, InputError
from dynacd_stream.core.text import counted
from dynacd_stream.settings import Settings

if TYPE_CHECKING:
    from dynacd_stream.monitor import Monitor

_PATIENCE_SECONDS = 30


@contextmanager
def delivering(
    monitor: "Monitor", settings: Settings, only: str | None = None
) -> Iterator[list[str]]:
    """On leaving, deliver. The list then names the configured hooks that are still owed something.

    A refusal part of the way through does not keep back what was committed before it.
    """
    behind: list[str] = []
    try:
        yield behind
    except InputError:
        with suppress(DynacdError):
            _deliver(monitor, settings, only)
        raise
    behind += _deliver(monitor, settings, only)


def _deliver(monitor: "Monitor", settings: Settings, only: str | None) -> list[str]:
    from dynacd_stream.store import deliveries, networks

    hooks = {name: hook for name, hook in monitor.settings.hooks.items() if only in (None, name)}
    if (network := networks.find(monitor.database, monitor.network)) is None:
        return []
    if hooks:
        from dynacd_stream.hooks.courier import Courier

        courier = Courier(monitor.database, monitor.network, hooks, settings.service.public_url)
        courier.drain(max(_PATIENCE_SECONDS, *(h.timeout.total_seconds() for h in hooks.values())))
    with monitor.database.reading() as connection:
        behind = deliveries.undelivered(connection, network.id)
    for hook in behind:
        if only in (None, hook.name):
            say(_remark(*hook))
    return [hook.name for hook in behind if hook.name in hooks]


def _remark(hook: str, pending: int, failed: int, error: str | None) -> str:
    parts = []
    if pending:
        parts.append(f"{counted(pending, 'message')} left for the daemon or the next run")
    if failed:
        parts.append(f"{counted(failed, 'message')} kept for `dynacd alerts redeliver`")
    return f"Hook {hook}: {' and '.join(parts)}{f' ({error})' if error else ''}."
