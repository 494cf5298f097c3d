"""`dynacd demo`."""

import os
import re
import shlex
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from dynacd_stream.cli.demo_folder import DemoFolder
from dynacd_stream.cli.output import paragraph, print_table, progress, say
from dynacd_stream.core.alert import Alert, subject
from dynacd_stream.core.text import counted, printable

if TYPE_CHECKING:
    from dynacd_stream.evaluation.demo import Plant

_STORE, _REPORT = "demo.db", "report.html"
_PORT = "8464"


@click.command()
@click.argument("folder", type=click.Path(path_type=Path, file_okay=False), default="dynacd-demo")
def demo(folder: Path) -> None:
    """Run the monitor on a generated network with planted anomalies, and write a report.

    Everything goes into FOLDER, by default ./dynacd-demo. Your own store, settings and hooks
    play no part.

    \b
    dynacd demo
    """
    from dynacd_stream.evaluation.demo import DAYS, PLANTS, ROLES, TEAMS, dumps
    from dynacd_stream.monitor import Monitor
    from dynacd_stream.service.pages.report import store_report

    own, texts = DemoFolder(folder), {f"dumps/{name}": text for name, text in dumps().items()}
    own.check([*texts, _STORE, _REPORT])
    paths, url = own.write(texts), _url(own.claim(_STORE))
    paragraph(
        f"{len(TEAMS) * len(ROLES)} services in {len(TEAMS)} teams call each other, mostly within "
        f"their team. The monitor gets {DAYS} daily dumps of who called whom, in "
        f"{folder / 'dumps'}, and is told nothing of the teams or of what was planted."
    )
    say("Running the monitor.")
    with Monitor(url) as monitor:
        with progress("Ingesting", len(paths)) as tick:
            for path in paths:
                monitor.ingest(path)
                tick(1, path.name)
        alerts, pairs = monitor.alerts(), monitor.status()["model"]["pairs"]
        [report] = own.write({_REPORT: store_report(monitor)})

    _print_findings(PLANTS, alerts, pairs)
    command = [*_invocation(), "--db", url]
    suggestions = [["alerts", "list", "--priority", "high"], ["status"], ["run", "--listen", _PORT]]
    found = (alert for plant in PLANTS for alert in plant.raised(alerts))
    if shown := next((alert for alert in found if alert.source and not alert.parent), None):
        _print_alert(shown, sum(alert.parent == shown.id for alert in alerts))
        suggestions.insert(1, ["explain", *filter(None, [shown.source, shown.target])])
    _heading("Try next")
    for words in suggestions:
        click.echo(printable(f"  {shlex.join([*command, *words])}"))
    click.echo(f"The last one serves the pages at http://localhost:{_PORT}, until Ctrl-C.")
    click.echo("To give verdicts there, start it with a password in DYNACD_TOKEN.")
    click.echo(f"\nOpen the report in a browser: {printable(report)}")


def _print_findings(plants: Sequence["Plant"], alerts: Sequence[Alert], pairs: int) -> None:
    from dynacd_stream.evaluation.demo import crosses_teams, label

    raised = [plant.raised(alerts) for plant in plants]
    _heading(f"Found {sum(map(bool, raised))} of {len(plants)} planted anomalies")
    rows = [
        {
            "result": "found" if own else "missed",
            "anomaly": plant.title,
            "began": label(plant.days[0]),
            "first alert": own[0].snapshot if own else None,
            "alerts": sum(alert.parent is None for alert in own),
        }
        for plant, own in zip(plants, raised, strict=True)
    ]
    print_table(rows, list(rows[0]))
    click.echo()
    for plant, own in zip(plants, raised, strict=True):
        if plant.blind_spot and not own:
            paragraph(f"Missed, as expected: {plant.title.lower()}. {plant.blind_spot}")
    others = set(alerts).difference(*raised)
    paragraph(
        f"{counted(len(others), 'other alert')} among {pairs:,} linked pairs, "
        f"{sum(map(crosses_teams, others))} of them on the rare ordinary calls between teams, "
        "which look just like planted ones."
    )


def _print_alert(alert: Alert, inside: int) -> None:
    _heading("One of the alerts")
    about = subject(alert.kind, alert.source, alert.target, alert.signal)
    paragraph(f"{alert.snapshot}  {alert.priority}  {about} {alert.score:.2f}", "  ")
    paragraph(alert.reason, "  ")
    if inside:
        paragraph(f"The alerts on {inside} of its pairs travel inside this one.", "  ")


def _heading(text: str) -> None:
    click.secho(f"\n{text}", bold=True)


def _url(store: Path) -> str:
    """A plain path, unless it could be mistaken for a URL or a flag."""
    import sqlalchemy as sa

    if re.fullmatch(r"[\w/.][\w/. -]*", str(store)):
        return str(store)
    return sa.URL.create("sqlite", database=str(store)).render_as_string()


def _invocation() -> list[str]:
    """How to run this program from the user's shell, and without the user's own settings."""
    program, on_path = Path(sys.argv[0]), shutil.which("dynacd")
    words = ["dynacd"]
    if program.name == "dynacd" and program.exists():
        found = on_path is not None and program.samefile(on_path)
        words = words if found else [sys.argv[0]]
    own = sorted(name for name in os.environ if name.startswith("DYNACD_"))
    return ["env", *(word for name in own for word in ("-u", name)), *words] if own else words
