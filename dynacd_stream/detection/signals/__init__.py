"""One detector to a file. `core/signals.py` lists them, and `base.py` says what each provides."""

from pkgutil import resolve_name
from weakref import WeakValueDictionary

from dynacd_stream.core.signals import SIGNALS
from dynacd_stream.detection.observation import Observation
from dynacd_stream.detection.signals.base import Detector


def detector_of(signal: str) -> type[Detector]:
    found: type[Detector] = resolve_name(SIGNALS[signal].detector)
    return found


def detectors_for(seen: Observation) -> dict[str, Detector]:
    """By signal, in the table's order. Signals that name the same class share one object."""
    # In a cycle of references, a whole snapshot's arrays would wait for the garbage collector.
    siblings = WeakValueDictionary[str, Detector]()
    made = {each: each(seen, siblings) for each in dict.fromkeys(map(detector_of, SIGNALS))}
    by_signal = {signal: made[detector_of(signal)] for signal in SIGNALS}
    siblings.update(by_signal)
    return by_signal
