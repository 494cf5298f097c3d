"""The table of signals. It needs no NumPy, so that listings and settings can read it too."""

from typing import Literal, NamedTuple

SignalKind = Literal["node", "volume", "network"]


class SignalRow(NamedTuple):
    """All that the ranking, the store and the pages know of a signal.

    Attributes:
        code: Its number in stores and pickles. It never changes.
        subject, measure: What its alerts are about, and what has changed there.
        detector: The class that finds it, as `module:name`. It is imported when first used.
        rises: Whether the measure goes up, or down.
        is_sequence: Its nodes follow one another, and one that grows longer is a new alert.
    """

    code: int
    subject: Literal["link", "node", "group", "network"]
    measure: Literal["partners", "new partners", "weight", "hops", "context"]
    detector: str
    rises: bool = True
    is_sequence: bool = False

    @property
    def kind(self) -> SignalKind:
        if self.subject == "network":
            return "network"
        return "volume" if self.subject == "link" else "node"

    @property
    def n_named(self) -> int:
        """How many nodes its alert has as its source and target."""
        return {"link": 2, "network": 0}.get(self.subject, 1)


# Stands in for the signal of an alert on Q or misfit, which has none, in budgets and in verdicts.
PAIR_SIGNAL = "pair"

_IN = "dynacd_stream.detection.signals."
# Where several signals fit one node, the first names its alert.
SIGNALS = {
    "chain": SignalRow(23, "group", "hops", _IN + "chain:Chains", is_sequence=True),
    "influx": SignalRow(18, "network", "new partners", _IN + "turnover:Turnover"),
    "outage": SignalRow(19, "network", "partners", _IN + "turnover:Turnover", rises=False),
    "spike": SignalRow(20, "network", "weight", _IN + "traffic:Traffic"),
    "slump": SignalRow(21, "network", "weight", _IN + "traffic:Traffic", rises=False),
    "mixing": SignalRow(22, "network", "new partners", _IN + "mixing:Mixing"),
    "takeover": SignalRow(4, "node", "new partners", _IN + "takeover:Takeovers"),
    "swap": SignalRow(13, "node", "new partners", _IN + "loss:Swaps"),
    "ring": SignalRow(5, "group", "new partners", _IN + "group:Groups"),
    "block": SignalRow(10, "group", "new partners", _IN + "group:Groups"),
    "path": SignalRow(11, "group", "new partners", _IN + "group:Groups"),
    "scan": SignalRow(0, "node", "new partners", _IN + "strangers:Strangers"),
    "funnel": SignalRow(1, "node", "new partners", _IN + "strangers:Strangers"),
    "newcomer": SignalRow(2, "node", "new partners", _IN + "strangers:Strangers"),
    "repeat": SignalRow(17, "node", "partners", _IN + "repeat:Repeats"),
    "surge": SignalRow(6, "node", "partners", _IN + "surge:Surges"),
    "creep": SignalRow(3, "node", "new partners", _IN + "creep:Creeps"),
    "silence": SignalRow(7, "node", "partners", _IN + "loss:Losses", rises=False),
    "drop": SignalRow(12, "node", "partners", _IN + "loss:Losses", rises=False),
    "heavy": SignalRow(16, "link", "weight", _IN + "heavy:HeavyLinks"),
    "flood": SignalRow(8, "node", "weight", _IN + "volume:Bursts"),
    "burst": SignalRow(9, "link", "weight", _IN + "volume:Bursts"),
    "novelty": SignalRow(24, "node", "context", _IN + "novelty:Novelties"),
    "rise": SignalRow(14, "node", "weight", _IN + "load:Loads"),
    "fall": SignalRow(15, "node", "weight", _IN + "load:Loads", rises=False),
}


def signals_about(subject: str) -> list[str]:
    return [name for name, row in SIGNALS.items() if row.subject == subject]


def signal_with_code(code: int) -> str:
    return {row.code: name for name, row in SIGNALS.items()}[code]
