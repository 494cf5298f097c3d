"""`dynacd select-k`."""

from pathlib import Path
from typing import Any

import click

from dynacd_stream.cli import options
from dynacd_stream.cli.fit import series_of
from dynacd_stream.cli.output import format_flag, print_rows, progress, say


@click.command("select-k")
@options.files_argument
@click.option(
    "-k",
    "--n-communities",
    "candidates",
    type=click.IntRange(1, 256),
    multiple=True,
    default=(2, 3, 4, 6, 8, 10, 12, 16, 24, 32),
    show_default=True,
    help="A number of communities to try; repeat it for each.",
)
@options.setting_flags("affinity", "seed")
@format_flag
@options.reading_flags
def select_k(
    files: tuple[Path, ...], candidates: tuple[int, ...], output_format: str, **flags: Any
) -> None:
    """Choose the number of communities by cross-validation.

    Each fold hides a fifth of the linked pairs. The AUC says how well a fit to the rest ranks
    them above pairs that were never linked.

    \b
    dynacd select-k dumps/*.csv
    dynacd select-k transfers.dat -k 6 -k 8 -k 10
    """
    from dynacd_stream.model.selection import Trial, best_trial, cross_validate, n_folds

    settings, sizes = options.settings_from(**flags).current, sorted(set(candidates))
    series = series_of(options.read_snapshots(files, settings.reading), settings.reading)
    history, full = series.history(), settings.affinity == "full"
    with progress("Cross-validating", n_folds(history) * len(sizes)) as tick:
        trials = cross_validate(history, sizes, full=full, seed=settings.seed, on_fit=tick)
    best = best_trial(trials)
    rows = [trial._asdict() | {"best": trial is best} for trial in trials]
    print_rows(rows, [*Trial._fields, "best"], output_format, total=len(rows), limit=len(rows))
    if best.auc <= 0.5:
        say("No K predicts hidden links: the network is too small, or has no communities.")
    else:
        more = "; it is the largest tried" if best.n_communities == sizes[-1] else ""
        say(f"Best: -k {best.n_communities}{more}.")
