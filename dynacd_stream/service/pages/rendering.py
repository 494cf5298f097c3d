"""Templates, the filters that they share, and the policy that lets a page load nothing."""

import base64
import hashlib
import re
from datetime import UTC, datetime
from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from dynacd_stream import __version__
from dynacd_stream.core.alert import Alert
from dynacd_stream.core.signals import SIGNALS, signals_about
from dynacd_stream.core.text import clip, counted, printable
from dynacd_stream.core.wording import abridged
from dynacd_stream.explanation.links import MOST_LINKS
from dynacd_stream.service.pages.story import story

_LONGEST_GIST = 200
_STYLE = files(__package__).joinpath("templates/style.css").read_text(encoding="utf-8")
_STYLE_HASH = base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()
# The hash admits the style sheet and no style attribute, so sizes are given as SVG attributes.
POLICY = (
    f"default-src 'none'; style-src 'sha256-{_STYLE_HASH}'; img-src data:; "
    "base-uri 'none'; form-action 'self'"
)


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)


def prose(reason: str) -> str:
    """A reason, with its longest names cut so that they do not drown it."""
    return clip(re.sub(r"\S{81,}", lambda word: clip(word[0]), reason), 1000)


def gist(alert: Alert) -> str:
    """For a line that begins with the alert's nodes: its reason, less their first mention."""
    if alert.source is None and alert.kind != "feed":
        return re.sub(r"^· The network (?=[a-z])", "", f"· {prose(alert.reason)[:_LONGEST_GIST]}")
    ends = [rf"(node )?{re.escape(end)}( \(.*?\))?" for end in (alert.source, alert.target) if end]
    opening = rf"(The link (from|between) )?{' (and|to) '.join(ends)} (?=[a-z→])"
    row = SIGNALS.get(alert.signal or "")
    is_a_list = row and row.subject == "group" and not row.is_sequence
    match = None if is_a_list else re.match(opening, alert.reason)
    rest = prose(alert.reason[match.end() :] if match else f"· {alert.reason}")[:_LONGEST_GIST]
    # A node's first sentence has its figures, while a pair's may have nothing but the date.
    if alert.kind == "node":
        return re.split(r"(?<=\.) (?=I[ts]|The|All|None|Hop|That)", rest)[0]
    return re.sub(r"^linked for the first time in .*?\. ", "are newly linked. ", rest)


def short(value: float) -> str:
    """For an axis: 1,200, 12k, 3M."""
    for unit, size in [("T", 1e12), ("G", 1e9), ("M", 1e6)]:
        if value >= size:
            return f"{value / size:.3g}{unit}"
    return f"{value / 1000:.3g}k" if value >= 10_000 else f"{value:,}"


def figure(value: float) -> str:
    """Two significant digits, or all of a whole number's."""
    if value < 0:
        return f"−{figure(-value)}"
    if value >= 10 or value == 0:
        return f"{value:,.0f}"
    return f"{value:.2g}" if value >= 0.0001 else "under 0.0001"


def chance(value: float) -> str:
    if value >= 0.1:
        return f"{value:.0%}"
    return f"1 in {float(f'{1 / value:.2g}'):,.0f}" if value >= 1e-9 else "under 1 in a billion"


def _moment(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M} UTC"


def _times(first: datetime, last: datetime) -> str:
    first, last = first.astimezone(UTC), last.astimezone(UTC)
    until = f"{last:%H:%M:%S}" if first.date() == last.date() else f"{last:%Y-%m-%d %H:%M:%S}"
    return f"{first:%Y-%m-%d %H:%M:%S}{'' if first == last else f' to {until}'} UTC"


def _shown(value: object) -> object:
    """Escaping stops markup; this also stops a name from reordering the text around it."""
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_shown,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters.update(
        clip=clip,
        prose=prose,
        gist=gist,
        short=short,
        abridged=abridged,
        figure=figure,
        chance=chance,
        counted=counted,
        moment=_moment,
        times=_times,
        story=story,
        number="{:,}".format,
        percent="{:.0%}".format,
        score="{:.2f}".format,
    )
    environment.globals.update(style=Markup(_STYLE), policy=POLICY, version=__version__)
    environment.globals.update(group_signals=signals_about("group"), most_links=MOST_LINKS)
    return environment
