"""What the monitor finds: python benchmarks/detection.py [--data FOLDER] [PART...]"""

import csv
from dataclasses import replace
from itertools import pairwise

import numpy as np
from paper import print_table, ranking, rankings, run_parts, truth_of
from scipy import sparse

from dynacd_stream import DynACD
from dynacd_stream.arrivals.in_memory import graphs_of
from dynacd_stream.core.arrays import NO_KEYS, among
from dynacd_stream.core.keys import (
    linked_pairs,
    pair_ends,
    pair_keys,
    pair_of,
)
from dynacd_stream.engine.engine import Engine
from dynacd_stream.engine.fitting import Fitter
from dynacd_stream.engine.state import State
from dynacd_stream.estimator.series import SnapshotSeries
from dynacd_stream.evaluation import replay
from dynacd_stream.evaluation.planting import PlantedLink, Planting, plant
from dynacd_stream.model.em import Method, run_em
from dynacd_stream.model.parameters import Fixed
from dynacd_stream.model.spectrum import SummedGraph
from dynacd_stream.model.starts import spectral_start
from dynacd_stream.settings import ReadOptions, Tuning

STEPS = [*range(20, 60, 2), *range(60, 201, 10)]
BATCH = {"synthetic/rho-*[0-9].csv": 10, "transfermarkt/injected-*.dat": 8}


def shipped_planting(folder):
    """A stream as it comes, with the links that its planted.csv lists."""
    series = SnapshotSeries.of(graphs_of((folder / "dumps").iterdir(), ReadOptions()))
    ids = replay.arrival_ids(series.edges, len(series.names))
    id_of = dict(zip(series.names, ids, strict=True))
    with (folder / "planted.csv").open() as rows:
        links = [
            PlantedLink(
                int(pair_keys(id_of[row["source"]], id_of[row["target"]])),
                row["kind"],
                series.labels.index(row["first_seen"]),
            )
            for row in csv.DictReader(rows)
        ]
    weighed = replay.numbered_by_arrival(series.edges, series.weights, len(ids), series.directed)
    snapshots = [each.edges for each in weighed]
    return Planting(snapshots, links, min(link.start for link in links)), series.directed


def planted_pairs(planting):
    return np.sort([link.pair for link in planting.links])


def replanted(shipped, directed, seed):
    clean = [edges[~among(pair_of(edges), planted_pairs(shipped))] for edges in shipped.snapshots]
    return plant(clean, directed, seed)


def new_pairs(planting):
    """The pairs that first link after planting has begun, between nodes already known."""
    seen, found = NO_KEYS, []
    for t, edges in enumerate(planting.snapshots):
        if t >= planting.start:
            new = np.setdiff1d(pair_of(edges), seen)
            found.append(new[np.isin(pair_ends(new), pair_ends(seen)).all(axis=0)])
        seen = np.union1d(seen, pair_of(edges))
    return np.concatenate(found)


def baselines(planting, pairs):
    """Odd is a low degree product, or a low resource-allocation index.

    Both see the graph of the whole stream, which serves them better than its past alone.
    """
    ends = pair_ends(linked_pairs(np.concatenate(planting.snapshots)))
    graph = sparse.csr_array((np.ones(len(ends[0])), ends), shape=[np.max(ends) + 1] * 2)
    graph += graph.T
    degrees, (low, high) = graph.sum(axis=0), pair_ends(pairs)
    return -degrees[low] * degrees[high], -(graph[low] * graph[high]) @ (1 / np.maximum(degrees, 1))


def stream_figures(planting, directed):
    """A pair is ranked by its stored misfit, which dates from the last snapshot to touch it."""
    misfit, raised, tuning = {}, [], Tuning()
    for step in replay.replay(planting.snapshots, Engine(tuning), directed):
        misfit.update(zip(step.pairs.tolist(), step.scores.misfit.tolist(), strict=True))
        raised.append(step.pairs[step.raised])
    pairs = new_pairs(planting)
    scores = np.array([misfit[pair] for pair in pairs.tolist()])
    planted = among(pairs, planted_pairs(planting))
    aucs = [ranking(each, planted)[0] for each in (scores, *baselines(planting, pairs))]
    _, once, lasting, alerts, noise = replay.judge(planting, raised, tuning.threshold)
    return [*aucs, noise, alerts, once, lasting]


def streams(arguments):
    def rows():
        for folder in sorted((arguments.data / "streams").iterdir()):
            shipped, directed = shipped_planting(folder)
            fresh = [replanted(shipped, directed, seed) for seed in range(arguments.samples)]
            for name, plantings in {"shipped": [shipped], "fresh": fresh}.items():
                figures = np.mean([stream_figures(each, directed) for each in plantings], axis=0)
                yield folder.name, name, *figures[:4], f"{figures[4]:.0f}", *figures[5:]

    header = ["AUC", "Degree AUC", "Neighbours AUC", "Noise", "Alerts", "Once", "Lasting"]
    print_table("Streams", ["Stream", "Planting", *header], rows())


def batch(arguments):
    print_table(
        "Whole files, from cold",
        ["File", "K", "Q AUC", "Q recall", "misfit AUC", "misfit recall"],
        (
            (file.name, k, *rankings(DynACD(k).fit(file), truth_of(file)))
            for pattern, k in BATCH.items()
            for file in sorted(arguments.data.glob(pattern))
        ),
    )


def warm_figures(planting, directed):
    """After the warm-up, each snapshot's fit against a cold fit to the same history."""
    stages, states, spent, tuning = [], [], [0], Tuning()
    engine, state = Engine(tuning, stages.append), State.empty(directed)
    for edges in planting.snapshots:
        state = engine.checked(engine.advance(state, edges).state)
        states.append(state)
        # "fit" is announced once for each snapshot, and then once for each iteration.
        spent.append(stages.count("fit") - len(states))
    states, spent = states[tuning.warmup :], spent[tuning.warmup :]
    k = states[-1].model.parameters.n_communities
    fitter = Fitter(Tuning(n_communities=k))
    colds = [fitter.cold(state, choose_k=True).progress for state in states]
    warms = [state.progress for state in states]
    gaps = [w.log_likelihood / c.log_likelihood - 1 for w, c in zip(warms, colds, strict=True)]
    cold = np.mean([each.iterations for each in colds])
    warm = np.mean([each.iterations for each in warms if each.start == "warm"])
    with_checks = np.mean([after - before for before, after in pairwise(spent)])
    iterations = [f"{cold:.0f}", *(f"{n:.0f} ({n / cold:.0%})" for n in (warm, with_checks))]
    recoveries = sum(each.start == "recovered" for each in warms)
    return k, f"{gaps[-1]:.2%}", f"{max(gaps):.2%}", *iterations, recoveries


def momentum(arguments):
    def rows():
        for folder in sorted((arguments.data / "networks").iterdir()):
            history = SnapshotSeries.of(
                graphs_of((folder / "dumps").iterdir(), ReadOptions())
            ).history()
            random = np.random.default_rng(0)
            spectrum = SummedGraph(history).spectrum(16, random)
            start = spectral_start(history, spectrum, random, full=False, shake=False)
            method = Method(200, 0, fixed=Fixed(0.0))
            plain, quick = run_em(history, start, method), replace(method, momentum=True)
            reached = [run_em(history, start, replace(quick, max_iter=n)).trace[-1] for n in STEPS]
            needed = np.searchsorted(reached, [plain.trace[80], plain.trace[200]])
            yield folder.name, *(STEPS[at] if at < len(STEPS) else "more" for at in needed)

    header = ["Network", "To match 80 plain iterations", "To match 200"]
    print_table("Iterations with momentum", header, rows())


def warm(arguments):
    gaps, iterations = ["Last gap", "Worst gap"], ["Cold", "Warm", "Warm and checks"]
    print_table(
        "Warm against cold: the gap in log-likelihood, and iterations for each snapshot",
        ["Stream", "K", *gaps, *iterations, "Recoveries"],
        (
            (folder.name, *warm_figures(*shipped_planting(folder)))
            for folder in sorted((arguments.data / "streams").iterdir())
        ),
    )


if __name__ == "__main__":
    run_parts(__doc__, samples=3, generated=[], real=[streams, batch, warm, momentum])
