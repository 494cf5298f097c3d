"""`dynacd run`."""

import os
import signal
from typing import Any

import click

from dynacd_stream.cli import options
from dynacd_stream.core.errors import InputError
from dynacd_stream.settings import NetworkSettings, ReadOptions, ServiceSettings, Settings


@click.command()
@options.setting_flags("inbox", "pull", "query", "since", "poll", "listen")
@options.setting_flags("settle", "grace", "quiet_after", "log_format")
@click.option("--once", is_flag=True, help="Take what has come, deliver the alerts, and exit.")
@options.setting_flags(*(name for name in ReadOptions.model_fields if name != "label"))
@options.tuning_flags
@options.node_flags
@options.setting_flags("scheduler")
def run(once: bool, **flags: Any) -> None:
    """Take dumps in order as they arrive, and write alerts to stdout as JSON lines.

    Serves every network in the config file, unless --inbox, --pull or --network names one.
    SIGHUP reads the file again.

    \b
    dynacd run --inbox dumps/
    dynacd run --pull s3://logs/flows/ --period 1h
    dynacd --config dynacd.toml run --listen 8464
    """
    # First of all, so that a stop during the slow imports is a clean one too.
    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda number, frame: signals.append(number))

    settings = options.settings_from(**flags)
    networks = _served(settings, flags)
    if once and flags["listen"]:
        raise click.UsageError("--once serves no HTTP, so it cannot go with --listen")
    listens = settings.service.listen and not once
    if not (listens or any(network.inbox or network.pull for network in networks.values())):
        raise click.UsageError(
            "give --inbox DIR or --pull URL" + ("" if once else ", or --listen to take posts")
        )

    from dynacd_stream.service.daemon import Daemon

    def load_again() -> tuple[ServiceSettings, dict[str, NetworkSettings]]:
        try:
            fresh = options.settings_from(**flags)
        except click.UsageError as error:
            raise InputError(error.message) from None
        return fresh.service, _served(fresh, flags)

    daemon = Daemon(settings.service, networks, once=once)
    status = 0 if daemon.run(signals, load_again) else 1
    if daemon.is_busy:
        # Python would wait for that thread. What it has not committed is safe to drop.
        os._exit(status)
    raise SystemExit(status)


def _served(settings: Settings, flags: dict[str, Any]) -> dict[str, NetworkSettings]:
    from dynacd_stream.monitor.labelling import checked_labels

    networks = _chosen(settings, flags)
    for each in networks.values():
        checked_labels(each)
    return networks


def _chosen(settings: Settings, flags: dict[str, Any]) -> dict[str, NetworkSettings]:
    root, current = click.get_current_context().find_root().params, settings.service.network
    others = {name: each for name, each in settings.networks.items() if name != current}
    choices = [flags["inbox"], flags["pull"], root["network"]]
    choices += map(os.getenv, ["DYNACD_INBOX", "DYNACD_PULL", "DYNACD_NETWORK"])
    if any(choices) or not others:
        return {current: settings.current}
    has_own_source = any(
        getattr(settings.current, name) not in [None, *(getattr(o, name) for o in others.values())]
        for name in ("inbox", "pull")
    )
    return settings.networks if current in settings.sections or has_own_source else others
