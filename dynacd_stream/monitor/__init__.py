"""The engine and the store together: the one way in for the command line, the daemon and HTTP."""

from dynacd_stream.monitor.monitor import Monitor
from dynacd_stream.monitor.outcome import Outcome

__all__ = ["Monitor", "Outcome"]
