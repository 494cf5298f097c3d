"""Modules that have moved since a release, for the imports and the pickles that still name them."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, Self

_PACKAGE = "dynacd_stream."
# These hold classes that programs are handed, or hand in.
_MOVED = {
    "alert": "core.alert",
    "errors": "core.errors",
    "snapshot": "core.snapshot",
    "periods": "core.periods",
    "tuning": "settings.tuning",
    "read_options": "settings.reading",
    "hooks.settings": "settings.hooks",
    "engine.explanation": "explanation.pair",
    "explanation.communities": "model.communities",
}
# These held the insides of pickled models.
_GONE = {
    *("engine.clock", "engine.events", "engine.live", "engine.fitted", "engine.communities"),
    *("model.reference", "model.scores", "model.neighbours", "estimator.settings"),
}


class Relic:
    """Stands in for a class that is gone: it keeps a pickle's attributes, or a tuple's `values`."""

    values: tuple[Any, ...]

    def __new__(cls, *values: Any) -> Self:
        relic = super().__new__(cls)
        relic.values = values
        return relic

    def __setstate__(self, state: dict[str, Any]) -> None:
        # pydantic keeps a model's fields one level down.
        vars(self).update(state.get("__dict__", state))


class _OldModules:
    """The last finder and loader on `sys.meta_path`, so it is asked only for what is missing."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name.startswith(_PACKAGE) and name.removeprefix(_PACKAGE) in {*_MOVED, *_GONE}:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if home := _MOVED.get(module.__name__.removeprefix(_PACKAGE)):
            sys.modules[module.__name__] = import_module(_PACKAGE + home)
        else:
            vars(module)["__getattr__"] = _relic_class


def _relic_class(name: str) -> type[Relic]:
    if not name[0].isupper():
        raise AttributeError(name)
    return Relic


def install() -> None:
    sys.meta_path.append(_OldModules())
