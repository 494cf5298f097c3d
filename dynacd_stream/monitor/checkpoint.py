"""A network's state in memory, and its way to and from the store."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sqlalchemy as sa

from dynacd_stream.engine.fitted import FittedNetwork
from dynacd_stream.engine.state import Model, Progress, State, Window
from dynacd_stream.errors import StoreError
from dynacd_stream.model.arrays import Floats
from dynacd_stream.model.parameters import Parameters
from dynacd_stream.model.reference import Reference
from dynacd_stream.monitor.catalogue import Catalogue
from dynacd_stream.store import alerts, networks, nodes, parameters, snapshots
from dynacd_stream.store.codec import decode_edges
from dynacd_stream.tuning import Tuning

_RATES = ("beta", "mu", "pi", "phi", "g")


@dataclass(frozen=True)
class Checkpoint:
    """One revision of a network. A period that is still open is not part of `state`.

    `names` holds the name of each node in `state.window.nodes`.
    """

    network: networks.Network
    catalogue: Catalogue
    state: State
    names: Sequence[str]

    @cached_property
    def ids(self) -> dict[str, int]:
        return dict(zip(self.names, self.state.window.nodes.tolist(), strict=True))

    @property
    def entries(self) -> list[snapshots.Entry]:
        """The snapshots in the window."""
        return self.catalogue.newest(self.state.window.history.n_snapshots)

    @property
    def labels(self) -> list[str]:
        return [entry.label for entry in self.entries]

    @property
    def tuning(self) -> Tuning:
        """The settings of the last write."""
        return Tuning(**self.network.engine.get("tuning", {}))

    @cached_property
    def fitted(self) -> FittedNetwork:
        return FittedNetwork(self.state.scorer, self.names, self.labels)


def load(connection: sa.Connection, name: str) -> Checkpoint:
    """The history is recounted from the snapshots, which is faster than reading its rows."""
    network = networks.get(connection, name)
    catalogue = Catalogue(snapshots.entries(connection, network.id))
    directed, stored = network.directed is not False, network.engine
    if "rates" not in stored:
        return Checkpoint(network, catalogue, State.empty(directed), [])
    blobs = (snapshots.edges(connection, network.id, e) for e in catalogue.newest(stored["window"]))
    window = Window.count(map(decode_edges, blobs), directed)
    model = _model(parameters.load(connection, network.id), stored, directed)
    fitted_shape = len(model.parameters.u), len(model.parameters.b)
    names = nodes.names_of(connection, network.id, window.nodes.tolist())
    # The kernels do not check their bounds.
    if fitted_shape != (len(window.nodes), window.history.n_snapshots) or len(names) < len(
        window.nodes
    ):
        raise StoreError(f"network {name!r} is damaged: its fit does not match its snapshots")
    latched = np.array(alerts.latched_pairs(connection, network), np.int64)
    state = State(window, model, Progress(**stored["progress"]), latched)
    return Checkpoint(network, catalogue, state, [names[node] for node in window.nodes.tolist()])


def scalars(state: State, tuning: Tuning) -> dict[str, Any]:
    """What `load` needs beside the arrays."""
    if state.model is None:
        return {"tuning": tuning.model_dump()}
    return {
        "tuning": tuning.model_dump(),
        "window": state.window.history.n_snapshots,
        "progress": asdict(state.progress),
        "rates": {name: getattr(state.model.parameters, name) for name in _RATES},
        "tallied": state.model.reference.n_snapshots,
    }


def changed_arrays(before: State, after: State) -> dict[str, Floats]:
    """Between refits that is usually the affinity alone."""
    old, new = _arrays(before), _arrays(after)
    return {n: a for n, a in new.items() if n not in old or not np.array_equal(a, old[n])}


def _arrays(state: State) -> dict[str, Floats]:
    if state.model is None:
        return {}
    fitted, reference = state.model.parameters, state.model.reference
    arrays = {"u": fitted.u, "b": fitted.b, "sent": reference.sent, "affinity": reference.affinity}
    arrays |= {"reference_u": reference.u, "reference_b": reference.b}
    if state.window.history.directed:
        arrays |= {"v": fitted.v, "received": reference.received, "reference_v": reference.v}
    return arrays


def _model(arrays: dict[str, Floats], stored: dict[str, Any], directed: bool) -> Model:
    v, received = ("v", "received") if directed else ("u", "sent")
    reference = Reference(
        u=arrays["reference_u"],
        v=arrays[f"reference_{v}"],
        b=arrays["reference_b"],
        sent=arrays["sent"],
        received=arrays[received],
        affinity=arrays["affinity"],
        n_snapshots=stored["tallied"],
    )
    return Model(Parameters(arrays["u"], arrays[v], arrays["b"], **stored["rates"]), reference)
