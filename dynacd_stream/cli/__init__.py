"""The `dynacd` command. Each subcommand is imported only when it runs."""

import gc
import io
import os
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

import click

from dynacd_stream import __version__
from dynacd_stream.core.errors import DynacdError
from dynacd_stream.core.memory import keep_freed_memory
from dynacd_stream.core.text import printable

# Each command lives in the module of its name.
COMMANDS = {
    "Monitor": {
        "demo": "Run the whole product on a generated network.",
        "ingest": "Store dumps, refit, and raise alerts.",
        "run": "Watch an inbox, a bucket or a table, as a daemon.",
    },
    "Look": {
        "status": "Show the state of the feed, the model and the alerts.",
        "alerts": "List, review, silence and redeliver alerts.",
        "pairs": "List the pairs by their scores.",
        "nodes": "List the nodes by their scores.",
        "explain": "Show why a node or a pair has its scores.",
        "communities": "List the communities and their leading nodes.",
        "report": "Write the pages as one HTML file.",
    },
    "Maintain": {
        "snapshots": "List, accept and retract snapshots.",
        "hooks": "List and test the places that alerts go to.",
        "refit": "Fit the stored history again.",
        "prune": "Delete what has left the window.",
        "db": "Upgrade, check, back up and restore the store.",
    },
    "Study, with no database": {
        "fit": "Fit the model to files.",
        "select-k": "Choose the number of communities by cross-validation.",
        "evaluate": "Plant anomalies in your dumps, and see what is found.",
        "generate": "Write a synthetic network with its ground truth.",
    },
}


class _Dynacd(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for section in COMMANDS.values() for name in section]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        # Imports make many objects and no garbage; collecting as often as usual slows each start.
        gc.set_threshold(50_000)
        keep_freed_memory()
        name = cmd_name.replace("-", "_")
        command: click.Command = getattr(import_module(f"{__name__}.{name}"), name)
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, section in COMMANDS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(11), text) for name, text in section.items()])

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except click.NoSuchOption as error:
            if not any(error.option_name in option.opts for option in self.params):
                raise
            name, command = error.option_name, ctx.invoked_subcommand
            advice = f"{name} goes before the command, as in: dynacd {name} ... {command}"
            raise click.UsageError(advice, error.ctx) from None
        except DynacdError as error:
            raise click.ClickException(printable(error)) from None
        except BrokenPipeError:
            # The reader, such as `head`, has seen enough.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(0)
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(printable(f"{place}{error.strerror or error}")) from None
        except MemoryError:
            raise click.ClickException("out of memory: try a smaller window") from None


@click.group("dynacd", cls=_Dynacd, context_settings={"help_option_names": ["-h", "--help"]})
@click.option("--db", metavar="URL", help="SQLite or PostgreSQL.  [default: sqlite:///dynacd.db]")
@click.option("--network", metavar="NAME", help="Which network in the store.  [default: default]")
@click.option(
    "--config",
    type=click.Path(path_type=Path),
    envvar="DYNACD_CONFIG",
    metavar="FILE",
    help="Settings in TOML.",
)
@click.version_option(__version__, prog_name="dynacd")
def main(db: str | None, network: str | None, config: Path | None) -> None:
    """Watch a network that arrives as periodic dumps, and alert on what does not fit.

    \b
    dynacd ingest dumps/*.csv
    dynacd alerts list --priority high
    """
    # Under LC_ALL=C, Python may settle on ASCII, in which many names cannot be written.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            is_narrow = (
                stream.encoding.lower() in ("ascii", "ansi_x3.4-1968") or not stream.isatty()
            )
            stream.reconfigure(encoding="utf-8" if is_narrow else None, errors="backslashreplace")
