"""All the settings of one network."""

import re
from datetime import date, timedelta
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, Field, SecretStr, field_validator

from dynacd_stream.core.patterns import Patterns
from dynacd_stream.settings.hooks import HookSettings
from dynacd_stream.settings.reading import ReadOptions, unset
from dynacd_stream.settings.times import Duration, parse_moment
from dynacd_stream.settings.tuning import Tuning

Model = TypeVar("Model", bound=BaseModel)


class NetworkSettings(Tuning, ReadOptions):
    """What may differ from one network to the next."""

    inbox: Path | None = unset("Folder in which dumps arrive.")
    pull: SecretStr | None = unset("URL of a bucket's prefix or a database, or a read-only folder.")
    query: str | None = unset("SELECT that gives a period's edges, from :start up to :end.")
    since: str | None = unset("Where pulling begins: a date, a time, or an age such as 30d.")
    poll: Duration = Field(
        default=timedelta(seconds=10), description="How often a bucket or a database is asked."
    )
    settle: Duration = Field(
        default=timedelta(seconds=2),
        description="How long a file must stay unchanged before it is read.",
    )
    grace: Duration = Field(
        default=timedelta(minutes=1),
        description="How long to wait for another part of a snapshot, or a query's late rows.",
    )
    quiet_after: Duration | Literal["auto", "never"] = Field(
        default="auto", description="Silence that raises a feed alert; auto is three periods."
    )
    hooks: dict[str, HookSettings] = Field(
        default_factory=dict, description="Where alerts are sent, by name."
    )
    node_labels: Path | None = unset(
        "CSV table of node and further columns, such as name and owner."
    )
    ignore: tuple[str, ...] = Field(
        default=(), description="Names, globs and CIDR ranges whose edges are left out."
    )
    scheduler: str | None = unset("Address of a Dask scheduler, whose workers hold the history.")

    @field_validator("since", mode="before")
    @classmethod
    def _moment(cls, given: Any) -> Any:
        """TOML has dates of its own."""
        text = given.isoformat() if isinstance(given, date) else given
        if isinstance(text, str):
            parse_moment(text)
        return text

    @field_validator("inbox", "node_labels", mode="before")
    @classmethod
    def _no_path(cls, given: Any) -> Any:
        """An empty text would otherwise be the working directory."""
        return None if given == "" else given

    @field_validator("pull", mode="before")
    @classmethod
    def _folder_as_text(cls, given: Any) -> Any:
        return str(given) if isinstance(given, Path) else given or None

    @field_validator("scheduler")
    @classmethod
    def _address(cls, given: str | None) -> str | None:
        if given and not re.fullmatch(r"((tcp|tls)://)?([\w.-]+|\[[\da-fA-F:.]+\]):\d+", given):
            raise ValueError("must look like tcp://HOST:PORT or tls://HOST:PORT")
        return given or None

    @field_validator("ignore", mode="before")
    @classmethod
    def _with_commas(cls, given: Any) -> Any:
        """A variable has no other way to give several."""
        return given.split(",") if isinstance(given, str) else given

    @field_validator("ignore")
    @classmethod
    def _patterns(cls, given: tuple[str, ...]) -> tuple[str, ...]:
        patterns = tuple(filter(None, map(str.strip, given)))
        Patterns(patterns)
        return patterns

    @property
    def tuning(self) -> Tuning:
        return self._part(Tuning)

    @property
    def reading(self) -> ReadOptions:
        return self._part(ReadOptions)

    def _part(self, part: type[Model]) -> Model:
        given = self.model_fields_set & set(part.model_fields)
        return part.model_construct(**{name: getattr(self, name) for name in given})
