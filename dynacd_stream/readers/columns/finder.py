"""Hands out a table's columns: first those that the user names, then others by their names."""

import re
from collections.abc import Sequence

from dynacd_stream.readers import limits, vocabulary
from dynacd_stream.readers.reading import Report, quoted
from dynacd_stream.readers.table import Table
from dynacd_stream.settings import ReadOptions

_IN_PARTS = ("time", "snapshot")


class Finder:
    """Keeps account of the columns that are taken.

    Attributes:
        chosen: The columns that the user gave for each role. Only a time may have several.
        declined: The roles that the user turned off.
    """

    def __init__(self, table: Table, options: ReadOptions, report: Report) -> None:
        self.table, self.options, self.report = table, options, report
        self.header = table.header or [""] * table.width
        self.keys = [vocabulary.key(name) for name in self.header]
        self.chosen: dict[str, list[int]] = {}
        self.declined: set[str] = set()
        self.taken: set[int] = set()

    def choose(self, role: str, choice: str | None) -> None:
        """Take the user's word for a role."""
        if choice is None:
            return
        if choice.lower() == "none" and role not in ("source", "target"):
            self.declined.add(role)
            return
        is_list = role in _IN_PARTS and choice.strip() not in self.header
        positions = [self._resolve(role, c) for c in (choice.split(",") if is_list else [choice])]
        self._refuse_if_chosen(role, positions)
        self.chosen[role] = positions
        self.taken.update(positions)

    def choose_context(self, choice: str | None) -> dict[str, int | None]:
        """Each context column's position, by the name that its values are kept under."""
        if choice is None or choice.lower() == "none":
            return {}
        names = [choice] if choice.strip() in self.header else choice.split(",")
        if len(names) > limits.CONTEXT_COLUMNS:
            raise self.report.error(f"--context takes at most {limits.CONTEXT_COLUMNS} columns")
        found: dict[str, int | None] = {}
        for name in dict.fromkeys(map(str.strip, names)):
            # JSON leaves out what is unset, so a good file may lack the key.
            if "JSON" in self.table.format and not vocabulary.named(self.header, name):
                self.report.notes.append(f"no {quoted(name)} for --context: {self.listing}")
                found[name] = None
                continue
            position = self._resolve("context", name)
            self._refuse_if_chosen("context", [position])
            self.taken.add(position)
            is_number = name.isdecimal() and name not in self.header
            found[(self.header[position] or f"column {name}") if is_number else name] = position
        return found

    def _refuse_if_chosen(self, role: str, positions: list[int]) -> None:
        for other, taken in self.chosen.items():
            for position in set(taken) & set(positions):
                title = self.table.title(position)
                raise self.report.error(f"--{other} and --{role} are both {title}")

    @property
    def listing(self) -> str:
        if self.table.header is None:
            return f"there is no header, and the columns are numbered 1 to {self.table.width}"
        more = ", ..." if self.table.width > 20 else ""
        return f"the columns are {', '.join(map(quoted, self.header[:20]))}{more}"

    def rest(self) -> list[int]:
        return [position for position in range(self.table.width) if position not in self.taken]

    def free(self, name: str) -> list[int]:
        return [p for p, key in enumerate(self.keys) if key == name and p not in self.taken]

    def find(self, role: str, names: Sequence[str]) -> list[int]:
        """The user's choice, or else the column with the first of these names that there is."""
        if role in self.chosen or role in self.declined:
            return self.chosen.get(role, [])
        return self.take(role, next(filter(None, map(self.free, names)), []))

    def take(self, role: str, candidates: list[int]) -> list[int]:
        """The only candidate, if there is any."""
        if len(candidates) > 1:
            both = " or ".join(f"{self.table.title(p)} (number {p + 1})" for p in candidates[:3])
            raise self.report.error(f"the {role} could be {both}: choose with --{role}")
        self.taken.update(candidates)
        return candidates

    def _resolve(self, role: str, choice: str) -> int:
        matches = vocabulary.named(self.header, choice) if choice.strip() else []
        if len(matches) > 1:
            raise self.report.error(
                f"{len(matches)} columns are called {quoted(choice)}: give --{role} a number"
            )
        if matches:
            return matches[0]
        if re.fullmatch(r" *[0-9]{1,9}", choice) and 1 <= int(choice) <= self.table.width:
            return int(choice) - 1
        raise self.report.error(f"no column {quoted(choice)} for --{role}: {self.listing}")
