"""A monitor for networks that arrive as periodic dumps, built on the DynACD model."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dynacd_stream.errors import DynacdError, InputError
    from dynacd_stream.estimator import DynACD
    from dynacd_stream.monitor import Monitor
    from dynacd_stream.river_adapter import DynACDDetector
    from dynacd_stream.snapshot import Snapshot

__version__ = "0.1.0"
__all__ = ["DynACD", "DynACDDetector", "DynacdError", "InputError", "Monitor", "Snapshot"]

# Imported on first use, so that the command line starts quickly.
_HOMES = {
    "DynACD": "estimator",
    "DynACDDetector": "river_adapter",
    "DynacdError": "errors",
    "InputError": "errors",
    "Monitor": "monitor",
    "Snapshot": "snapshot",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
