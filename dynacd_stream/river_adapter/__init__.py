"""The monitor's engine as a river anomaly detector: in memory, one edge at a time."""

from dynacd_stream.river_adapter.detector import DynACDDetector

# Pickles name a class by its module, and this one stays.
DynACDDetector.__module__ = __name__

__all__ = ["DynACDDetector"]
