"""scan, funnel and newcomer: a node with many first-time partners that it was unlikely to pick."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints
from dynacd_stream.core.signals import SIGNALS
from dynacd_stream.core.text import counted
from dynacd_stream.core.wording import Wording, about, rounded
from dynacd_stream.detection.incidents import Finding
from dynacd_stream.detection.signals.growth import Growth, closing_sentences

# Log-odds. In a small network, ordinary nodes reach less than this by chance.
_LEAST_FLOOR = 5.5
# One or two odd links are left to their pairs' own scores.
_FEWEST = 3


class Strangers(Growth):
    name, share, sustains_others = "strangers", 1.0, True
    early = True

    @cached_property
    def floor(self) -> float:
        return self.floor_among(self.activity.active.sum())

    @staticmethod
    def floor_among(n_nodes: float) -> float:
        """The oddest of more nodes looks odder, by chance alone."""
        return max(math.log(max(n_nodes, 1)) - 1, _LEAST_FLOOR)

    def measure(self) -> Floats:
        return np.where(
            self.activity.first_time[:, -1] >= _FEWEST, self.seen.new_partners.evidence, 0
        )

    @cached_property
    def codes(self) -> Ints:
        links = self.activity.first_links
        reaches_out = links.added_up(1.0 * links.sent - links.received) >= 0
        codes = np.where(reaches_out, SIGNALS["scan"].code, SIGNALS["funnel"].code)
        return np.where(self.activity.known, codes, SIGNALS["newcomer"].code)

    @staticmethod
    def sentences(finding: Finding, words: Wording) -> Iterator[str]:
        node, (figures, partners, _) = words(finding.incident.nodes[0]), finding.details
        new, where, verb = len(partners), words.spread(partners), "gained"
        if 2 * figures["newcomers"] > new:
            where = f", {rounded(figures['newcomers'])} of them new to the network"
        if words.directed and figures["sent"] == new:
            verb = "reached"
        elif words.directed and figures["received"] == new:
            verb = "was reached by"
        if finding.incident.signal == "newcomer":
            yield f"{node} is new, and {verb} {counted(new, 'partner')}{where}."
        else:
            usual = figures.get("usual_new")
            habit = "" if usual is None else f"; it usually adds {about(usual)}"
            yield f"{node} {verb} {counted(new, 'new partner')}{where}{habit}."
        if 2 * figures["unconnected"] >= new:
            yield f"It had no partner in common with {rounded(figures['unconnected'])} of them."
        if more := int(figures["no_news"]):
            yield f"That leaves out {more:,} that replaced old partners or came in a crowd."
        if figures["answers_are_usual"]:
            yield "None of these links was answered."
        yield from closing_sentences(finding.details, words)
