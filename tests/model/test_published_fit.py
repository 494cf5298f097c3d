import csv

import numpy as np
import pytest

from dynacd_stream.core.keys import pair_keys
from dynacd_stream.detection.leave_one_out import fit_leave_one_out
from dynacd_stream.detection.scores import Scorer
from dynacd_stream.model import dense
from dynacd_stream.model.selection import auc
from tests.model.helpers import history_of, parameters_of


def test_the_authors_parameters_rank_the_injected_edges_as_their_own_code_does(real_data):
    folder = real_data / "transfermarkt"
    with np.load(folder / "injected-7000.published-fit.npz") as saved:
        number = {name: position for position, name in enumerate(saved["nodes"])}
        rates = (saved[name].item() for name in dense.Theta._fields[3:])
        theta = dense.Theta(*(np.ascontiguousarray(saved[name]) for name in "uvw"), *rates)
    A = np.zeros((5, len(number), len(number)), bool)
    for line in (folder / "injected-7000.dat").read_text("utf-8").splitlines()[1:]:
        source, target, *weights = line.split()
        A[:, number[source], number[target]] = (np.array(weights, float) > 0) & (source != target)
    injected = np.zeros(A.shape[1:], bool)
    with (folder / "injected-7000.dat.truth.csv").open(encoding="utf-8") as rows:
        for row in csv.DictReader(rows):
            injected[number[row["source"]], number[row["target"]]] = True

    history, parameters, edges = history_of(A), parameters_of(theta), np.nonzero(A.any(axis=0))
    q = (
        Scorer(history, parameters, fit_leave_one_out(history, parameters))
        .score(pair_keys(*edges))
        .q
    )
    assert len(q) == 5276
    assert auc(q[injected[edges]], q[~injected[edges]]) == pytest.approx(0.96145, abs=5e-6)
