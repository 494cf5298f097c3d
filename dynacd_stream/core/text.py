"""Users' text stays text: these make it safe to show."""

import re
from collections.abc import Iterable

# Control characters, line separators, and the marks that reorder what follows them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_FORMULA = re.compile(r"[=@\t\r]|[+-](?!\d+(\.\d+)?$).", re.DOTALL)


def printable(text: object) -> str:
    """For terminals and logs: anything that could move the cursor is spelled out."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], str(text))


def spreadsheet_safe(text: str) -> str:
    """For CSV: a leading apostrophe stops a spreadsheet from running a cell as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def clip(value: object, length: int = 80) -> str:
    """Long names tend to differ at their ends, so the middle goes."""
    text = str(value)
    if len(text) <= length:
        return text
    return f"{text[: length - length // 3 - 1]}…{text[-(length // 3) :]}"


def blanked(text: str, secrets: Iterable[str]) -> str:
    """The longest goes first, as one secret may hold another."""
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        text = text.replace(secret, "***")
    return text
