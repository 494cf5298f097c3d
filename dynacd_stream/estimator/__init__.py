"""The paper's estimator, for a whole series of snapshots at once and with no database."""

from dynacd_stream.estimator.dynacd import DynACD

# Pickles name a class by its module, and this one stays.
DynACD.__module__ = __name__

__all__ = ["DynACD"]
