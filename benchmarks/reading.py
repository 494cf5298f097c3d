"""How long a file takes to become snapshots: python benchmarks/reading.py [--rows N] [CASE...]"""

import argparse
import gzip
import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import polars as pl

from dynacd_stream.core.reduced import count_rows
from dynacd_stream.readers import read
from dynacd_stream.settings import ReadOptions

CASES = (
    "numbers",
    "names",
    "quoted",
    "gzip",
    "unix-log",
    "iso-log",
    "parquet",
    "jsonl",
    "zeek",
    "small",
    "repeats",
)
REPEATS = 3
NODES = 100_000
START, SPAN = 1_704_067_200, 30 * 86_400


def write(case, rows, path):
    """Write random edges, the slowest order to read, and return the options that they need."""
    if case == "repeats":
        return write_repeats(10 * rows, path)
    random = np.random.default_rng(0)
    rows = 1000 if case == "small" else rows
    frame = pl.DataFrame({end: random.integers(0, NODES, rows) for end in ("source", "target")})
    if case != "numbers":
        frame = frame.select(pl.format("host-{}.example.org", c).alias(c) for c in frame.columns)
    if case.endswith("log") or case == "zeek":
        frame = frame.with_columns(time=random.integers(START, START + SPAN, rows))
    if case == "iso-log":
        frame = frame.with_columns(pl.from_epoch("time").dt.to_string("%Y-%m-%dT%H:%M:%SZ"))
    if case == "parquet":
        frame.write_parquet(path)
    elif case == "jsonl":
        frame.write_ndjson(path)
    elif case == "zeek":
        with path.open("wb") as file:
            file.write(b"#separator \\x09\n#fields\tts\tuid\tid.orig_h\tid.resp_h\tproto\n")
            stamp, uid = pl.format("{}.123456", "time"), pl.lit("CHhAvVGS1DHFjwGM9")
            frame = frame.select(stamp, uid.alias("uid"), "source", "target", proto=pl.lit("tcp"))
            frame.write_csv(file, separator="\t", include_header=False)
    else:
        frame.write_csv(path, quote_style="always" if case == "quoted" else "necessary")
    if case == "gzip":
        path.write_bytes(gzip.compress(path.read_bytes(), compresslevel=1))
    return ReadOptions(period="1d" if "time" in frame.columns else None)


def write_repeats(rows, path):
    """A gzipped day of flows, in which a few edges come again and again."""
    random, size = np.random.default_rng(0), rows // 100
    edges = random.integers(0, 10_000, (NODES, 2))
    with gzip.open(path, "wb", compresslevel=1) as file:
        for number in range(100):
            source, target = edges[random.integers(0, NODES, size)].T
            seconds = START + (number * size + np.arange(size)) * 86_400 // rows
            columns = {"weight": random.integers(1, 1500, size), "time": seconds}
            frame = pl.DataFrame({"source": source, "target": target} | columns)
            file.write(frame.write_csv(include_header=not number).encode())
    return ReadOptions(period="1d", max_rows=rows + 1)


def measure(path, options):
    wall, cpu = time.perf_counter(), time.process_time()
    snapshots = read(path, options).snapshots
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    return wall, cpu, sum(map(count_rows, snapshots))


def best_and_peak(path, options):
    """To be run in a new process. The peak is its resident memory in MB, on Linux."""
    best = min(measure(path, options) for _ in range(REPEATS))
    return *best, int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e3


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"unknown case: {', '.join(unknown)}")
    print(f"{'case':10}{'rows':>12}{'MB':>7}{'wall s':>9}{'CPU s':>9}{'peak MB':>9}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "dump")
        for case in arguments.cases or CASES:
            options = write(case, arguments.rows, path)
            with ProcessPoolExecutor(1, get_context("spawn")) as process:
                wall, cpu, rows, peak = process.submit(best_and_peak, path, options).result()
            size = path.stat().st_size / 1e6
            print(f"{case:10}{rows:12,}{size:7.0f}{wall:9.3f}{cpu:9.3f}{peak:9.0f}", flush=True)


if __name__ == "__main__":
    main()
