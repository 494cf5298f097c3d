"""The table of signals. It needs no NumPy, so that listings and settings can read it too."""

from typing import Literal, NamedTuple


class SignalRow(NamedTuple):
    """All that the ranking, the store and the pages know of a signal.

    Attributes:
        code: Its number in stores and pickles. It never changes.
        subject, measure: What its alerts are about, and what has changed there.
        detector: The class that finds it, as `module:name`. It is imported when first used.
    """

    code: int
    subject: Literal["link", "node", "group"]
    measure: Literal["partners", "new partners", "weight"]
    detector: str

    @property
    def kind(self) -> Literal["node", "volume"]:
        return "volume" if self.subject == "link" else "node"


_IN = "dynacd_stream.detection.signals."
# Where several signals fit one node, the first names its alert.
SIGNALS = {
    "ring": SignalRow(5, "group", "new partners", _IN + "ring:Rings"),
    "takeover": SignalRow(4, "node", "new partners", _IN + "takeover:Takeovers"),
    "scan": SignalRow(0, "node", "new partners", _IN + "strangers:Strangers"),
    "funnel": SignalRow(1, "node", "new partners", _IN + "strangers:Strangers"),
    "newcomer": SignalRow(2, "node", "new partners", _IN + "strangers:Strangers"),
    "surge": SignalRow(6, "node", "partners", _IN + "surge:Surges"),
    "creep": SignalRow(3, "node", "new partners", _IN + "creep:Creeps"),
    "silence": SignalRow(7, "node", "partners", _IN + "silence:Silences"),
    "flood": SignalRow(8, "node", "weight", _IN + "volume:Bursts"),
    "burst": SignalRow(9, "link", "weight", _IN + "volume:Bursts"),
}


def signals_about(subject: str) -> list[str]:
    return [name for name, row in SIGNALS.items() if row.subject == subject]


def signal_with_code(code: int) -> str:
    return {row.code: name for name, row in SIGNALS.items()}[code]
