"""Every setting, and how they are loaded. All commands import this, so it needs pydantic alone."""

from dynacd_stream.settings.hooks import HookSettings
from dynacd_stream.settings.loading import Settings, load_settings, validated
from dynacd_stream.settings.network import NetworkSettings
from dynacd_stream.settings.reading import ReadOptions
from dynacd_stream.settings.service import DEFAULT_DB, ServiceSettings
from dynacd_stream.settings.tuning import Tuning

__all__ = [
    "DEFAULT_DB",
    "HookSettings",
    "NetworkSettings",
    "ReadOptions",
    "ServiceSettings",
    "Settings",
    "Tuning",
    "load_settings",
    "validated",
]
