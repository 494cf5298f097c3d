"""`dynacd status`."""

from typing import Any

import click

from dynacd_stream.cli import options
from dynacd_stream.cli.output import cell, format_flag, print_facts, print_rows, to_json
from dynacd_stream.core.text import counted
from dynacd_stream.settings import Tuning

_MOST_LISTED = 5
_LEAST_STRUCTURE = 0.55


@click.command()
@format_flag
def status(output_format: str) -> None:
    """Show the state of the feed, the model and the alerts.

    \b
    dynacd --network mail status --format json
    """
    report = options.open_monitor().status()
    if output_format == "json":
        click.echo(to_json(report, indent=2))
        return
    facts = _feed_facts(report) | _model_facts(report) | _alert_facts(report)
    if output_format == "csv":
        print_rows([facts], list(facts), "csv", total=1)
    else:
        print_facts(facts)


def _feed_facts(report: dict[str, Any]) -> dict[str, object]:
    facts = {
        "network": report["network"],
        "direction": report["direction"] or "not settled yet",
        "snapshots": f"{report['snapshots']:,} applied, {len(report['held']):,} held",
    }
    newest, ignored = report["newest"], report["ignored"]
    gaps = [f"{gap['missing']} missing after {gap['after']}" for gap in report["gaps"]]
    if_any = {
        "newest": newest and f"{newest}, received {cell(report['received_at'])}",
        "ignored": ignored and f"{counted(ignored, 'row')} of the newest",
        "feed": report["quiet"] and "quiet: the next dump is overdue",
        "source": report["source_down"],
        "refused": report["refused"],
        "open": report["open"] and f"{report['open']}: more of it may come",
        "held": _last_few(report["held"]),
        "gaps": _last_few(gaps),
    }
    return facts | {name: text for name, text in if_any.items() if text}


def _model_facts(report: dict[str, Any]) -> dict[str, object]:
    model, settings = report["model"], report["settings"]
    if not model:
        return {}
    tuning = Tuning(**settings)
    budget = tuning.budget if isinstance(tuning.budget, str) else f"{tuning.budget:g} a snapshot"
    sizes = [(model["window"], "snapshot"), (model["nodes"], "node"), (model["pairs"], "pair")]
    flagged = f"flags {model['q_share']:.1%} of the linked pairs"
    facts: dict[str, object] = {
        "window": ", ".join(counted(*size) for size in sizes),
        "communities": f"{model['communities']}{_doubt(model)}",
        "last fit": f"{model['fit']}, {counted(model['iterations'], 'iteration')}, "
        f"log-likelihood {model['log_likelihood']:,.1f}",
        "rates": ", ".join(f"{n} {model[n]:.3g}" for n in ("beta", "mu", "pi", "phi", "ell")),
        "threshold": f"{settings['threshold']:g}",
        "budget": f"{budget}, alerting on {', '.join(tuning.alert_on)}"
        + (f", but not {', '.join(tuning.alert_off)}" if tuning.alert_off else ""),
        "Q": f"{flagged}: that is this network's routine, so it seldom alerts"
        if model["routine"]
        else flagged,
    }
    if not model["warmed_up"]:
        facts["warm-up"] = f"no alerts until {counted(settings['warmup'], 'snapshot')} are in"
    if suspects := model["suspect_nodes"]:
        named = ", ".join(f"{each['node']} ({each['anomalous_pairs']})" for each in suspects)
        facts["suspect nodes"] = (
            f"{named}: many anomalous pairs, as from a mislabelled node or a scan"
        )
    return facts


def _doubt(model: dict[str, Any]) -> str:
    if wanted := model.get("wanted_communities"):
        return f": too few to hold this network's structure, which asks for -k {wanted}"
    # The figure is about the fit before the last, which a cold one owes nothing to.
    is_current = model["warmed_up"] and model["fit"] != "cold"
    if is_current and (model.get("structure") or 1) < _LEAST_STRUCTURE:
        return (
            f": the fit has found no clear structure (AUC {model['structure']:.2f}), "
            "so pair alerts mean little"
        )
    return ""


def _alert_facts(report: dict[str, Any]) -> dict[str, object]:
    tallies = {"alerts": report["alerts"]}
    tallies |= {f"hook {name}": counts for name, counts in report["deliveries"].items()}
    facts: dict[str, object] = {
        "short list": f"{report['firing_high']:,} firing, {report['to_review']:,} to review"
    }
    for title, counts in tallies.items():
        facts[title] = [f"{n:,} {state}" for state, n in counts.items() if n] or "none"
    for each in report["verdicts"]:
        title = " ".join(filter(None, ["real:", each["kind"], each["signal"]]))
        total = each["real"] + each["false"]
        facts[title] = f"{each['share_real']:.0%}, {each['real']:,} of {total:,} marked"
    return facts


def _last_few(items: list[str]) -> str:
    earlier = len(items) - _MOST_LISTED
    return ", ".join(items[-_MOST_LISTED:]) + (f" and {earlier:,} earlier" if earlier > 0 else "")
