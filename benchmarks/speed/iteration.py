"""The cost of one EM iteration."""

import json
import subprocess
import tempfile
import time
from pathlib import Path

import numba
import numpy as np

from benchmarks.speed.common import K, in_own_process, median_seconds, peak_gigabytes, snapshots
from dynacd_stream import DynACD
from dynacd_stream.core.keys import (
    edge_ends,
    pack_edge,
)
from dynacd_stream.engine.engine import Engine
from dynacd_stream.engine.state import State
from dynacd_stream.model import dense
from dynacd_stream.model.em import Method, run_em
from dynacd_stream.model.history import count_history
from dynacd_stream.model.starts import fit_cold
from dynacd_stream.settings import Tuning
from tests.model.helpers import random_theta


@numba.njit(fastmath=True)
def bare_sweep(source, target, times, u, v, b, shares):
    for e in range(len(source)):
        i, j, t = source[e], target[e], times[e]
        rate = 0.0
        for k in range(u.shape[1]):
            rate += u[i, k] * b[t, k] * v[j, k]
        for k in range(u.shape[1]):
            shares[i, k] += u[i, k] * b[t, k] * v[j, k] / rate


def seconds_an_iteration(history, parameters, repeats):
    clock = []
    method = Method(repeats + 2, 0, on_iteration=lambda: clock.append(time.perf_counter()))
    run_em(history, parameters, method)
    return float(np.median(np.diff(clock)[1:]))


def measure(n_nodes, with_bare_sweep):
    history = count_history(snapshots(n_nodes, 30), n_nodes, directed=True)
    parameters = fit_cold(history, K, Method(max_iter=4)).parameters
    found = {"appearances": len(history.start)}
    found["iteration"] = seconds_an_iteration(history, parameters, 9)
    found["gigabytes"] = peak_gigabytes()
    if with_bare_sweep:
        ends = edge_ends(pack_edge(history.pairs[history.owners()], history.backward))
        arrays = *ends, history.start, *parameters[:3], np.zeros_like(parameters.u)
        found["bare"] = median_seconds(lambda: bare_sweep(*arrays), 9)
    return found


def alerts_of(n_nodes):
    engine, state, raised = Engine(Tuning(n_communities=K)), State.empty(True), []
    for edges in snapshots(n_nodes, 8):
        step = engine.advance(state, edges)
        state = step.state
        raised += np.c_[step.pairs, step.scores.misfit][step.raised].tolist()
    return raised


def spread(seconds):
    return f"{np.median(seconds):.3f} s ({min(seconds):.3f} to {max(seconds):.3f})"


def against_a_bare_sweep(_):
    # In turns, as a virtual machine's speed drifts.
    runs = [in_own_process(measure, 100_000, True, threads=n) for n in (1, 2) * 5]
    bare, times = [run["bare"] for run in runs], [run["iteration"] for run in runs]
    one, two = times[::2], times[1::2]
    yield "Appearances, on 100,000 nodes", f"{runs[0]['appearances']:,}"
    yield "Bare sweep, one thread", spread(bare)
    for name, seconds in [("one thread", one), ("two threads", two)]:
        ratio = np.median(seconds) / np.median(bare)
        yield f"Full iteration, {name}", f"{spread(seconds)}, {ratio:.2f}× the bare sweep"
    yield "Two threads against one", f"{np.median(one) / np.median(two):.2f}×"
    first, second = (in_own_process(alerts_of, 20_000, threads=n) for n in (1, 2))
    yield "The same alerts and scores, on 20,000 nodes", f"{first == second}, of {len(first):,}"


def ten_times_the_size(_):
    sizes = [100_000, 100_000, 1_000_000, 100_000]
    runs = [in_own_process(measure, size, False) for size in sizes]
    large, small = runs.pop(2), [run["iteration"] for run in runs]
    yield "Appearances, on a million nodes", f"{large['appearances']:,}"
    ratio = large["iteration"] / np.median(small)
    yield "Full iteration", f"{large['iteration']:.2f} s, {ratio:.1f}× {spread(small)}"
    yield "Peak memory, counting and a cold start included", f"{large['gigabytes']:.1f} GB"


def against_dense_code(arguments):
    dumps = arguments.data / "streams" / "uci-messages" / "dumps"
    if not dumps.is_dir():
        yield "Skipped", f"there is no {dumps}; see --data"
        return
    scorer = DynACD(K, max_iter=20).fit(sorted(dumps.iterdir())).network_.scorer
    history, size = scorer.history, scorer.history.n_nodes
    sparse = seconds_an_iteration(history, scorer.parameters, 500)
    yield "An iteration on uci-messages", f"{sparse * 1e3:.2f} ms"

    adjacency = np.zeros((history.n_snapshots, size, size), bool)
    for t in range(history.n_snapshots):
        adjacency[t][edge_ends(history.edges_at(t))] = True
    theta = random_theta(size, K, history.n_snapshots)
    others = {"The dense reference": median_seconds(lambda: dense.iterate(adjacency, theta), 1)}
    if arguments.probinet:
        with tempfile.TemporaryDirectory() as folder:
            np.save(Path(folder, "adjacency.npy"), adjacency)
            script = Path(__file__).with_name("time_probinet.py").resolve()
            command = [arguments.probinet, "-P", script, "adjacency.npy", str(K)]
            others |= json.loads(subprocess.check_output(command, cwd=folder).splitlines()[-1])
    for name, seconds in others.items():
        yield name, f"{seconds:.3g} s, {seconds / sparse:,.0f}× as long"
