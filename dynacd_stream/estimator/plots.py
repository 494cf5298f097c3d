"""Pictures of a fit. Only this module needs matplotlib."""

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints, Mask
from dynacd_stream.core.errors import InputError, MissingExtraError
from dynacd_stream.core.keys import pair_ends, pair_keys
from dynacd_stream.core.text import clip, printable
from dynacd_stream.explanation.fitted import FittedNetwork
from dynacd_stream.model.history import History
from dynacd_stream.model.shards import gathered
from dynacd_stream.settings import Tuning

try:
    from matplotlib import colormaps, pyplot
    from matplotlib.axes import Axes
    from matplotlib.collections import LineCollection
    from matplotlib.colors import LogNorm
except ImportError:
    raise MissingExtraError("DynACD.plot", "plot") from None

# More than these could not be told apart in one picture.
_MOST_NODES, _MOST_LINKS, _MOST_ANOMALIES, _MOST_NAMES = 600, 20_000, 100, 40
_PAIRS_NAMED, _MOST_IN_LEGEND, _MOST_TICKS = 5, 20, 12
_THRESHOLD = Tuning().threshold
_LINES = {
    "Q": {"colors": "crimson", "linewidths": 1.8, "zorder": 4},
    "misfit": {"colors": "0.15", "linewidths": 0.7, "linestyles": "--", "zorder": 3},
}


def plot(network: FittedNetwork, what: str, ax: Axes | None) -> Axes:
    pictures = {"network": _network, "memberships": _memberships, "affinity": _affinity, "q": _q}
    if what not in pictures:
        raise InputError(f"{what!r} cannot be plotted: choose from {', '.join(pictures)}")
    if ax is None:
        size = {"network": (9, 6.8), "q": (7.5, 6.5)}.get(what, (9, 4))
        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    pictures[what](network, ax)
    return ax


def _network(network: FittedNetwork, ax: Axes) -> None:
    anomalous = _anomalous(network)
    nodes, home = _shown(network, *anomalous.values()), network.communities.home
    places = np.zeros((len(home), 2))
    places[nodes] = _layout(home[nodes])

    def lines(pairs: Ints, **style: Any) -> None:
        ends = np.column_stack(pair_ends(pairs))
        ax.add_collection(LineCollection(list(places[ends]), **style))

    is_shown = np.isin(np.arange(len(home)), nodes)
    linked = gathered(network.scorer.history, partial(_among, is_shown)).pairs
    linked = linked[:: len(linked) // _MOST_LINKS + 1]
    lines(linked, colors="0.5", linewidths=0.4, alpha=min(0.8, 10 / np.sqrt(len(linked) + 1)))
    for k in np.unique(home[nodes]).tolist():
        x, y = places[nodes[home[nodes] == k]].T
        ax.scatter(x, y, min(80, 7000 / len(nodes)), zorder=2, **_style(network, k))
    for name, pairs in anomalous.items():
        count = f"top {len(pairs)}" if len(pairs) == _MOST_ANOMALIES else len(pairs)
        lines(pairs, label=f"{name} over {_THRESHOLD} ({count})", **_LINES[name])
    if len(nodes) <= _MOST_NAMES:
        for node in nodes.tolist():
            name, spot = _text(network.names[node]), tuple(places[node])
            ax.annotate(name, spot, (0, 6), textcoords="offset points", ha="center", size=8)
        ax.margins(0.1)
    else:
        leading = np.concatenate([pairs[:_PAIRS_NAMED] for pairs in anomalous.values()])
        _name_at_the_sides(network, ax, np.unique(pair_ends(leading)), places)
    ax.set(aspect="equal", title=_title("Communities and anomalous links", network, nodes))
    ax.set_axis_off()
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4, frameon=False, fontsize="small")


def _memberships(network: FittedNetwork, ax: Axes) -> None:
    communities, nodes = network.communities, _shown(network)
    shares = np.array([communities.shares(node) for node in nodes.tolist()])
    order = np.lexsort((-shares.max(axis=1), communities.home[nodes]))
    tops, edges = shares[order].cumsum(axis=1), np.arange(len(nodes) + 1) - 0.5
    for k, (low, high) in enumerate(pairwise([np.zeros(len(nodes)), *tops.T])):
        ax.stairs(high, edges, baseline=low, fill=True, **_style(network, k))
    ax.set_xticks(*_node_ticks(network, nodes[order]), rotation=90 * (len(nodes) <= _MOST_NAMES))
    ax.set(xlim=edges[[0, -1]], ylim=(0, 1), title=_title("Memberships", network, nodes))
    ax.set(xlabel="Nodes, by main community", ylabel="Share of the node's links")
    _legend(ax)


def _affinity(network: FittedNetwork, ax: Axes) -> None:
    """w has no scale of its own, so it is multiplied by its community's memberships."""
    expected, labels = network.communities.activity.copy(), network.labels
    expected[1:] /= network.scorer.parameters.beta or 1
    for k, values in enumerate(expected.T):
        ax.plot(values, marker="." if len(labels) <= _MOST_NAMES else "", **_style(network, k))
    ticks = range(0, len(labels), (len(labels) - 1) // _MOST_TICKS + 1)
    ax.set_xticks(ticks, [_text(labels[t]) for t in ticks], rotation=30, ha="right")
    ax.set(title="Affinity over time", xlabel="Snapshot", ylabel="w, scaled to expected edges")
    ax.set_ylim(bottom=0)
    _legend(ax)


def _q(network: FittedNetwork, ax: Axes) -> None:
    nodes = _shown(network, _anomalous(network)["Q"])
    rows, columns = np.triu_indices(len(nodes), 1)
    q = np.zeros((len(nodes), len(nodes)))
    scores = network.scorer.score(pair_keys(nodes[rows], nodes[columns]))
    q[rows, columns] = q[columns, rows] = scores.q
    # Most pairs have a Q near 0, so only a log scale shows the pattern.
    scale = LogNorm(1e-4, 1, clip=True)
    image = ax.imshow(q.clip(1e-4), cmap="Reds", norm=scale, interpolation="none")
    rows, columns = np.nonzero(q > _THRESHOLD)
    if len(rows) <= 2 * _MOST_ANOMALIES:
        ax.scatter(rows, columns, 50, facecolors="none", edgecolors="black", linewidths=0.6)
    for border in np.flatnonzero(np.diff(network.communities.home[nodes])) + 0.5:
        ax.axhline(border, color="0.7", linewidth=0.5)
        ax.axvline(border, color="0.7", linewidth=0.5)
    ticks = _node_ticks(network, nodes)
    ax.set_xticks(*ticks, rotation=90 * (len(nodes) <= _MOST_NAMES))
    ax.set_yticks(*ticks)
    ax.set(xlabel="Nodes, by main community", title=_title("Q of each pair", network, nodes))
    ax.figure.colorbar(image, ax.inset_axes((1.03, 0, 0.04, 1)), label="Q")


def _anomalous(network: FittedNetwork) -> dict[str, Ints]:
    """The linked pairs with the highest scores over the threshold, highest first."""
    by_q, q = network.scorer.highest("q", _MOST_ANOMALIES)
    by_misfit, misfit = network.scorer.highest("misfit", _MOST_ANOMALIES)
    return {
        "Q": by_q.pairs[q.q > _THRESHOLD],
        "misfit": by_misfit.pairs[misfit.misfit > _THRESHOLD],
    }


def _shown(network: FittedNetwork, *pairs: Ints) -> Ints:
    """By community: the leading nodes of each, in proportion to its size, and these pairs' ends."""
    communities = network.communities
    sizes = np.bincount(communities.home)
    counts = np.ceil(sizes * min(1, _MOST_NODES / sizes.sum())).astype(int).tolist()
    leaders = np.concatenate([communities.leaders(k, n) for k, n in enumerate(counts) if n])
    ends = np.concatenate([leaders, *(end for each in pairs for end in pair_ends(each))])
    nodes = np.append(leaders, np.setdiff1d(ends, leaders))
    return nodes[np.argsort(communities.home[nodes], kind="stable")]


def _among(nodes: Mask, history: History) -> Mask:
    low, high = pair_ends(history.pairs)
    return nodes[low] & nodes[high]


def _layout(homes: Ints) -> Floats:
    """A disc for each community, on a ring. Its nodes spiral out from the leading one."""
    _, firsts, disc, sizes = np.unique(homes, True, True, True)
    radii, rank = np.sqrt(sizes), np.arange(len(homes)) - firsts[disc]
    angles = 2 * np.pi * (np.cumsum(radii) - radii / 2 - radii[0] / 2) / radii.sum()
    ring = max(radii.sum() / 2, 1.5 * radii.max()) if len(sizes) > 1 else 0
    golden_angle = np.pi * (3 - np.sqrt(5))
    centres = ring * np.exp(1j * angles[disc])
    spots = centres + np.sqrt(rank + 0.5) * np.exp(1j * golden_angle * rank)
    return np.asarray(np.column_stack([spots.real, spots.imag]) / np.abs(spots).max())


def _name_at_the_sides(network: FittedNetwork, ax: Axes, nodes: Ints, places: Floats) -> None:
    """In two columns with lines to the nodes, as names beside them would cover each other."""
    line = {"arrowstyle": "-", "color": "0.4", "linewidth": 0.5, "linestyle": ":"}
    for side, align in ((-1, "right"), (1, "left")):
        own = sorted(nodes[(places[nodes, 0] > 0) == (side > 0)], key=lambda node: places[node, 1])
        for node, y in zip(own, np.linspace(-1, 1, len(own) + 2)[1:-1], strict=True):
            name, arrow = _text(network.names[node]), line | {"relpos": (float(side < 0), 0.5)}
            spot, margin = tuple(places[node]), (1.08 * side, y)
            ax.annotate(name, spot, margin, ha=align, va="center", size=8, arrowprops=arrow)
    ax.set(xlim=(-1.55, 1.55), ylim=(-1.05, 1.05))


def _node_ticks(network: FittedNetwork, nodes: Ints) -> tuple[Any, list[str]]:
    """Each node's name if there is room, or else each community's number."""
    if len(nodes) <= _MOST_NAMES:
        return range(len(nodes)), [_text(network.names[node]) for node in nodes.tolist()]
    numbers, firsts, sizes = np.unique(network.communities.home[nodes], True, False, True)
    return firsts + (sizes - 1) / 2, list(map(str, numbers))


def _style(network: FittedNetwork, k: int) -> dict[str, Any]:
    """A community has the same colour in every picture, and is known by its leading node."""
    leader = [_text(network.names[node]) for node in network.communities.leaders(k, 1).tolist()]
    label = ": ".join([str(k), *leader]) if k < _MOST_IN_LEGEND else None
    return {"color": colormaps["tab20"](2 * k % 20 + k // 10 % 2), "label": label}


def _legend(ax: Axes) -> None:
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small")


def _title(text: str, network: FittedNetwork, nodes: Ints) -> str:
    total = len(network.names)
    return text if len(nodes) == total else f"{text}: {len(nodes):,} of {total:,} nodes"


def _text(name: object) -> str:
    """Escaped, as matplotlib would read a $ as the start of a formula."""
    return printable(clip(name, 24)).replace("$", r"\$")
