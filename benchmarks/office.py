"""A made-up office's flow log, with an intruder in it. The manual and the tests use it.

    python benchmarks/office.py FOLDER

writes FOLDER/logs, with one file for each of 16 days, and FOLDER/hosts.csv for `node_labels`.
"""

import csv
import random
import sys
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

FIRST_DAY, DAYS = datetime(2025, 3, 1, tzinfo=UTC), 16
TEAMS = ("design", "legal", "payroll", "research", "support")
PORTS = {"files": 445, "web": 443, "db": 5432}
DESKS = {team: [f"{team}-pc{n}" for n in range(1, 15)] for team in TEAMS}
HOSTS = {"dns": ("10.20.0.2", "shared"), "mail": ("10.20.0.3", "shared")} | {
    host: (f"10.20.{subnet}.{number}", team)
    for subnet, team in enumerate(TEAMS, 1)
    for number, host in enumerate([*(f"{team}-{role}" for role in PORTS), *DESKS[team]], 10)
}


class Session(NamedTuple):
    """A few flows, which begin so many hours after the first day did."""

    hour: float
    source: str
    target: str
    port: int
    user: str
    size: float


INTRUSION = (
    Session(13 * 24 + 10.2, "design-pc3", "legal-pc8", 5985, "design3", 80e3),
    Session(13 * 24 + 14.7, "legal-pc8", "research-web", 22, "legal8", 3e6),
    Session(13 * 24 + 22.1, "research-web", "payroll-db", 5432, "research_app", 900e6),
)


def address(host: str) -> str:
    return HOSTS[host][0]


def routine(rng: random.Random, day: int) -> Iterator[Session]:
    """Desks use their team's servers and call colleagues. Support logs in to anyone's desk."""
    for team, desks in DESKS.items():
        for hour in range(0, 24, 4):
            ends = f"{team}-web", f"{team}-db"
            yield Session(24 * day + hour + rng.random(), *ends, 5432, f"{team}_app", 2e6)
        for place, desk in enumerate(desks):
            wanted = [("dns", 53, 1.0), ("mail", 993, 1.0)]
            wanted += [(f"{team}-{role}", PORTS[role], 0.9) for role in ("files", "web")]
            wanted += [(desks[place - step], 5060, 0.5) for step in (1, 3)]
            wanted += [(f"{rng.choice(TEAMS)}-web", 443, 0.03)]
            wanted += [(rng.choice(DESKS[rng.choice(TEAMS[:-1])]), 3389, 0.2 * (team == "support"))]
            for target, port, chance in wanted:
                if rng.random() < chance:
                    hour = 24 * day + rng.uniform(8, 17)
                    yield Session(hour, desk, target, port, desk.replace("-pc", ""), 100e3)


def write(folder: Path, extra: Sequence[Session] = INTRUSION, seed: int = 0) -> list[Path]:
    """Returns the logs, in order."""
    rng, logs = random.Random(seed), []
    (folder / "logs").mkdir(parents=True)
    for day in range(DAYS):
        sessions = [*routine(rng, day), *(each for each in extra if each.hour // 24 == day)]
        logs.append(folder / "logs" / f"flows-{FIRST_DAY + timedelta(day):%Y-%m-%d}.csv")
        rows = sorted(row for session in sessions for row in _flows(rng, session))
        _write(logs[-1], "time src_ip dst_ip src_port dst_port user bytes", rows)
    hosts = [(ip, host, team) for host, (ip, team) in HOSTS.items()]
    _write(folder / "hosts.csv", "node name team", hosts)
    return logs


def _flows(rng: random.Random, session: Session) -> Iterator[tuple[object, ...]]:
    ends, size = (address(session.source), address(session.target)), session.size
    for minutes in (0, 2, 5):
        time = FIRST_DAY + timedelta(hours=session.hour, minutes=minutes)
        ports = rng.randrange(32768, 61000), session.port
        yield f"{time:%FT%TZ}", *ends, *ports, session.user, round(size * rng.uniform(0.7, 1.3))


def _write(path: Path, header: str, rows: Sequence[Sequence[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header.split(), *rows])


if __name__ == "__main__":
    write(Path(sys.argv[1]))
