"""What a pickled detector holds: builtins and arrays under a version, and none of our classes."""

from typing import Any

import numpy as np

from dynacd_stream.core.errors import InputError
from dynacd_stream.core.weights import Volumes
from dynacd_stream.detection.leave_one_out import LeaveOneOut
from dynacd_stream.engine import plain
from dynacd_stream.engine.state import Model, State, Window
from dynacd_stream.explanation.incidents import Notice
from dynacd_stream.model.history import History
from dynacd_stream.model.shards import gathered
from dynacd_stream.river_adapter.clock import Span
from dynacd_stream.river_adapter.events import EventStream
from dynacd_stream.river_adapter.past import Past
from dynacd_stream.settings.tuning import USUAL_BUDGET

VERSION = 2


def flattened(attributes: dict[str, Any]) -> dict[str, Any]:
    """From a detector's attributes."""
    stream: EventStream = attributes["_stream"]
    past = stream.snapshot.past
    # The default budget is of a class of ours. It comes back by being left out.
    left_out = ["_stream", *["budget"] * (type(attributes["budget"]) is type(USUAL_BUDGET))]
    return {
        "version": VERSION,
        "attributes": {name: value for name, value in attributes.items() if name not in left_out},
        "newest": tuple(stream.newest),
        "newest_is_open": stream.newest_is_open,
        "untimed": stream.untimed,
        "n_late": stream.n_late,
        "edges": dict(stream.snapshot.edges.weights),
        "past": past and _flat_past(past),
    }


def upgraded(pickled: dict[str, Any]) -> dict[str, Any]:
    """Version 1 was the detector's own attributes. Its classes come back as `old_names.Relic`."""
    if "_stream" not in pickled:
        if pickled["version"] > VERSION:
            raise InputError("this detector was pickled by a newer release: upgrade dynacd-stream")
        return pickled
    old, past = pickled["_stream"], pickled["_stream"].snapshot.past
    if past is not None:
        state = past.state
        model = Model(state.model.parameters, LeaveOneOut(*state.model.reference.values))
        state = State(state.window, model, state.progress, state.latched)
        past = _flat_past(Past(state, past.names, past.labels))
    return {
        "attributes": {name: value for name, value in pickled.items() if name != "_stream"},
        "newest": old._newest.values,
        "newest_is_open": old._newest_is_open,
        "untimed": old._untimed,
        "n_late": old.n_late,
        "edges": dict.fromkeys(old.snapshot.edges, 1.0),
        "past": past,
    }


def restore(stream: EventStream, pickled: dict[str, Any]) -> None:
    """Bring a new stream to where the pickled one was."""
    stream.newest, stream.newest_is_open = Span(*pickled["newest"]), pickled["newest_is_open"]
    stream.untimed, stream.n_late = pickled["untimed"], pickled["n_late"]
    if past := pickled["past"]:
        window = Window(np.arange(len(past["names"])), History(**past["history"]))
        weights = tuple(Volumes(*w) if isinstance(w, tuple) else w for w in past["weights"])
        state = plain.state_of(window, past["scalars"], past["arrays"], past["latched"], weights)
        notices = tuple(Notice(**each) for each in past["notices"])
        stream.resume(Past(state, past["names"], past["labels"], notices), None)
    for edge, weight in pickled["edges"].items():
        stream.snapshot.add(edge, weight)


def _flat_past(past: Past) -> dict[str, Any]:
    return {
        "names": past.names,
        "labels": past.labels,
        "history": gathered(past.state.window.history)._asdict(),
        "scalars": plain.scalars(past.state),
        "arrays": plain.arrays(past.state),
        "latched": past.state.latched,
        "weights": [tuple(w) if isinstance(w, Volumes) else w for w in past.state.weights],
        "notices": [each._asdict() for each in past.notices],
    }
