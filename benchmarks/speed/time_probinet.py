"""Seconds an iteration for two of probinet's models. Runs in probinet's own environment."""

import json
import sys
import time
from pathlib import Path

import numpy as np
from probinet.input.loader import build_adjacency_from_file
from probinet.models.acd import AnomalyDetection
from probinet.models.dyncrep import DynCRep

dense, k = np.load(sys.argv[1]), int(sys.argv[2])


def load(layers, as_dense):
    rows = [f"source target {' '.join(f'w{t}' for t in range(len(layers)))}"]
    for i, j in np.argwhere(layers.any(axis=0)):
        rows.append(" ".join(map(str, [i, j, *layers[:, i, j].astype(int)])))
    Path("edges.txt").write_text("\n".join(rows))
    return build_adjacency_from_file("edges.txt", force_dense=as_dense)


def seconds_an_iteration(kind, data, **options):
    """The difference between a long and a short fit leaves the set-up out."""
    seconds = []
    for iterations in (1, 1, 11):
        model, started = kind(max_iter=iterations), time.perf_counter()
        common = {"K": k, "assortative": True, "out_inference": False}
        model.fit(data, rng=np.random.default_rng(0), **common, **options)
        seconds.append(time.perf_counter() - started)
    return (seconds[2] - seconds[1]) / 10


static = seconds_an_iteration(AnomalyDetection, load(dense.any(axis=0, keepdims=True), False))
dynamic = seconds_an_iteration(DynCRep, load(dense, True), T=len(dense) - 1)
print(json.dumps({"probinet's ACD, on the summed graph": static, "probinet's DynCRep": dynamic}))
