"""`dynacd explain`."""

from collections.abc import Hashable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from dynacd_stream.cli import options
from dynacd_stream.cli.output import amount, paragraph, print_facts, print_table, to_json
from dynacd_stream.core.node_labels import LabelTable
from dynacd_stream.core.text import printable
from dynacd_stream.monitor.labelling import checked_labels

if TYPE_CHECKING:
    from dynacd_stream.explanation.fitted import FittedNetwork
    from dynacd_stream.explanation.pair import Explanation

_SNAPSHOTS_SHOWN, _ALERTS_SHOWN, _PARTNERS_SHOWN = 24, 10, 8


@click.command()
@click.argument("first", metavar="A")
@click.argument("second", metavar="[B]", required=False)
@options.saved_fit_flag
@click.option("--format", "output_format", type=click.Choice(["table", "json"]), default="table")
def explain(first: str, second: str | None, saved_fit: Path | None, output_format: str) -> None:
    """Show why a node, or a pair, has its scores: its timeline, its communities, and each term.

    \b
    dynacd explain 10.0.1.3
    dynacd explain Udinese_Calcio Watford_FC
    """
    from dynacd_stream.explanation import pair

    table = checked_labels(options.settings_from().current)
    if second is None:
        _explain_node(first, table, saved_fit, output_format)
        return
    network = options.fitted_network(saved_fit)
    spelled = _spellings(network.names) if saved_fit else {}
    is_node = (spelled or network.numbers).__contains__
    first, second = (table.node_for(end, is_node) for end in (first, second))
    account = pair.explain(network, spelled.get(first, first), spelled.get(second, second), table)
    if output_format == "json":
        click.echo(to_json(asdict(account), indent=2))
        return
    paragraph(account.reason)
    click.echo()
    print_facts(_facts(network, account))
    _print_timeline(account)
    for score, terms in [("Q", account.q_terms), ("misfit", account.misfit_terms)]:
        if terms:
            click.echo(f"\nWhat each term adds to the log-odds of {score}:")
            totalled = terms | {"total": sum(terms.values())}
            print_facts({f"  {name}": f"{value:+z8.2f}" for name, value in totalled.items()})


def _explain_node(name: str, table: LabelTable, saved_fit: Path | None, output_format: str) -> None:
    if saved_fit is None:
        monitor = options.open_monitor()
        account, found = monitor.explain(name), monitor.alerts(node=name)
        alerts = [alert.to_dict() for alert in found if alert.parent is None][:_ALERTS_SHOWN]
    else:
        from dynacd_stream.estimator import DynACD

        model = DynACD.load(saved_fit)
        spelled = _spellings(model.nodes_)
        name = table.node_for(name, spelled.__contains__)
        account = model.explain(spelled.get(name, name))
        alerts = [each._asdict() for each in model.alerts()[::-1] if each.source == account.node]
    if output_format == "json":
        click.echo(to_json(asdict(account) | {"alerts": alerts}, indent=2))
        return
    paragraph(account.reason)
    click.echo()
    shares = [f"{share:.0%} in {k}" for k, share in list(account.communities.shares.items())[:3]]
    facts: dict[str, object] = {
        "score": account.score,
        "signal": account.signal or "none",
        "communities": shares,
    }
    for k, gained in account.gained.items():
        more = [f"and {len(gained) - _PARTNERS_SHOWN:,} more"] * (len(gained) > _PARTNERS_SHOWN)
        facts[f"new in {k}"] = [*gained[:_PARTNERS_SHOWN], *more]
    print_facts(facts)
    columns = ["snapshot", "partners", "new", *(["weight"] if account.weights else [])]
    values = account.snapshots, account.partners, account.new_partners, account.weights
    timeline = zip(*values[: len(columns)], strict=True)
    click.echo()
    print_table([dict(zip(columns, row, strict=True)) for row in timeline], columns)
    if alerts:
        click.echo("\nIts newest alerts:")
        print_table(alerts, ["snapshot", "kind", "priority", "reason"])


def _spellings(names: Sequence[Hashable]) -> dict[str, Hashable]:
    """A fit saved from Python may have numbers for names."""
    return {str(name): name for name in names}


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
            + (f", weight {amount(w)}" if way.weights and (w := way.weights[t]) else "")
            for heading, way in zip(headings, account.directions, strict=True)
        }
        for t in shown
    ]
    left_out = "; older snapshots with no link are left out" if len(shown) < len(steps) else ""
    click.echo(f"\nObserved, and in brackets the chance expected of a regular pair{left_out}:")
    print_table(rows, ["snapshot", *headings])
