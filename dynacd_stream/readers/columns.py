"""Which column means what: by the user's word, else by name, else by position and content."""

import re
from dataclasses import dataclass, field

from dynacd_stream.readers import vocabulary
from dynacd_stream.readers.reading import Report, quoted
from dynacd_stream.readers.table import Table
from dynacd_stream.settings import ReadOptions

_WIDE = re.compile(r"weightt(\d{1,9})")


@dataclass
class Roles:
    """Positions of the columns in use.

    Attributes:
        clock: The time of day, where `time` holds only the date.
        direction: Gephi's Type column.
        wide: Each snapshot's label and weight column, in the wide format.
        flow_log: The name of the network log that these columns come from.
    """

    source: int
    target: int
    weight: int | None = None
    time: int | None = None
    clock: int | None = None
    snapshot: int | None = None
    direction: int | None = None
    wide: dict[str, int] = field(default_factory=dict)
    flow_log: str | None = None

    def single(self) -> dict[str, int]:
        roles = ("source", "target", "weight", "time", "clock", "snapshot", "direction")
        return {role: place for role in roles if (place := getattr(self, role)) is not None}

    def used(self) -> list[int]:
        return sorted({*self.single().values(), *self.wide.values()})


def find_roles(table: Table, options: ReadOptions, report: Report) -> Roles:
    finder = _Finder(table, options, report)
    roles = Roles(*finder.ends())
    ends = tuple(finder.keys[end] for end in (roles.source, roles.target))
    if ends == vocabulary.ZEEK_ENDS:
        roles.flow_log = "Zeek log"
    elif ends == vocabulary.VPC_ENDS:
        roles.flow_log = "AWS VPC flow log"

    roles.wide = {} if "weight" in finder.chosen else finder.wide()
    if not roles.wide:
        roles.weight = finder.find("weight", vocabulary.WEIGHTS)
        finder.find_times(roles)
    elif options.period or finder.chosen.keys() & {"time", "snapshot"}:
        raise report.error(
            "the weight_t columns are the snapshots here: drop --period, --time and --snapshot"
        )
    if options.min_weight is not None and roles.weight is None and not roles.wide:
        raise report.error(
            f"--min-weight needs a weight column: name one with --weight ({finder.listing})"
        )
    for position in finder.free("type"):
        marks = {value.lower() for value in table.examples(position)}
        if marks & {"directed", "undirected"}:
            roles.direction = position

    unused = sorted(set(range(table.width)) - set(roles.used()))
    if table.header is None and unused and not finder.chosen:
        report.notes.append(
            f"no header, so columns 1 and 2 are the source and target, and {table.title(unused[0])}"
            f"{' and later are' if unused[1:] else ' is'} not used; "
            "--weight, --time and --snapshot take column numbers"
        )
    return roles


class _Finder:
    def __init__(self, table: Table, options: ReadOptions, report: Report) -> None:
        self.table, self.options, self.report = table, options, report
        self.header = table.header or [""] * table.width
        self.keys = [vocabulary.key(name) for name in self.header]
        self.chosen: dict[str, int] = {}
        self.declined: set[str] = set()
        for role in ("source", "target", "weight", "time", "snapshot"):
            choice = getattr(options, role)
            if choice is None:
                continue
            if choice.lower() == "none" and role not in ("source", "target"):
                self.declined.add(role)
                continue
            position = self._resolve(role, choice)
            for other, taken in self.chosen.items():
                if taken == position:
                    raise report.error(f"--{other} and --{role} are both {table.title(position)}")
            self.chosen[role] = position
        self.taken = set(self.chosen.values())

    @property
    def listing(self) -> str:
        if self.table.header is None:
            return f"there is no header, and the columns are numbered 1 to {self.table.width}"
        more = ", ..." if self.table.width > 20 else ""
        return f"the columns are {', '.join(map(quoted, self.header[:20]))}{more}"

    def free(self, name: str) -> list[int]:
        return [p for p, key in enumerate(self.keys) if key == name and p not in self.taken]

    def ends(self) -> tuple[int, int]:
        ends = {role: self.chosen.get(role) for role in ("source", "target")}
        for role, usual in zip(ends, vocabulary.usual_ends(self.header), strict=True):
            if ends[role] is None:
                ends[role] = self._take(role, [p for p in usual if p not in self.taken])
        rest = [position for position in range(self.table.width) if position not in self.taken]
        missing = [role for role, position in ends.items() if position is None]
        told = self.options.header or self.chosen.keys() & ends.keys()
        if self.table.header is None or (told and len(rest) == len(missing)):
            ends.update(zip(missing, rest, strict=False))
        source, target = ends.values()
        if source is None or target is None:
            raise self.report.error(
                f"cannot tell which column is the {' and which the '.join(missing)}: "
                f"{self.listing}. Give {' and '.join(f'--{role}' for role in missing)}"
            )
        self.taken |= {source, target}
        return source, target

    def find(self, role: str, names: tuple[str, ...]) -> int | None:
        if role in self.chosen or role in self.declined:
            return self.chosen.get(role)
        return self._take(role, next(filter(None, map(self.free, names)), []))

    def wide(self) -> dict[str, int]:
        columns: dict[str, int] = {}
        for position, key in enumerate(self.keys):
            match = _WIDE.fullmatch(key)
            if match and columns.setdefault(str(int(match[1])), position) != position:
                raise self.report.error(f"{self.table.title(position)} appears twice")
        return columns

    def find_times(self, roles: Roles) -> None:
        period = self.options.period
        if period and "snapshot" in self.chosen:
            raise self.report.error("--snapshot and --period both divide the rows: give only one")
        if not period and ("snapshot" in self.chosen or "time" not in self.chosen):
            roles.snapshot = self.find("snapshot", vocabulary.SNAPSHOTS)
        if roles.snapshot is not None or "time" in self.declined:
            return
        roles.time = self.find("time", ("start",) * bool(roles.flow_log) + vocabulary.TIMES)
        if roles.time is None and (period or self.table.header is None):
            roles.time = self._take("time", self._holding_moments())
            if roles.time is not None:
                self.report.notes.append(
                    f"{self.table.title(roles.time)} was taken for the time; --time names another"
                )
        if roles.time is None and not period and "snapshot" not in self.declined:
            units = [p for name in vocabulary.CALENDAR_UNITS for p in self.free(name)]
            roles.snapshot = self._take("snapshot", units)
        if roles.time is not None:
            self._pair_date_with_clock(roles, roles.time)

    def _pair_date_with_clock(self, roles: Roles, time: int) -> None:
        def is_clock(position: int) -> bool:
            examples = self.table.examples(position)
            return bool(examples) and all(map(vocabulary.CLOCK.fullmatch, examples))

        if is_clock(time) and (dates := self.free("date") or self.free("day")):
            roles.time, roles.clock = dates[0], time
        elif self.table.header is None and time + 1 not in self.taken and is_clock(time + 1):
            roles.clock = time + 1

    def _holding_moments(self) -> list[int]:
        return [
            position
            for position in range(self.table.width)
            if position not in self.taken and vocabulary.are_moments(self.table.examples(position))
        ]

    def _take(self, role: str, candidates: list[int]) -> int | None:
        if len(candidates) > 1:
            both = " or ".join(f"{self.table.title(p)} (number {p + 1})" for p in candidates[:3])
            raise self.report.error(f"the {role} could be {both}: choose with --{role}")
        self.taken.update(candidates)
        return candidates[0] if candidates else None

    def _resolve(self, role: str, choice: str) -> int:
        matches = vocabulary.named(self.header, choice) if choice.strip() else []
        if len(matches) > 1:
            raise self.report.error(
                f"{len(matches)} columns are called {quoted(choice)}: give --{role} a number"
            )
        if matches:
            return matches[0]
        if re.fullmatch(r"[0-9]{1,9}", choice) and 1 <= int(choice) <= self.table.width:
            return int(choice) - 1
        raise self.report.error(f"no column {quoted(choice)} for --{role}: {self.listing}")
