"""How long a file takes to become snapshots: python benchmarks/reading.py [--rows N] [CASE...]"""

import argparse
import gzip
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from dynacd_stream.readers import read
from dynacd_stream.settings import ReadOptions

CASES = ("numbers", "names", "quoted", "gzip", "unix-log", "iso-log", "parquet", "jsonl", "small")
REPEATS = 3
NODES = 100_000
START, SPAN = 1_704_067_200, 30 * 86_400


def write(case, rows, path):
    """Write random edges, the slowest order to read, and return the options that they need."""
    random = np.random.default_rng(0)
    rows = 1000 if case == "small" else rows
    frame = pl.DataFrame({end: random.integers(0, NODES, rows) for end in ("source", "target")})
    if case != "numbers":
        frame = frame.select(pl.format("host-{}.example.org", c).alias(c) for c in frame.columns)
    if case.endswith("log"):
        frame = frame.with_columns(time=random.integers(START, START + SPAN, rows))
    if case == "iso-log":
        frame = frame.with_columns(pl.from_epoch("time").dt.to_string("%Y-%m-%dT%H:%M:%SZ"))
    if case == "parquet":
        frame.write_parquet(path)
    elif case == "jsonl":
        frame.write_ndjson(path)
    else:
        frame.write_csv(path, quote_style="always" if case == "quoted" else "necessary")
    if case == "gzip":
        path.write_bytes(gzip.compress(path.read_bytes(), compresslevel=1))
    return ReadOptions(period="1d" if case.endswith("log") else None)


def measure(path, options):
    wall, cpu = time.perf_counter(), time.process_time()
    snapshots = read(path, options).snapshots
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    return wall, cpu, sum(len(snapshot.source) for snapshot in snapshots)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"unknown case: {', '.join(unknown)}")
    print(f"{'case':10}{'edges':>12}{'MB':>7}{'wall s':>9}{'CPU s':>9}   (best of {REPEATS})")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "dump")
        for case in arguments.cases or CASES:
            options = write(case, arguments.rows, path)
            wall, cpu, edges = min(measure(path, options) for _ in range(REPEATS))
            size = path.stat().st_size / 1e6
            print(f"{case:10}{edges:12,}{size:7.0f}{wall:9.3f}{cpu:9.3f}", flush=True)


if __name__ == "__main__":
    main()
