"""Do memory and time per snapshot stay flat? Feeds a real daemon, while nodes come and go.

python benchmarks/soak.py [--snapshots N] [--nodes N] [--window N] [--db URL]
"""

import argparse
import sys
import tempfile
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).parent.parent))

from dynacd_stream.core.keys import edge_ends
from dynacd_stream.model.generator import Recipe, SyntheticNetwork
from tests.networks import day
from tests.service.harness import Dynacd, drop, names_in, wait_for

LIFETIME, BATCH = 100, 25


def dumps(count, nodes):
    """Each node is replaced by a new one after LIFETIME snapshots, each at its own time."""
    network = SyntheticNetwork(Recipe(nodes, 4, 6, count - 1, anomaly_density=0.01, seed=0))
    for number, keys in enumerate(network.snapshots()):
        names = [f"n{node}-{(number + node) // LIFETIME}" for node in range(nodes)]
        edges = [(names[i], names[j]) for i, j in zip(*edge_ends(keys), strict=True)]
        yield f"{day(number)}.csv", edges


def feed(inbox, source, count, process):
    """The daemon's CPU seconds for these snapshots, and its memory after each batch."""
    before, memory = sum(process.cpu_times()[:2]), []
    for first in range(0, count, BATCH):
        for _ in range(min(BATCH, count - first)):
            drop(inbox, *next(source))
        wait_for(lambda: not names_in(inbox), "an empty inbox", 600)
        memory.append(process.memory_info().rss / 2**20)
    return sum(process.cpu_times()[:2]) - before, memory


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--snapshots", type=int, default=2000)
    parser.add_argument("--nodes", type=int, default=1000)
    parser.add_argument("--window", type=int, default=50)
    parser.add_argument("--db", help="an empty store; by default, a temporary SQLite file")
    arguments = parser.parse_args()
    quarter, filling = arguments.snapshots // 4, 2 * arguments.window
    source = dumps(filling + 4 * quarter, arguments.nodes)
    with tempfile.TemporaryDirectory(prefix="dynacd-soak-") as folder:
        inbox, url = Path(folder, "inbox"), arguments.db or f"{folder}/store.db"
        daemon = Dynacd("--db", url, "run", "--inbox", inbox, "-k", 4, "--window", arguments.window)
        try:
            process = psutil.Process(daemon.process.pid)
            feed(inbox, source, filling, process)
            print(f"After {filling} snapshots that fill the window:")
            print("quarter  CPU ms/snapshot  mean MiB  most MiB  open files  threads")
            for number in range(1, 5):
                seconds, memory = feed(inbox, source, quarter, process)
                print(
                    f"{number:7}  {1000 * seconds / quarter:15.1f}  "
                    f"{sum(memory) / len(memory):8.1f}  {max(memory):8.1f}  "
                    f"{process.num_fds():10}  {process.num_threads():7}",
                    flush=True,
                )
        finally:
            daemon.stop()
        applied = len(daemon.logged("snapshot_applied"))
        print(f"{applied:,} snapshots applied, {len(daemon.stdout):,} alerts")
        sys.exit(applied != filling + 4 * quarter)


if __name__ == "__main__":
    main()
