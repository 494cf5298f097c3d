"""The settings of a hook."""

import base64
import re
from datetime import timedelta
from pathlib import Path
from typing import Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, SecretStr, field_validator, model_validator

from dynacd_stream.core.alert import Priority
from dynacd_stream.settings.times import Duration

# The setting that each kind needs, and then those that it may have.
_OWN_SETTINGS = {
    "webhook": ("url", "secret", "headers", "format", "updates"),
    "alertmanager": ("url", "headers", "labels", "resend_every"),
    "apprise": ("url", "updates"),
    "command": ("command", "updates"),
    "file": ("path", "format", "updates"),
    "python": ("entry_point", "options", "updates"),
}
_IDENTITY_LABELS = ("alertname", "alert_id", "network", "kind", "source", "target")


class HookSettings(BaseModel):
    """One `[hooks.NAME]` table."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", coerce_numbers_to_str=True, hide_input_in_errors=True
    )

    kind: Literal["webhook", "alertmanager", "apprise", "command", "file", "python"]
    min_priority: Priority = Field(default="low", description="high sends the short list only.")
    max_alerts: int = Field(default=10, ge=0, description="Past this many, a summary is sent.")
    timeout: Duration = Field(default=timedelta(seconds=15), description="For one whole attempt.")
    give_up_after: Duration = Field(default=timedelta(days=3), description="Of failed attempts.")
    updates: tuple[Literal["resolved", "verdict"], ...] = Field(
        default=(), description="What becomes of an alert later, if that is to be sent too."
    )
    format: Literal["dynacd", "ecs"] = Field(default="dynacd", description="Of each message.")
    url: SecretStr = SecretStr("")
    secret: SecretStr | None = None
    headers: dict[str, SecretStr] = Field(default_factory=dict)
    labels: dict[str, str] = Field(default_factory=dict)
    resend_every: Duration = timedelta(minutes=1)
    command: tuple[str, ...] = Field(default=(), repr=False)
    path: Path | None = None
    entry_point: str = ""
    options: dict[str, Any] = Field(default_factory=dict, repr=False)

    @property
    def signing_key(self) -> bytes | None:
        return None if self.secret is None else _decoded(self.secret)

    @field_validator("command", mode="before")
    @classmethod
    def _argument_list(cls, command: Any) -> Any:
        if isinstance(command, str):
            raise ValueError('no shell is used, so give a list such as ["notify", "--urgent"]')
        return command

    @field_validator("updates", mode="before")
    @classmethod
    def _with_commas(cls, given: Any) -> Any:
        return given.replace(",", " ").split() if isinstance(given, str) else given

    @field_validator("secret")
    @classmethod
    def _standard_secret(cls, secret: SecretStr | None) -> SecretStr | None:
        if secret is not None and not _decoded(secret):
            raise ValueError("must be whsec_ and then base64, as from `openssl rand -base64 32`")
        return secret

    @field_validator("headers")
    @classmethod
    def _sendable(cls, headers: dict[str, SecretStr]) -> dict[str, SecretStr]:
        for name, value in headers.items():
            if not re.fullmatch(r"[\w-]+", name, re.ASCII):
                raise ValueError("a header's name may have letters, digits, - and _")
            if not re.fullmatch(r"[!-~]([ -~]*[!-~])?", value.get_secret_value()):
                raise ValueError(f"{name} must be one line of ASCII, with no space at either end")
        return headers

    @field_validator("labels")
    @classmethod
    def _free_labels(cls, labels: dict[str, str]) -> dict[str, str]:
        for name in labels:
            if name in _IDENTITY_LABELS:
                raise ValueError(f"{name} is set from the alert")
            if not re.fullmatch(r"[a-zA-Z_]\w*", name, re.ASCII):
                raise ValueError(f"{name!r} cannot name a label: use letters, digits and _")
        return labels

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        own = _OWN_SETTINGS[self.kind]
        foreign = {name for names in _OWN_SETTINGS.values() for name in names} - set(own)
        if strays := sorted(self.model_fields_set & foreign):
            raise ValueError(f"a hook of kind {self.kind} has no {strays[0]}")
        if not getattr(self, own[0]):
            raise ValueError(f"a hook of kind {self.kind} needs {own[0]}")
        if self.kind in ("webhook", "alertmanager") and not is_http(self.url.get_secret_value()):
            raise ValueError("url must look like https://HOST/PATH or http://HOST:PORT")
        return self


def _decoded(secret: SecretStr) -> bytes:
    text = secret.get_secret_value().strip().removeprefix("whsec_").rstrip("=")
    try:
        return base64.b64decode(text + "=" * (-len(text) % 4), validate=True)
    except ValueError:
        return b""


def is_http(url: str) -> bool:
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        return False
    return bool(usable) and url.isprintable()
