"""A state as plain numbers and arrays. Stores and pickles hold these names: they stay."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from dynacd_stream.core.arrays import Floats, Ints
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
    }


def arrays(state: State) -> dict[str, Floats]:
    if state.model is None:
        return {}
    fitted, tally = state.model.parameters, state.model.leave_one_out
    named = {"u": fitted.u, "b": fitted.b, "sent": tally.sent, "affinity": tally.affinity}
    named |= {"reference_u": tally.u, "reference_b": tally.b}
    if state.window.history.directed:
        named |= {"v": fitted.v, "received": tally.received, "reference_v": tally.v}
    return named


def state_of(
    window: Window, scalars: Mapping[str, Any], arrays: Mapping[str, Floats], latched: Ints
) -> State:
    v, received = ("v", "received") if window.history.directed else ("u", "sent")
    tally = LeaveOneOut(
        u=arrays["reference_u"],
        v=arrays[f"reference_{v}"],
        b=arrays["reference_b"],
        sent=arrays["sent"],
        received=arrays[received],
        affinity=arrays["affinity"],
        n_snapshots=scalars["tallied"],
    )
    fitted = Parameters(arrays["u"], arrays[v], arrays["b"], **scalars["rates"])
    return State(window, Model(fitted, tally), Progress(**scalars["progress"]), latched)
