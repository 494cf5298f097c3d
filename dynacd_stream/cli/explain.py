"""`dynacd explain`."""

import shutil
import textwrap
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from dynacd_stream.cli import options
from dynacd_stream.cli.output import print_facts, print_table, to_json
from dynacd_stream.core.text import printable

if TYPE_CHECKING:
    from dynacd_stream.explanation.fitted import FittedNetwork
    from dynacd_stream.explanation.pair import Explanation

_SNAPSHOTS_SHOWN = 24


@click.command()
@click.argument("first", metavar="A")
@click.argument("second", metavar="B")
@options.saved_fit_flag
@click.option("--format", "output_format", type=click.Choice(["table", "json"]), default="table")
def explain(first: str, second: str, saved_fit: Path | None, output_format: str) -> None:
    """Score a pair afresh, and show why: its timeline, its communities, and each term's weight.

    \b
    dynacd explain Udinese_Calcio Watford_FC
    """
    from dynacd_stream.explanation import pair

    network = options.fitted_network(saved_fit)
    # A fit saved from Python may have numbers for names.
    spelled = {str(name): name for name in network.names} if saved_fit else {}
    account = pair.explain(network, spelled.get(first, first), spelled.get(second, second))
    if output_format == "json":
        click.echo(to_json(asdict(account), indent=2))
        return
    width = min(shutil.get_terminal_size().columns, 100)
    click.echo(textwrap.fill(printable(account.reason), width, break_on_hyphens=False) + "\n")
    print_facts(_facts(network, account))
    _print_timeline(account)
    for score, terms in [("Q", account.q_terms), ("misfit", account.misfit_terms)]:
        if terms:
            click.echo(f"\nWhat each term adds to the log-odds of {score}:")
            totalled = terms | {"total": sum(terms.values())}
            print_facts({f"  {name}": f"{value:+z8.2f}" for name, value in totalled.items()})


def _facts(network: "FittedNetwork", account: "Explanation") -> dict[str, object]:
    leaders = [row["leaders"][:2] for row in network.community_rows()]
    facts: dict[str, object] = {
        "Q": account.q,
        "misfit": account.misfit,
        "appearances": f"{account.observed_appearances} observed, "
        f"{account.expected_appearances:.3g} expected",
    }
    for end, membership in zip(["source", "target"], account.communities, strict=True):
        shares = [
            f"{share:.0%} in community {k} ({', '.join(map(str, leaders[k])) or 'no leader'})"
            for k, share in list(membership.shares.items())[:3]
        ]
        facts[end] = f"{membership.node}: {'; '.join(shares)}"
    return facts


def _print_timeline(account: "Explanation") -> None:
    arrow = "→" if len(account.directions) == 2 else "—"
    headings = [printable(f"{way.source} {arrow} {way.target}") for way in account.directions]
    steps = range(len(account.snapshots))
    recent = steps[-_SNAPSHOTS_SHOWN:]
    shown = [t for t in steps if t in recent or any(way.observed[t] for way in account.directions)]
    rows = [
        {"snapshot": account.snapshots[t]}
        | {
            heading: f"{'linked' if way.observed[t] else '·':6} ({way.expected[t]:.2g})"
            for heading, way in zip(headings, account.directions, strict=True)
        }
        for t in shown
    ]
    left_out = "; older snapshots with no link are left out" if len(shown) < len(steps) else ""
    click.echo(f"\nObserved, and in brackets the chance expected of a regular pair{left_out}:")
    print_table(rows, ["snapshot", *headings])
