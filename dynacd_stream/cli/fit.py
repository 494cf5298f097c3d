"""`dynacd fit`."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import click

from dynacd_stream.cli import options
from dynacd_stream.cli.output import format_flag, limit_flag, print_rows, progress, row_limit, say
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.labels import order_key
from dynacd_stream.core.text import counted
from dynacd_stream.settings import NetworkSettings, ReadOptions

if TYPE_CHECKING:
    from dynacd_stream.core.snapshot import Snapshot
    from dynacd_stream.estimator import DynACD
    from dynacd_stream.estimator.series import SnapshotSeries

_COLUMNS = ["source", "target", "q", "misfit", "first_seen", "last_seen"]
_FITTING = ("mu", "pi", "phi", "ell", "paper", "n_init", "max_iter", "tolerance")


@click.command(context_settings={"show_default": True})
@options.files_argument
@options.setting_flags("n_communities", "affinity", "seed", "scheduler")
@click.option("--restarts", "n_init", type=click.IntRange(1), default=1, help="Starts to try.")
@click.option("--max-iter", type=click.IntRange(1), default=500, help="Iterations for each start.")
@click.option(
    "--tolerance",
    type=click.FloatRange(0),
    default=1e-6,
    help="Stop when an iteration gains less than this share of the objective.",
)
@click.option("--paper", is_flag=True, help="Fit by the paper's own updates, without priors.")
@click.option("--mu", type=click.FloatRange(0, 1, max_open=True), help="Fix μ; 0 gives DynCD.")
@click.option("--pi", type=click.FloatRange(0), help="Fix π, the first rate of anomalous edges.")
@click.option(
    "--phi", type=click.FloatRange(0, 1, min_open=True), help="Fix φ, their chance of vanishing."
)
@click.option("--ell", type=click.FloatRange(0), help="Fix ℓ, their later rate.")
@click.option(
    "--save",
    type=click.Path(path_type=Path, dir_okay=False),
    help="Write the fit as .npz, for --fit and for DynACD.load.",
)
@click.option("--by", type=click.Choice(["q", "misfit"]), default="q", help="The score to sort by.")
@format_flag
@limit_flag
@options.reading_flags
def fit(
    files: tuple[Path, ...],
    save: Path | None,
    by: Literal["q", "misfit"],
    output_format: str,
    limit: int | None,
    **flags: Any,
) -> None:
    """Fit the model to all the snapshots in some files, and list the pairs by their scores.

    \b
    dynacd fit transfers.dat -k 8 --save fit.npz
    dynacd fit dumps/*.csv --by misfit --format csv
    dynacd fit /data/calls/ --scheduler tcp://scheduler:8786
    """
    from dynacd_stream.estimator import DynACD

    fitting = {name: flags.pop(name) for name in _FITTING}
    settings = options.settings_from(**flags).current
    if save and not save.parent.is_dir():
        raise InputError(f"{save}: cannot be written: there is no such folder")
    model = DynACD(
        settings.n_communities,
        affinity=settings.affinity,
        directed=settings.directed,
        random_state=settings.seed,
        client=settings.scheduler,
        **fitting,
    )
    series = _input(files, settings)
    with progress("Fitting") as tick:
        model.fit(series, on_iteration=tick)
    _summarise(model)
    if save:
        model.save(save)
    rows = model.pairs(by, row_limit(output_format, limit))
    total = model.network_.scorer.history.n_pairs
    print_rows(rows, _COLUMNS, output_format, total=total, limit=limit)


def _input(paths: tuple[Path, ...], settings: NetworkSettings) -> object:
    if settings.scheduler:
        from dynacd_stream.arrivals.files import files_in
        from dynacd_stream.estimator.partitions import Partitions, are_partitions

        if are_partitions(files := files_in(paths)):
            return Partitions(files, settings.reading, say, settings.ignore)
    return series_of(options.read_snapshots(paths, settings.reading), settings.reading)


def series_of(snapshots: Iterable["Snapshot"], reading: ReadOptions) -> "SnapshotSeries":
    from dynacd_stream.arrivals.in_memory import graphs_of
    from dynacd_stream.estimator.series import SnapshotSeries

    ordered = sorted(snapshots, key=lambda snapshot: order_key(snapshot.label))
    return SnapshotSeries.of(graphs_of(ordered, reading), reading.directed, reading.weight)


def _summarise(model: "DynACD") -> None:
    ending = "Converged" if model.converged_ else "Stopped by --max-iter"
    say(
        f"{counted(len(model.nodes_), 'node')}, {counted(len(model.snapshots_), 'snapshot')}, "
        f"{'directed' if model.directed_ else 'undirected'}, K = {model.n_communities_}. {ending} "
        f"after {counted(model.n_iter_, 'iteration')}; log-likelihood {model.log_likelihood_:,.1f}."
    )
    anomalous = {"mu": model.mu_, "pi": model.pi_, "phi": model.phi_, "ell": model.ell_}
    rates = {"beta": model.beta_} | (anomalous if model.mu_ else {})
    say(", ".join(f"{name} {value:.4g}" for name, value in rates.items()))
