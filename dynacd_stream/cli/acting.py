"""What the commands that act on alerts share: who acts, and why."""

import getpass
import os
from collections.abc import Iterator
from contextlib import contextmanager

import click

from dynacd_stream.cli import options
from dynacd_stream.cli.delivering import delivering
from dynacd_stream.monitor.reviewing import Reviewer, reviewing


def _login() -> str:
    """Under `sudo -u dynacd`, the person and not the service."""
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):
        return f"uid {os.getuid()}"


author_flag = click.option(
    "--author", metavar="NAME", default=_login, help="Who does this.  [default: your login]"
)
comment_flag = click.option("--comment", help="Why, for whoever looks next.")


@contextmanager
def acting(author: str | None = None, comment: str | None = None) -> Iterator[Reviewer]:
    """One transaction. Then the hooks are told."""
    settings = options.settings_from()
    monitor = options.open_monitor(settings)
    author = _login() if author is None else author
    with delivering(monitor, settings), reviewing(monitor, author, comment) as reviewer:
        yield reviewer
