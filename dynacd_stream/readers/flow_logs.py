"""Network logs, whose publishers fix what each column means. Names are `vocabulary.key`s."""

from collections.abc import Collection
from dataclasses import dataclass


@dataclass(frozen=True)
class FlowLog:
    """A kind of log.

    Attributes:
        marks: One of these columns has to be there too, unless the ends say enough.
        sizes: The columns that add up to a flow's bytes.
        overrules: Its ends beat any other column, as its own may be called `client` or `source`.
    """

    name: str
    ends: tuple[str, str]
    time: str
    marks: tuple[str, ...] = ()
    sizes: tuple[str, ...] = ("bytes",)
    overrules: bool = False


ZEEK = FlowLog("Zeek log", ("idorigh", "idresph"), "ts", (), ("origbytes", "respbytes"), True)
_LOGS = (
    ZEEK,
    FlowLog("nfdump", ("sa", "da"), "ts", ("te", "td", "sp", "pr", "ibyt"), ("ibyt", "obyt"), True),
    FlowLog(
        "Hubble", ("ipsource", "ipdestination"), "time", ("sourceidentity", "sourceid"), (), True
    ),
    FlowLog("nfdump", ("srcaddr", "dstaddr"), "firstseen", ("firstseen",)),
    FlowLog("AWS VPC flow log", ("srcaddr", "dstaddr"), "start", ("start", "interfaceid")),
    FlowLog("flow log", ("srcaddr", "dstaddr"), "ts"),
)


def flow_log(keys: Collection[str]) -> FlowLog | None:
    """The kind of log that has these columns."""
    for log in _LOGS:
        if all(end in keys for end in log.ends) and any(m in keys for m in log.marks or log.ends):
            return log
    return None
