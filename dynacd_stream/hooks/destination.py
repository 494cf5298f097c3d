"""What every kind of hook has in common."""

import time
from abc import ABC, abstractmethod
from concurrent.futures import Future, wait
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

from dynacd_stream.core.errors import DynacdError
from dynacd_stream.core.threads import on_daemon_thread
from dynacd_stream.settings import HookSettings

Message = dict[str, Any]
GLANCE_SECONDS = 0.05
# Given as text, so that a kind's dependencies are imported only when it is used.
_HOOK_CLASSES = {
    "alertmanager": "dynacd_stream.hooks.alertmanager:AlertmanagerHook",
    "apprise": "dynacd_stream.hooks.apprise:AppriseHook",
    "command": "dynacd_stream.hooks.command:CommandHook",
    "file": "dynacd_stream.hooks.file:FileHook",
    "python": "dynacd_stream.hooks.python:PythonHook",
    "webhook": "dynacd_stream.hooks.webhook:WebhookHook",
}


class DeliveryError(DynacdError):
    """A message did not arrive. The text is logged and stored, so it must hold no secret.

    Attributes:
        final: Sending the same message again will not help.
        retry_after: The seconds for which the receiver asked to be left alone.
        detail: Another program's words, which may hold secrets. Only `hooks test` shows them.
    """

    def __init__(
        self, cause: str, *, final: bool = False, retry_after: float = 0, detail: str = ""
    ) -> None:
        super().__init__(cause)
        self.final, self.retry_after, self.detail = final, retry_after, detail


@dataclass
class Deadline:
    """A moment on the monotonic clock, which another thread may bring forward."""

    at: float = float("inf")
    outer: "Deadline | None" = None

    @classmethod
    def after(cls, seconds: float, outer: "Deadline | None" = None) -> "Deadline":
        return cls(time.monotonic() + seconds, outer)

    @property
    def passed(self) -> bool:
        return time.monotonic() >= self.at or (self.outer is not None and self.outer.passed)

    def check(self) -> None:
        if self.passed:
            raise DeliveryError("timed out")


class Destination(ABC):
    def __init__(self, settings: HookSettings) -> None:
        self.settings = settings

    @abstractmethod
    def send(self, message: Message, deadline: Deadline) -> None:
        """Return once the message is safely there, or raise `DeliveryError` by the deadline."""


class BlockingDestination(Destination):
    """For a call that cannot be interrupted. If it times out, no other starts until it returns."""

    _call: Future[None] | None = None

    @abstractmethod
    def write(self, message: Message) -> None: ...

    def send(self, message: Message, deadline: Deadline) -> None:
        if self._call is not None and not self._call.done():
            raise DeliveryError("timed out: an earlier call has still not returned")
        self._call = call = on_daemon_thread(lambda: self.write(message), "hook-call")
        while not wait([call], GLANCE_SECONDS).done:
            deadline.check()
        if (error := call.exception()) is not None:
            raise error if isinstance(error, DeliveryError) else unforeseen(error)


def destination_for(settings: HookSettings) -> Destination:
    destination: Destination = resolve_name(_HOOK_CLASSES[settings.kind])(settings)
    return destination


def unforeseen(error: BaseException) -> DeliveryError:
    """Only the type is safe to keep: the text of an exception often quotes a URL."""
    return DeliveryError(f"raised {type(error).__name__}", detail=str(error))
