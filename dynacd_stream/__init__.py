"""A monitor for networks that arrive as periodic dumps, built on the DynACD model."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dynacd_stream.core import old_names
from dynacd_stream.core.errors import DynacdError, InputError

if TYPE_CHECKING:
    from dynacd_stream.core.snapshot import Snapshot
    from dynacd_stream.estimator import DynACD
    from dynacd_stream.monitor import Monitor
    from dynacd_stream.river_adapter import DynACDDetector

__version__ = "0.2.0"
__all__ = ["DynACD", "DynACDDetector", "DynacdError", "InputError", "Monitor", "Snapshot"]

# Imported on first use, so that the command line starts quickly.
_HOMES = {
    "DynACD": "estimator",
    "DynACDDetector": "river_adapter",
    "Monitor": "monitor",
    "Snapshot": "core.snapshot",
}

old_names.install()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
