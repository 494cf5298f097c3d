"""A user's own function, found through an entry point."""

import asyncio
from collections.abc import Callable
from functools import cached_property
from importlib.metadata import entry_points
from inspect import iscoroutine

from dynacd_stream.hooks.destination import BlockingDestination, DeliveryError, Message

GROUP = "dynacd_stream.hooks"


class PythonHook(BlockingDestination):
    def write(self, message: Message) -> None:
        result = self._function(message, **self.settings.options)
        if iscoroutine(result):
            asyncio.run(result)

    @cached_property
    def _function(self) -> Callable[..., object]:
        name, installed = self.settings.entry_point, entry_points(group=GROUP)
        if name not in installed.names:
            known = ", ".join(sorted(installed.names)) or "none"
            raise DeliveryError(f"{GROUP} has no entry point {name!r}; installed: {known}")
        function: Callable[..., object] = installed[name].load()
        return function
