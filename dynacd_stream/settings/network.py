"""All the settings of one network."""

import re
from datetime import timedelta
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, Field, field_validator

from dynacd_stream.core.patterns import Patterns
from dynacd_stream.settings.durations import Duration
from dynacd_stream.settings.hooks import HookSettings
from dynacd_stream.settings.reading import ReadOptions
from dynacd_stream.settings.tuning import Tuning

Model = TypeVar("Model", bound=BaseModel)


class NetworkSettings(Tuning, ReadOptions):
    """What may differ from one network to the next."""

    inbox: Path | None = Field(default=None, description="Folder in which dumps arrive.")
    settle: Duration = Field(
        default=timedelta(seconds=2),
        description="How long a file must stay unchanged before it is read.",
    )
    grace: Duration = Field(
        default=timedelta(minutes=1),
        description="How long the daemon waits for another part of a snapshot.",
    )
    quiet_after: Duration | Literal["auto", "never"] = Field(
        default="auto", description="Silence that raises a feed alert; auto is three periods."
    )
    hooks: dict[str, HookSettings] = Field(
        default_factory=dict, description="Where alerts are sent, by name."
    )
    node_labels: Path | None = Field(
        default=None, description="CSV table of node and further columns, such as name and owner."
    )
    ignore: tuple[str, ...] = Field(
        default=(), description="Names, globs and CIDR ranges whose edges are left out."
    )
    scheduler: str | None = Field(
        default=None, description="Address of a Dask scheduler, whose workers hold the history."
    )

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
