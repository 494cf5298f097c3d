"""The benchmarks' network, and ways to run and time things."""

import json
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

from dynacd_stream.model.generator import Recipe, SyntheticNetwork

K = 16
DYNACD = str(Path(sys.executable).with_name("dynacd"))


def snapshots(n_nodes, count):
    """Five edges a node in each snapshot, a third of them new, and heavy-tailed degrees."""
    recipe = Recipe(n_nodes, K, 5, count - 1, 0.001, beta=0.32, mixing=0.01, degree_tail=2.0)
    return SyntheticNetwork(recipe).snapshots()


def median_seconds(work, repeats):
    """After one run to warm up."""
    work()
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds)


def in_own_process(function, *arguments, threads=2):
    """A fresh process has its own thread count and its own peak memory."""
    call = f"{function.__name__}(*json.loads(sys.argv[1]))"
    program = f"import json, sys; from {function.__module__} import *; print(json.dumps({call}))"
    environment = os.environ | {"NUMBA_NUM_THREADS": str(threads)}
    command = [sys.executable, "-c", program, json.dumps(arguments)]
    return json.loads(subprocess.check_output(command, env=environment))


def peak_gigabytes(pid="self"):
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e9
