"""A state as plain numbers and arrays. Stores and pickles hold these names: they stay."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints
from dynacd_stream.core.weights import Weights
from dynacd_stream.detection.budget import Round
from dynacd_stream.detection.hops import Hop
from dynacd_stream.detection.incidents import N_COLUMNS, Incident, Memory
from dynacd_stream.detection.leave_one_out import LeaveOneOut
from dynacd_stream.engine.state import Model, Progress, State, Window
from dynacd_stream.model.parameters import Parameters

_RATES = ("beta", "mu", "pi", "phi", "g")


def scalars(state: State) -> dict[str, Any]:
    """Ready for JSON."""
    if state.model is None:
        return {}
    return {
        "window": state.window.history.n_snapshots,
        "progress": asdict(state.progress),
        "rates": {name: getattr(state.model.parameters, name) for name in _RATES},
        "tallied": state.model.leave_one_out.n_snapshots,
        "watch": state.memory
        and {
            "rounds": [each._asdict() for each in state.memory.rounds],
            "incidents": [each._asdict() for each in state.memory.incidents],
            "structure": state.memory.structure,
            "totals": list(state.memory.totals),
            "hops": [[*hop[:-1], list(hop.value)] for hop in state.memory.hops],
        },
    }


def arrays(state: State) -> dict[str, Floats]:
    if state.model is None:
        return {}
    fitted, tally = state.model.parameters, state.model.leave_one_out
    named = {"u": fitted.u, "b": fitted.b, "sent": tally.sent, "affinity": tally.affinity}
    # An empty array stands for the fit's own memberships.
    shared = tally.u is fitted.u
    named |= {"reference_u": tally.u[:0] if shared else tally.u, "reference_b": tally.b}
    if state.window.history.directed:
        named |= {
            "v": fitted.v,
            "received": tally.received,
            "reference_v": tally.v[:0] if shared else tally.v,
        }
    return named | ({"node_scores": state.memory.nodes} if state.memory else {})


def state_of(
    window: Window,
    scalars: Mapping[str, Any],
    arrays: Mapping[str, Floats],
    latched: Ints,
    weights: tuple[Weights, ...],
) -> State:
    v, received = ("v", "received") if window.history.directed else ("u", "sent")
    own = "reference_" if len(arrays["reference_u"]) else ""
    tally = LeaveOneOut(
        u=arrays[f"{own}u"],
        v=arrays[f"{own}{v}"],
        b=arrays["reference_b"],
        sent=arrays["sent"],
        received=arrays[received],
        affinity=arrays["affinity"],
        n_snapshots=scalars["tallied"],
    )
    fitted = Parameters(arrays["u"], arrays[v], arrays["b"], **scalars["rates"])
    memory = scalars.get("watch") and _memory_of(scalars["watch"], arrays["node_scores"])
    return State(
        window, Model(fitted, tally), Progress(**scalars["progress"]), latched, memory, weights
    )


def _memory_of(stored: Mapping[str, Any], nodes: Floats) -> Memory:
    """Earlier releases kept fewer columns, fewer facts of an incident, and no totals or hops."""
    incidents = (
        Incident(**each | {name: tuple(each.get(name, ())) for name in ("nodes", "others")})
        for each in stored["incidents"]
    )
    return Memory(
        rounds=tuple(Round(**each) for each in stored["rounds"]),
        incidents=tuple(incidents),
        nodes=np.pad(nodes, [(0, 0), (0, N_COLUMNS - nodes.shape[1])]),
        structure=stored["structure"],
        totals=tuple(stored.get("totals", ())),
        hops=tuple(Hop._make([*each, tuple(value)]) for *each, value in stored.get("hops", ())),
    )
