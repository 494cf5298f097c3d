"""Flags made from the settings, and the way from flags to settings and to a monitor."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar, get_args, get_origin

import click

from dynacd_stream.cli.output import say
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.text import counted
from dynacd_stream.settings import (
    NetworkSettings,
    ReadOptions,
    ServiceSettings,
    Settings,
    Tuning,
    load_settings,
)

if TYPE_CHECKING:
    from dynacd_stream.core.snapshot import Snapshot
    from dynacd_stream.explanation.fitted import FittedNetwork
    from dynacd_stream.monitor import Monitor

Command = TypeVar("Command", bound=Callable[..., Any])

_SPELLINGS = {
    "bipartite": ["--bipartite/--no-bipartite"],
    "directed": ["--directed/--undirected"],
    "early": ["--early/--no-early"],
    "header": ["--header/--no-header"],
    "merge": ["--merge/--no-merge"],
    "n_communities": ["-k", "--n-communities"],
}


def setting_flags(*names: str) -> Callable[[Command], Command]:
    """A flag for each named setting. Its value is None unless given."""
    fields = NetworkSettings.model_fields | ServiceSettings.model_fields

    def decorate(command: Command) -> Command:
        for name in reversed(names):
            field = fields[name]
            shown = field.default
            shown = shown.total_seconds() if isinstance(shown, timedelta) else shown
            is_list = tuple in map(get_origin, (field.annotation, *get_args(field.annotation)))
            shown = (",".join(shown) or None) if isinstance(shown, tuple) else shown
            text = f"{field.description}" + ("" if shown is None else f"  [default: {shown}]")
            spellings = _SPELLINGS.get(name, ["--" + name.replace("_", "-")])
            kind = _flag_type(field.annotation)
            command = click.option(
                *spellings, name, type=kind, default=None, multiple=is_list, help=text
            )(command)
        return command

    return decorate


def _flag_type(annotation: Any) -> Any:
    kinds = [annotation] if get_origin(annotation) is Literal else get_args(annotation)
    kinds = [kind for kind in kinds or [annotation] if kind is not type(None)]
    if len(kinds) > 1:
        return str
    if get_origin(kinds[0]) is Literal:
        return click.Choice(get_args(kinds[0]))
    return kinds[0] if kinds[0] in (bool, int, float) else str


reading_flags = setting_flags(*ReadOptions.model_fields)
tuning_flags = setting_flags(*Tuning.model_fields)
node_flags = setting_flags("node_labels", "ignore")
files_argument = click.argument(
    "files", metavar="FILE...", nargs=-1, required=True, type=click.Path(path_type=Path)
)
saved_fit_flag = click.option(
    "--fit",
    "saved_fit",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Use a fit saved by `dynacd fit --save`, and no database.",
)


def settings_from(**flags: Any) -> Settings:
    """The settings of this run: these flags, the global ones, the environment and the file."""
    flags = {name: value for name, value in flags.items() if value != ()}
    try:
        given = click.get_current_context().find_root().params
        return load_settings(**given, **flags, is_stored=_is_stored)
    except InputError as error:
        if str(error).startswith("--"):
            raise click.UsageError(str(error)) from None
        raise


def _is_stored(service: ServiceSettings) -> bool:
    from dynacd_stream.store import networks
    from dynacd_stream.store.database import Database

    with closing(Database(service.db.get_secret_value())) as database:
        # A store in an older format has to be asked too, or `db upgrade` would be refused.
        if database.revision() is None:
            return False
        with database.translated(), database.engine.connect() as connection:
            return service.network in networks.names(connection)


def open_monitor(settings: Settings | None = None) -> "Monitor":
    """The monitor of the chosen network, closed when the command ends."""
    from dynacd_stream.monitor import Monitor

    settings = settings or settings_from()
    service = settings.service
    if settings.is_undecided:
        raise InputError(f"say which network, with --network: {', '.join(settings.sections)}")
    monitor = Monitor(service.db.get_secret_value(), service.network, settings.current)
    return click.get_current_context().with_resource(monitor)


def fitted_network(saved_fit: Path | None) -> "FittedNetwork":
    if saved_fit is None:
        return open_monitor().fitted()
    from dynacd_stream.estimator import DynACD

    return DynACD.load(saved_fit).network_


def read_snapshots(
    paths: Sequence[Path], options: ReadOptions, *, quietly: bool = False
) -> Iterator["Snapshot"]:
    """Read files and folders in order, passing on what the reader has to say of each file."""
    from dynacd_stream.arrivals.batches import snapshots_from
    from dynacd_stream.arrivals.files import files_in
    from dynacd_stream.readers.values.recurrence import Recurrence

    patterns, ignored, recurrence = settings_from().current.ignore, 0, Recurrence()
    tell = (lambda _: None) if quietly else say
    for batch in snapshots_from(files_in(paths), options, tell):
        if note := recurrence.note_after(batch):
            tell(note)
        for snapshot in batch:
            kept, rows = snapshot.ignoring(patterns)
            ignored += int(rows.sum())
            yield kept
    if ignored:
        tell(f"{counted(ignored, 'row')} ignored.")
