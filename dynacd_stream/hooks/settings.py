"""The settings of a hook."""

from pydantic import BaseModel


class HookSettings(BaseModel):
    kind: str
