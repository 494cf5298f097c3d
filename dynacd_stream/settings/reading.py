"""What a user can say about a file, when its content does not say it."""

import codecs
import re
from datetime import UTC, datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from dynacd_stream.core.periods import Period, time_zone
from dynacd_stream.core.renaming import parse_rule

DELIMITERS = {"comma": ",", "tab": "\t", "semicolon": ";", "pipe": "|", "space": " "}
MAX_ROWS, MAX_UNPACKED_MB = 50_000_000, 2048


def unset(description: str) -> Any:
    """A setting that is None unless it is given."""
    return Field(default=None, description=description)


class FormatOptions(BaseModel):
    """How to read a dump. What is left as None is worked out from the file."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    source: str | None = unset("Column of source nodes: a name, or 1, 2, ...")
    target: str | None = unset("Column of target nodes.")
    time: str | None = unset(
        "Column of timestamps, or several such as year,month; 'none' to ignore them."
    )
    snapshot: str | None = unset(
        "Column that names each row's snapshot, or several; 'none' to ignore it."
    )
    weight: str | None = unset(
        "Column of weights, or 'bytes' for a flow log's sizes; 'none' to ignore it."
    )
    context: str | None = unset(
        "Columns whose values are kept with each edge, such as dst_port,user."
    )
    min_weight: float | None = Field(
        default=None, allow_inf_nan=False, description="Leave out rows that weigh less than this."
    )
    period: str | None = unset(
        "Cut a timestamped log into snapshots this long: 15m, 1h, 1d, 1w, 1mo."
    )
    timezone: str | None = unset(
        "Zone of the periods, and of times without an offset (default: UTC)."
    )
    directed: bool | None = unset(
        "Whether edges have a direction (default: from the first snapshot)."
    )
    label: str | None = Field(
        default=None,
        min_length=1,
        description="Name of the snapshot (default: from the file's name).",
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = unset(
        "Order of day, month and year in dates such as 03/04/2024."
    )
    decimal: Literal["point", "comma"] | None = unset("Decimal mark in weights such as 1,234.")
    encoding: str | None = unset("Text encoding, such as cp1252 or shift_jis.")
    delimiter: str | None = unset(
        "Field separator: comma, tab, semicolon, pipe, space, or a character."
    )
    header: bool | None = unset("Whether the first row names the columns.")
    time_format: str | None = unset("How times are written, for strptime: '%d.%m.%Y %Hh%M'.")
    split: str | None = Field(
        default=None,
        min_length=1,
        description="Separator of several names in a cell, as ';' or '\\n'; 'none' keeps it whole.",
    )
    missing: str | None = unset(
        "Names that stand for no node, such as NULL,N/A. Their rows are left out."
    )
    records: str | None = unset("Path to the list of rows in a JSON document, such as hits.hits.")
    bipartite: bool | None = unset("A source and a target with the same name are two nodes.")
    merge: bool | None = unset("Files that share a label are parts of one snapshot.")

    @field_validator("context", mode="before")
    @classmethod
    def _as_one_text(cls, given: Any) -> Any:
        """A file or a program may give a list."""
        return (",".join(map(str, given)) if isinstance(given, list | tuple) else given) or None

    @field_validator("time_format")
    @classmethod
    def _readable_format(cls, form: str | None) -> str | None:
        if form is None:
            return None
        if "%Z" in form:
            raise ValueError("%Z is ambiguous: write the zone's letters, and give --timezone")
        probe = datetime(2024, 11, 23, 17, 45, 56, tzinfo=UTC)
        try:
            written = probe.strftime(form)
            read = datetime.strptime(written, form)
        except (ValueError, re.error):
            raise ValueError(f"unknown time format {form!r}: use codes such as %Y-%m-%d") from None
        if read.year != probe.year:
            raise ValueError(f"the time format {form!r} has no year: add %Y or %y")
        if read.strftime(form) != written:
            raise ValueError(f"the time format {form!r} has a code that needs another beside it")
        return form

    @field_validator("period")
    @classmethod
    def _known_period(cls, period: str | None) -> str | None:
        return None if period is None else str(Period.parse(period))

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None:
            time_zone(name)
        return name

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is None:
            return None
        try:
            "a".encode(name)  # Unlike a look-up, this refuses codecs such as base64.
        except (LookupError, ValueError):
            raise ValueError(
                f"unknown encoding {name!r}: use a name such as utf-8, cp1252 or shift_jis"
            ) from None
        return codecs.lookup(name).name

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, text: str | None) -> str | None:
        if text is None:
            return None
        delimiter = "\t" if text == r"\t" else DELIMITERS.get(text.lower(), text)
        if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
            raise ValueError(
                f"unknown delimiter {text!r}: use {', '.join(DELIMITERS)} or one ASCII character"
            )
        return delimiter


class ReadOptions(FormatOptions):
    """With what a dump's sender may not set: the limits, and `rename`, as a regex can hang."""

    rename: tuple[str, ...] = Field(
        default=(), description="REGEX=REPLACEMENT that rewrites node names; repeat it for each."
    )
    max_rows: int | None = Field(
        default=None, ge=1, lt=2**32, description=f"Most rows in one file (default: {MAX_ROWS:,})."
    )
    max_unpacked_mb: int | None = Field(
        default=None,
        ge=1,
        description=f"Largest input, in MiB once unpacked (default: {MAX_UNPACKED_MB:,}).",
    )

    @field_validator("rename", mode="before")
    @classmethod
    def _one_to_a_line(cls, given: Any) -> Any:
        """A variable has no other way to give several, as a pattern may hold a comma."""
        return given.splitlines() if isinstance(given, str) else given or ()

    @field_validator("rename")
    @classmethod
    def _usable_rules(cls, rules: tuple[str, ...]) -> tuple[str, ...]:
        for rule in rules:
            parse_rule(rule)
        return rules
