"""Which column means what: by the user's word, else by name, else by position and content."""

import re
from dataclasses import dataclass, field

from dynacd_stream.readers import vocabulary
from dynacd_stream.readers.columns.ends import find_ends, note_other_ends
from dynacd_stream.readers.columns.finder import Finder
from dynacd_stream.readers.columns.time_columns import find_times, take_formatted
from dynacd_stream.readers.flow_logs import ZEEK, FlowLog, flow_log
from dynacd_stream.readers.reading import Report
from dynacd_stream.readers.table import Table
from dynacd_stream.settings import ReadOptions

_WIDE = re.compile(r"weightt(\d{1,9})")


@dataclass
class Roles:
    """Positions of the columns in use.

    Attributes:
        weight: Several add up, as the bytes sent and received do.
        time, snapshot: Several are parts of one value, such as a year and a month.
        direction: Gephi's Type column.
        wide: Each snapshot's label and weight column, in the wide format.
        flow_log: The network log that these columns come from.
        flow_ends: Where a row has these, they take the place of its source and target.
        counts_bytes: The weight is a flow's size, so 0 is an edge too.
        context: By name. None is a key that this JSON file does not have.
    """

    source: int
    target: int
    weight: list[int] = field(default_factory=list)
    time: list[int] = field(default_factory=list)
    snapshot: list[int] = field(default_factory=list)
    direction: list[int] = field(default_factory=list)
    wide: dict[str, int] = field(default_factory=dict)
    flow_log: FlowLog | None = None
    flow_ends: list[int] = field(default_factory=list)
    counts_bytes: bool = False
    context: dict[str, int | None] = field(default_factory=dict)

    def shown(self) -> dict[str, list[int]]:
        roles = {"source": [self.source], "target": [self.target], "weight": self.weight}
        roles |= {"time": self.time, "snapshot": self.snapshot}
        roles["context"] = [position for position in self.context.values() if position is not None]
        return {role: positions for role, positions in roles.items() if positions}

    def used(self) -> list[int]:
        return sorted(
            {*self.direction, *self.flow_ends, *self.wide.values()}.union(*self.shown().values())
        )


def find_roles(table: Table, options: ReadOptions, report: Report) -> Roles:
    finder = Finder(table, options, report)
    log = flow_log(finder.keys)
    sizes = _sizes(finder, log) if log else None
    for role in ("source", "target", "weight", "time", "snapshot"):
        if role == "weight" and sizes is not None:
            finder.chosen[role] = sizes
        else:
            finder.choose(role, getattr(options, role))
    is_guessed = table.header is None and not finder.chosen
    context = finder.choose_context(options.context)
    take_formatted(finder)
    roles = Roles(*find_ends(finder), counts_bytes=sizes is not None, context=context)
    ends = finder.keys[roles.source], finder.keys[roles.target]
    if log and (log.ends == ends or options.period):
        roles.flow_log = log
    if not finder.chosen.keys() & {"source", "target"}:
        # Suricata's src_ip is that of one packet, which may be a reply. The flow's is the caller.
        flow_ends = [position for end in ends for position in finder.free(f"flow{end}")]
        roles.flow_ends = flow_ends if len(flow_ends) == 2 else []
        finder.taken.update(roles.flow_ends)
        if not (log and log.ends == ends):
            note_other_ends(finder, roles.source, roles.target)
    # Zeek's own `count`, `period` or `date` say something about one event, not about the network.
    is_fixed = log is ZEEK and {ZEEK.time, "uid"} <= set(finder.keys)

    roles.wide = {} if "weight" in finder.chosen else _wide(finder)
    if not roles.wide:
        roles.weight = finder.find("weight", () if is_fixed else vocabulary.WEIGHTS)
        roles.time, roles.snapshot = find_times(finder, roles.flow_log, is_fixed=is_fixed)
    elif options.period or finder.chosen.keys() & {"time", "snapshot"}:
        raise report.error(
            "the weight_t columns are the snapshots here: drop --period, --time and --snapshot"
        )
    if options.min_weight is not None and not (roles.weight or roles.wide or roles.counts_bytes):
        raise report.error(
            f"--min-weight needs a weight column: name one with --weight ({finder.listing})"
        )
    for position in finder.free("type"):
        marks = {value.lower() for value in table.examples(position)}
        if marks & {"directed", "undirected"}:
            roles.direction = [position]

    if is_guessed and (unused := finder.rest()):
        report.notes.append(
            f"no header, so columns {roles.source + 1} and {roles.target + 1} are the source and "
            f"target, and {table.title(unused[0])}"
            f"{' and later are' if unused[1:] else ' is'} not used; "
            "--weight, --time and --snapshot take column numbers"
        )
    elif is_guessed and (roles.source, roles.target) != (0, 1):
        report.notes.append(
            f"no header, so columns {roles.source + 1} and {roles.target + 1} were taken for the "
            "source and target; --source and --target name others"
        )
    return roles


def _sizes(finder: Finder, log: FlowLog) -> list[int] | None:
    """The columns that `--weight bytes` adds up; None if the weight is something else."""
    if vocabulary.key(finder.options.weight or "") != "bytes":
        return None
    sizes = finder.free("bytes")[:1] or [p for name in log.sizes for p in finder.free(name)]
    # Zeek's JSON leaves out what is unset, so a log of nothing but scans has no such keys.
    if not sizes and not (log is ZEEK and "connstate" in finder.keys):
        return None
    finder.taken.update(sizes)
    return sizes


def _wide(finder: Finder) -> dict[str, int]:
    columns: dict[str, int] = {}
    for position, key in enumerate(finder.keys):
        match = _WIDE.fullmatch(key)
        if match and columns.setdefault(str(int(match[1])), position) != position:
            raise finder.report.error(f"{finder.table.title(position)} appears twice")
    return columns
