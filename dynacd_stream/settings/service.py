"""The settings of the whole process."""

import re
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, SecretStr, field_validator

from dynacd_stream.settings.hooks import is_http

DEFAULT_DB = "sqlite:///dynacd.db"


class ServiceSettings(BaseModel):
    """What holds for the whole process."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    db: SecretStr = Field(default=SecretStr(DEFAULT_DB), description="SQLite or PostgreSQL URL.")
    network: str = Field(default="default", description="The network that commands act on.")
    listen: str | None = Field(default=None, description="Serve HTTP on HOST:PORT, or on a PORT.")
    token: SecretStr | None = Field(default=None, description="Bearer token for HTTP.")
    public_url: str | None = Field(
        default=None, description="Address of the pages, for the links in alerts."
    )
    max_body_mb: int = Field(default=256, ge=1, description="Largest dump accepted over HTTP.")
    log_format: Literal["text", "json"] = Field(default="text", description="How logs are written.")

    @field_validator("public_url")
    @classmethod
    def _start_of_a_link(cls, url: str | None) -> str | None:
        """Alertmanager refuses, for good, an alert whose link is not a URL."""
        if url and (not is_http(url) or re.search(r'[\s?#"<>\\^`{|}]|%(?![\dA-Fa-f]{2})', url)):
            raise ValueError("must look like https://HOST or http://HOST:PORT/PATH")
        return url or None
