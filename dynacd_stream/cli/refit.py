"""`dynacd refit`."""

from typing import Any

import click

from dynacd_stream.cli import options
from dynacd_stream.cli.delivering import delivering
from dynacd_stream.cli.output import progress, say
from dynacd_stream.core.text import counted


@click.command()
@click.option("--cold", is_flag=True, help="Start afresh, and choose K again if it is auto.")
@click.option("--rescore", is_flag=True, help="Rescore every pair, not only those linked now.")
@options.setting_flags("n_communities", "affinity", "seed")
def refit(cold: bool, rescore: bool, **flags: Any) -> None:
    """Fit the stored history again. Pairs that cross the threshold join the baseline.

    \b
    dynacd refit --cold --rescore
    """
    settings = options.settings_from(**flags)
    monitor = options.open_monitor(settings)
    with delivering(monitor, settings), progress("Fitting") as tick:
        monitor.on_stage = lambda stage: tick(1, stage)
        monitor.refit(cold=cold, rescore=rescore)
    model = monitor.status()["model"]
    say(
        f"K = {model['communities']}, {counted(model['iterations'], 'iteration')}, "
        f"log-likelihood {model['log_likelihood']:,.1f}"
    )
