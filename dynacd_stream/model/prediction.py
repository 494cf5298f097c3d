"""The paper's expected values: the chance that an edge is present, given the snapshot before."""

import numpy as np

from dynacd_stream.model.arrays import Floats, Mask
from dynacd_stream.model.parameters import Parameters


def edge_rates(parameters: Parameters, source: int, target: int) -> Floats:
    """The rate at which one regular edge appears, for each snapshot."""
    u, v, b = parameters.u[source], parameters.v[target], parameters.b
    return np.asarray(b @ (u * v) if b.ndim == 2 else b @ v @ u)


def presence_chance(rate: Floats | float, vanishing: float, was_present: Mask) -> Floats:
    """For a regular edge, its rate and β; for an anomalous one, g and φ."""
    return np.where(was_present, 1 - vanishing, rate / (1 + rate))
