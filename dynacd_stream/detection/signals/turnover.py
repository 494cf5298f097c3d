"""influx and outage: many nodes appear together, or lose their partners together."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from dynacd_stream.core.arrays import Ints
from dynacd_stream.core.wording import Wording, about
from dynacd_stream.detection.change import FEWEST_VALUES
from dynacd_stream.detection.incidents import Finding, Incident
from dynacd_stream.detection.observation import crowd_threshold
from dynacd_stream.detection.signals.network import Event, NetworkDetector, naming_members

# A node with one partner vanishes with that partner, which is then the news.
_FEWEST_PARTNERS = 2
# In standard deviations of the log number of partners.
_LEAST_FALL = 3.5


class Turnover(NetworkDetector):
    name, share = "turnover", 0.25

    @cached_property
    def _lost(self) -> Ints:
        """The steady nodes that have lost most of their partners, the largest first."""
        change = self.seen.partner_change
        is_lost = (change.z <= -_LEAST_FALL) & (2 * change.now < change.usual)
        lost = np.flatnonzero(is_lost & (change.usual >= _FEWEST_PARTNERS) & ~self.seen.retired)
        return lost[np.argsort(-change.usual[lost], kind="stable")]

    def totals(self) -> dict[str, float]:
        """Before any node has a past, a count of none says nothing."""
        return {"lost": len(self._lost)} if self.activity.now >= FEWEST_VALUES else {}

    def events(self) -> Iterator[Event]:
        partners, size = self.activity.partners[:, -1], max(int(self.activity.active.sum()), 1)
        if len(came := self.seen.influx):
            usual, came = self.seen.usual_arrivals, came[np.argsort(-partners[came], kind="stable")]
            figures = {"usual": usual, "heirs": int((self.seen.forerunners[came] >= 0).sum())}
            yield Event(
                "influx", len(came) / crowd_threshold(usual), came, figures, len(came) / size
            )
        lost = self._lost
        evidence, usual = self.crowd("lost", len(lost))
        figures = {"usual": usual, "silent": int((partners[lost] == 0).sum())}
        limit = self.seen.partner_change.usual[lost[: self.most_nodes]].sum() / 2
        yield Event("outage", evidence, lost, figures, len(lost) / (size + len(lost)), limit)

    def goes_on(self, incident: Incident) -> bool:
        if incident.signal == "influx":
            return self.seen.now - incident.began <= self.seen.tuning.warmup
        return bool(self.activity.partners[list(incident.nodes), -1].sum() < incident.limit)

    def explains(self, incident: Incident, pair: tuple[int, ...], first_seen: int) -> bool:
        is_open = incident.signal == "influx" and incident.ended is None
        return is_open and bool(self.seen.warming_up[list(pair)].any())

    @staticmethod
    def sentences(finding: Finding, words: Wording) -> Iterator[str]:
        figures, nodes, _ = finding.details
        usual = f"usually {about(figures['usual'])} do"
        if finding.incident.signal == "influx":
            yield f"{len(nodes):,} nodes appeared at once; {usual}."
        elif figures["silent"] == len(nodes):
            yield f"{len(nodes):,} steady nodes fell silent at once; {usual}."
        else:
            yield (
                f"{len(nodes):,} steady nodes lost most of their partners at once, and "
                f"{figures['silent']:,} of them all; {usual}."
            )
        yield from naming_members(finding, words)
        if figures.get("heirs"):
            yield f"{figures['heirs']:,} of them took the places of older nodes."
