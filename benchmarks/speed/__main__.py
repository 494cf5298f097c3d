"""Speed and scale: python -m benchmarks.speed [--data FOLDER] [--probinet PYTHON] [PART...]

Each part prints a table. Run it on an idle machine; all parts take about half an hour and 12 GB
of disk. --probinet names the Python of an environment with probinet, which pins its own NumPy.
"""

import argparse
import os
from pathlib import Path

from benchmarks.speed import daemon, iteration, processes, scale

PARTS = {
    "scale": scale.on_sqlite,
    "scale-postgres": scale.on_postgres,
    "iteration": iteration.against_a_bare_sweep,
    "dense": iteration.against_dense_code,
    "million": iteration.ten_times_the_size,
    "sqlite": daemon.on_sqlite,
    "postgres": daemon.on_postgres,
    "history": daemon.ten_times_the_history,
    "commands": processes.whole_commands,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--data", type=Path, default=os.environ.get("DYNACD_DATA", "../shared/data"))
parser.add_argument("--probinet", metavar="PYTHON")
parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
arguments = parser.parse_args()
if unknown := set(arguments.parts) - set(PARTS):
    parser.error(f"unknown part: {', '.join(unknown)}")
for name in arguments.parts or PARTS:
    print(f"\n## {name}\n\n| What | Measured |\n|---|---|", flush=True)
    for what, measured in PARTS[name](arguments):
        print(f"| {what} | {measured} |", flush=True)
