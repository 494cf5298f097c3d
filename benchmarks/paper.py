"""Reproduce Safdari and De Bacco (2024): python benchmarks/paper.py [--data FOLDER] [PART...]"""

import argparse
import csv
import os
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import expit, logit
from sklearn.neighbors import LocalOutlierFactor
from sklearn.preprocessing import scale

from dynacd_stream import DynACD
from dynacd_stream.arrivals.in_memory import graphs_of
from dynacd_stream.core.arrays import among
from dynacd_stream.core.keys import (
    edge_ends,
    edge_keys,
    pack_edge,
    pair_ends,
    pair_keys,
    pair_of,
)
from dynacd_stream.estimator.series import SnapshotSeries
from dynacd_stream.model.generator import Recipe, SyntheticNetwork
from dynacd_stream.model.prediction import forecast
from dynacd_stream.model.selection import auc
from dynacd_stream.readers import read
from dynacd_stream.settings import ReadOptions

DATA = Path(os.environ.get("DYNACD_DATA", Path(__file__).parents[2] / "shared" / "data"))
K, ACD_ITERATIONS = 8, 100
MODES = {"paper=True": True, "defaults": False}
# The paper's table of estimated latent variables: π, φ, ℓ and β for each ρ_a.
PUBLISHED_RATES = {
    0.1: ("0.243 ± 0.022", "0.209 ± 0.008", "0.215 ± 0.009", "0.199 ± 0.002"),
    0.4: ("0.236 ± 0.012", "0.209 ± 0.004", "0.207 ± 0.006", "0.198 ± 0.003"),
    0.6: ("0.229 ± 0.007", "0.210 ± 0.005", "0.204 ± 0.008", "0.196 ± 0.004"),
    0.9: ("0.225 ± 0.009", "0.211 ± 0.003", "0.197 ± 0.005", "0.190 ± 0.004"),
}


def print_table(title, header, rows):
    print(f"\n## {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        cells = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def spread(samples):
    return [f"{np.mean(each):.3f} ± {np.std(each):.3f}" for each in np.transpose(samples)]


def draws(density, samples):
    return [SyntheticNetwork(Recipe(anomaly_density=density, seed=seed)) for seed in range(samples)]


def fit_generated(network, n_snapshots, **settings):
    edges = list(network.snapshots())[:n_snapshots]
    series = SnapshotSeries(
        range(network.recipe.n_nodes), list(map(str, range(len(edges)))), edges, True
    )
    return DynACD(K, **settings).fit(series)


def fit_flat(model, **settings):
    """The same model on one snapshot, which holds every edge that was ever seen."""
    history = model.network_.scorer.history
    edges = np.unique(np.concatenate([history.edges_at(t) for t in range(history.n_snapshots)]))
    return DynACD(K, **settings).fit(SnapshotSeries(model.nodes_, ["all"], [edges], True))


def q_of(model):
    scorer = model.network_.scorer
    return scorer.score(scorer.history.pairs).q


def static_q(model):
    """Q of each pair ever linked, by ACD on the sum of the snapshots.

    ACD is DynACD's snapshot 0 alone, with counts for edges: A_ij is Poisson, at the rate λ_ij for
    a regular pair and π for an anomalous one. So EM is S19 to S23, with w folded into u.
    """
    history, start = model.network_.scorer.history, fit_flat(model, mu=0)
    counts = np.zeros((history.n_nodes, history.n_nodes))
    for t in range(history.n_snapshots):
        counts[edge_ends(history.edges_at(t))] += 1
    u, v, mu, pi = start.u_ * start.w_[0], start.v_, 0.01, 0.5
    u *= counts.sum() / (u @ v.T).sum()
    for _ in range(ACD_ITERATIONS):
        rate = u @ v.T + 1e-12
        evidence = counts * np.log(pi / rate) + rate - pi
        q = expit(logit(mu) + evidence + evidence.T)
        regular = 1 - q
        np.fill_diagonal(q, 0)
        np.fill_diagonal(regular, 0)
        u = u * (regular * counts / rate @ v) / (regular @ v + 1e-12)
        v = v * ((regular * counts / (u @ v.T + 1e-12)).T @ u) / (regular @ u + 1e-12)
        mu, pi = q.sum() / (q.size - len(q)), (q * counts).sum() / q.sum()
    return q[pair_ends(history.pairs)]


def outlier_factors(model):
    """LOF of each pair ever linked. The paper does not list its features, so these are ours."""
    history = model.network_.scorer.history
    low, high = pair_ends(history.pairs)
    linked = np.zeros((history.n_nodes, history.n_nodes))
    linked[low, high] = linked[high, low] = 1
    degrees, shared = np.sort(linked.sum(axis=1)[[low, high]], axis=0), (linked @ linked)[low, high]
    features = [*np.log(degrees), np.log1p(shared), history.seen().first, *history.counts.T]
    return -LocalOutlierFactor().fit(scale(np.column_stack(features))).negative_outlier_factor_


def recovery(arguments):
    def rows():
        for density, published in PUBLISHED_RATES.items():
            yield f"{density}", "published", *published
            for mode, paper in MODES.items():
                networks = draws(density, arguments.samples)
                fits = [fit_generated(network, 21, paper=paper) for network in networks]
                yield f"{density}", mode, *spread([(f.pi_, f.phi_, f.ell_, f.beta_) for f in fits])

    print_table("Parameter recovery", ["ρ_a", "Fit", "π", "φ", "ℓ", "β"], rows())


def detection(arguments):
    def q_aucs(network, steps):
        fits = [fit_generated(network, steps + 1, paper=paper) for paper in MODES.values()]
        planted = among(fits[0].network_.scorer.history.pairs, network.anomalous)
        scores = [*map(q_of, fits), static_q(fits[0]), q_of(fit_flat(fits[0]))]
        return [ranking(each, planted)[0] for each in scores]

    def rows():
        for density in (0.1, 0.5, 0.9):
            networks = draws(density, arguments.samples)
            aucs = np.array([[q_aucs(network, t) for t in lengths] for network in networks])
            for column, mode in enumerate([*MODES, "ACD", "flat"]):
                yield f"{density}", mode, *spread(aucs[:, :, column])

    lengths = (1, 5, 10, 20)
    print_table("AUC of Q against T", ["ρ_a", "Fit", *(f"T = {t}" for t in lengths)], rows())


def cosine_similarity(model, communities):
    """The mean over nodes and over u and v, under the best matching of the communities."""
    (u, v, b), truth = model.network_.scorer.parameters[:3], np.eye(K)[communities]
    sides = [u * v.sum(axis=0) * b.sum(axis=0), v * u.sum(axis=0) * b.sum(axis=0)]
    unit = sum(m / np.maximum(np.linalg.norm(m, axis=1, keepdims=True), 1e-300) for m in sides) / 2
    agreement = truth.T @ unit
    return agreement[linear_sum_assignment(agreement, maximize=True)].sum() / len(truth)


def prediction_auc(model, next_edges):
    scorer = model.network_.scorer
    source, target = np.nonzero(~np.eye(len(model.nodes_), dtype=bool))
    pairs = pair_keys(source, target)
    chances = forecast(scorer.history, scorer.parameters, scorer.score(pairs).q, source, target)
    present = among(pack_edge(pairs, source > target), next_edges)
    return auc(chances[present], chances[~present])


def communities(arguments):
    def figures(network):
        fits = [fit_generated(network, 20, paper=True, mu=mu) for mu in (None, 0)]
        *_, last = network.snapshots()
        similarities = [cosine_similarity(fit, network.communities) for fit in fits]
        return similarities + [prediction_auc(fit, last) for fit in fits]

    print_table(
        "Communities and link prediction, against DynCD",
        ["ρ_a", "Cosine, DynACD", "Cosine, DynCD", "Link AUC, DynACD", "Link AUC, DynCD"],
        (
            (f"{density}", *spread(list(map(figures, draws(density, arguments.samples)))))
            for density in (0.1, 0.5, 0.9)
        ),
    )


def ranking(scores, is_anomalous):
    """The paper's two figures: AUC, and recall among the top n when n are anomalous.

    Ties earn their expected share.
    """
    wanted = int(is_anomalous.sum())
    lowest = np.sort(scores)[-wanted]
    above, tied = scores > lowest, scores == lowest
    found = is_anomalous[above].sum() + (wanted - above.sum()) * is_anomalous[tied].mean()
    return auc(scores[is_anomalous], scores[~is_anomalous]), float(found / wanted)


def rankings(model, truth):
    """AUC and recall of Q, then of misfit, over the pairs that were ever linked."""
    rows = model.pairs()
    planted = np.array([frozenset((row["source"], row["target"])) in truth for row in rows])
    return [x for by in ("q", "misfit") for x in ranking(np.array([r[by] for r in rows]), planted)]


def truth_of(file):
    with Path(f"{file}.truth.csv").open(encoding="utf-8") as rows:
        return {frozenset((row["source"], row["target"])) for row in csv.DictReader(rows)}


def inject(clean, density, seed):
    """Add edges between random unlinked clubs, each to one random snapshot."""
    random, history = np.random.default_rng(seed), clean.history()
    wanted = round(density / (1 - density) * len(np.unique(np.concatenate(clean.edges))))
    edges = edge_keys(*random.integers(len(clean.names), size=(2, 2 * wanted)))
    edges = random.permutation(edges[~among(pair_of(edges), history.pairs)])[:wanted]
    times = random.integers(len(clean.edges), size=len(edges))
    snapshots = [np.union1d(real, edges[times == t]) for t, real in enumerate(clean.edges)]
    ends = [pair_ends(pair) for pair in pair_of(edges)]
    truth = {frozenset((clean.names[i], clean.names[j])) for i, j in ends}
    return SnapshotSeries(clean.names, clean.labels, snapshots, directed=True), truth


def injected(arguments):
    """For each kind of injection, its samples: the data, and the injected pairs."""
    folder = arguments.data / "transfermarkt"
    clean = SnapshotSeries.of(graphs_of(folder / "transfers.dat", ReadOptions()))
    yield "The authors', 0.1", [(file, truth_of(file)) for file in sorted(folder.glob("inj*.dat"))]
    for density in (0.05, 0.1, 0.3):
        yield f"Fresh, {density}", [inject(clean, density, n) for n in range(arguments.samples)]


def injection(arguments):
    modes = {mode: {"paper": paper} for mode, paper in MODES.items()}
    modes["paper=True, phi=0.9"] = {"paper": True, "phi": 0.9}

    def rows():
        yield "The authors', 0.1", "published", "0.96", "0.77", "", ""
        for name, samples in injected(arguments):
            for mode, settings in modes.items():
                figures = [rankings(DynACD(K, **settings).fit(d), truth) for d, truth in samples]
                yield name, mode, *spread(figures)

    header = ["Injection, ρ_a", "Fit", "Q AUC", "Q recall", "misfit AUC", "misfit recall"]
    print_table("Edges injected into the transfers", header, rows())


def baselines(arguments):
    def figures(data, truth):
        model = DynACD(K).fit(data)
        scorer, names = model.network_.scorer, model.nodes_
        ends = zip(*pair_ends(scorer.history.pairs), strict=True)
        planted = np.array([frozenset((names[i], names[j])) in truth for i, j in ends])
        ours = scorer.score(scorer.history.pairs)
        others = static_q(model), q_of(fit_flat(model)), outlier_factors(model)
        return [ranking(scores, planted) for scores in (ours.q, ours.misfit, *others)]

    def samples():
        for name, own in injected(arguments):
            yield "Transfers", name, own
        for name in ("eu-email", "uci-messages"):
            clean = SnapshotSeries.of(
                graphs_of(arguments.data / "networks" / name / "dumps", ReadOptions())
            )
            yield name, "Fresh, 0.1", [inject(clean, 0.1, n) for n in range(arguments.samples)]

    def rows():
        for network, injection, own in samples():
            means = np.mean([figures(*each) for each in own], axis=0)
            yield network, injection, *("{:.2f} / {:.2f}".format(*each) for each in means)

    header = ["Network", "Injection, ρ_a", "Q", "misfit", "ACD", "flat", "LOF"]
    print_table("AUC / recall, beside the static models and LOF", header, rows())


def case_figures(data, **settings):
    """Two pairs' ranks, and how many of the top 6 involve Milan once Inter is merged into it."""

    def leading(model, by):
        return [{row["source"], row["target"]} for row in model.pairs(by)]

    snapshots = read(data / "transfermarkt" / "transfers.dat").snapshots
    merged = [
        [(names[i], names[j]) for i, j in zip(each.source, each.target, strict=True)]
        for each in snapshots
        for names in [["Milan" if name == "Inter_Milan" else name for name in each.names]]
    ]
    model = DynACD(K, **settings).fit(snapshots)
    return (
        leading(model, "q").index({"Udinese_Calcio", "Watford_FC"}) + 1,
        leading(model, "misfit").index({"NEC_Nijmegen", "CA_Osasuna"}) + 1,
        sum("Milan" in pair for pair in leading(DynACD(K, **settings).fit(merged), "q")[:6]),
    )


def cases(arguments):
    def rows():
        yield "published", "Q = 1.0", "Q = 1.0", "five pairs with Q from 0.66 to 1.0"
        for mode, paper in MODES.items():
            found = [
                case_figures(arguments.data, paper=paper, random_state=seed)
                for seed in range(arguments.samples)
            ]
            yield mode, *(f"{c[0]} ({min(c)} to {max(c)})" for c in zip(*found, strict=True))

    header = ["Udinese–Watford, rank by Q", "NEC–Osasuna, rank by misfit", "Milan in the top 6"]
    print_table("Case studies: seed 0, and the range over seeds", ["Fit", *header], rows())


def run_parts(description, samples, generated, real):
    """Run the parts named on the command line, or all. The `real` ones need the data folder."""
    parts = {part.__name__: part for part in (*generated, *real)}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of real data")
    parser.add_argument("--samples", type=int, default=samples, help="seeds for each figure")
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown part: {', '.join(unknown)}")
    for name in arguments.parts or parts:
        if parts[name] in real and not arguments.data.is_dir():
            print(f"\nSkipped {name}: there is no folder {arguments.data}; see --data.")
        else:
            parts[name](arguments)


if __name__ == "__main__":
    run_parts(
        __doc__,
        10,
        generated=[recovery, detection, communities],
        real=[injection, baselines, cases],
    )
