"""`dynacd report`."""

from pathlib import Path

import click

from dynacd_stream.cli import options
from dynacd_stream.cli.output import say
from dynacd_stream.core.errors import InputError


@click.command()
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path, dir_okay=False, allow_dash=True),
    default="report.html",
    show_default=True,
    help="The file to write; - is stdout.",
)
@options.saved_fit_flag
def report(output: Path, saved_fit: Path | None) -> None:
    """Write the overview, the alerts' nodes and pairs, and the communities as one HTML file.

    \b
    dynacd report -o report.html
    dynacd report --fit fit.npz -o transfers.html
    """
    from dynacd_stream.monitor.labelling import checked_labels
    from dynacd_stream.service.pages.report import fit_report, store_report

    if not output.parent.is_dir():
        raise InputError(f"{output}: cannot be written: there is no such folder")
    if saved_fit is None:
        monitor = options.open_monitor()
        source, page = monitor.database.path, store_report(monitor)
    else:
        fitted = options.fitted_network(saved_fit)
        table = checked_labels(options.settings_from().current)
        source, page = saved_fit, fit_report(fitted, saved_fit.name, table)
    if output.exists() and source.exists() and output.samefile(source):
        raise InputError(f"{output}: the report would overwrite what it is made from")
    with click.open_file(output, "wb") as file:
        file.write(page.encode())
    if output != Path("-"):
        say(f"Wrote {output}")
