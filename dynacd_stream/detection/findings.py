"""The figures behind a node's incident, taken while its snapshot is the newest."""

from functools import partial

import numpy as np

from dynacd_stream.core.arrays import Ints, among, union
from dynacd_stream.core.keys import pair_ends
from dynacd_stream.detection.activity import Activity
from dynacd_stream.detection.incidents import Finding, Incident
from dynacd_stream.detection.signals import Signals
from dynacd_stream.model.history import History

_NOTABLY_UNANSWERED = 0.2


def node_figures(activity: Activity, node: int) -> dict[str, float]:
    """`usual` and `usual_new` are missing where a node has no such past."""
    links = activity.first_links
    own = links.of(node)
    figures = {
        "partners": activity.partners[node, -1],
        "new": activity.first_time[node, -1],
        "sent": links.sent[own].sum(),
        "received": links.received[own].sum(),
        "usual": activity.usual_partners(np.array([node]))[0] or None,
        "usual_new": activity.usual_first_time(node),
    }
    return {name: float(value) for name, value in figures.items() if value is not None}


def node_finding(signals: Signals, incident: Incident, score: float) -> Finding:
    activity, node = signals.activity, incident.nodes[0]
    links, figures, owner = activity.first_links, node_figures(activity, node), None
    own = links.of(node)
    partners, strangers = links.partner[own], signals.strangers
    figures |= {
        "newcomers": float((~activity.known[partners]).sum()),
        "unconnected": float(strangers.unconnected[own].sum()),
        "answers_are_usual": bool((strangers.unanswered[own] > _NOTABLY_UNANSWERED).all()),
    }
    signal = incident.signal
    if signal in ("surge", "silence"):
        partners = activity.partners_of(node)
    elif signal == "ring":
        members = np.array(incident.nodes)
        partners = members[1:]
        inside = sum(among(links.partner[links.of(each)], members).sum() for each in members)
        figures = {"links": float(inside // 2)}
    elif signal == "takeover":
        owner = int(signals.owners[node])
        circle = activity.partners_of(owner)
        partners = partners[among(partners, circle)]
        figures |= {"circle": len(circle), "owner_is_silent": not activity.active[owner]}
    elif signal == "creep":
        length = int(signals.creep_lengths[node])
        partners = _gained(activity, node, length)
        figures["snapshots"] = length
        figures.pop("usual_new", None)
        if (before := activity.usual_first_time(node, leaving_out=length)) is not None:
            figures["usual_new"] = before
    return Finding(incident, score, partners, figures, owner)


def _gained(activity: Activity, node: int, snapshots: int) -> Ints:
    """The partners whose first link with it lies in the newest snapshots."""
    found = activity.history.reduce(partial(_new_pairs, node, activity.now - snapshots), union)
    return np.add(*pair_ends(found)) - node


def _new_pairs(node: int, after: int, history: History) -> Ints:
    low, high = pair_ends(history.pairs)
    own = np.flatnonzero((low == node) | (high == node))
    return history.pairs[own[history.start[history.offsets[own]] > after]]
