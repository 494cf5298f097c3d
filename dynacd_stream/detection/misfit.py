"""misfit: whether the rest of the network explains a link. It is not in the paper."""

import math

from dynacd_stream.model.native.compiler import inlined

# Before any evidence, one link in twenty is taken to be odd.
MISFIT_PRIOR_ODDS = 0.05 / 0.95
# Of odd links, this share are strays, seen for one spell. The rest are standing relations.
_STRAY_SHARE = 0.7
# What is left of the neighbours' factor when two nodes share none.
_WITHOUT_NEIGHBOURS = 0.1


@inlined
def neighbour_surprise(overlap: float) -> float:
    return -0.5 * math.log(_WITHOUT_NEIGHBOURS + (1 - _WITHOUT_NEIGHBOURS) * overlap)


@inlined
def misfit_of(surprise: float, course: float, linked: int) -> float:
    odds = MISFIT_PRIOR_ODDS * misfit_evidence(surprise, course, linked)
    return odds / (1 + odds)


@inlined
def misfit_evidence(surprise: float, course: float, linked: int) -> float:
    """An odd link is one stray spell, or a standing relation that each snapshot confirms."""
    stray = course * math.exp(surprise)
    standing = math.exp(min(surprise * linked, 700.0))
    return _STRAY_SHARE * stray + (1 - _STRAY_SHARE) * standing
