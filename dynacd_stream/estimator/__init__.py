"""The paper's estimator, for a whole series of snapshots at once and with no database."""

from dynacd_stream.estimator.dynacd import DynACD

__all__ = ["DynACD"]
