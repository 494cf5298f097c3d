"""How a fit and an explanation show themselves in a notebook."""

from collections.abc import Iterable, Sequence
from html import escape

from dynacd_stream.core.text import printable

# A timeline shows only its newest snapshots.
RECENT = slice(-8, None)


def card(title: str, text: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A title, a paragraph and a table, as HTML."""
    lines = [_cells("th", header), *(_cells("td", row) for row in rows)]
    table = "".join(f"<tr>{line}</tr>" for line in lines)
    # These classes stop JupyterLab and Sphinx from reading the $ in a name as mathematics.
    opening = '<div class="tex2jax_ignore mathjax_ignore">'
    return f"{opening}<b>{_text(title)}</b><p>{_text(text)}</p><table>{table}</table></div>"


def _cells(tag: str, values: Sequence[object]) -> str:
    return "".join(f"<{tag}>{_text(value)}</{tag}>" for value in values)


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return "" if value is None else escape(printable(str(value)))
