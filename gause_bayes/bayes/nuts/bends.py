"""How a species' other rates bend with its self-limitation, learnt from draws.

A species that barely grows may be slow, or fast and already at its capacity. Along that ridge its
other rates follow a curve, and the data hold them ever less tightly. No one curvature shows that.
"""

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.bayes.density.transport import LINK, Transport
from gause_bayes.bayes.nuts.learning import regress
from gause_bayes.bayes.search.coordinates import coordinates_of, features_of, kept_shares
from gause_bayes.bayes.search.residuals import Residuals

#: A link must raise the log density of the draws by this much. Chance gives about 2.
_WORTHWHILE = 12.0


def with_bends(residuals: Residuals, transport: Transport, points: Floats) -> Transport:
    """The transport, with the links that ``points (draws, size)`` bear out."""
    rows, entries = residuals.target.problem.table.estimated, transport.entries.copy()
    limits = {rows[k].species: k for k in residuals.limits}
    entries["width"][residuals.limits] = (entries["pivot"] - entries["lower"])[residuals.limits]
    (lines, curves), ones = features_of(points, entries), np.ones(len(points))
    draws, kept = coordinates_of(transport, points), kept_shares(transport, points)
    place_of, links, linked = np.argsort(transport.order), [], np.zeros(len(entries), np.int64)
    for place, k in enumerate(transport.order):
        moves = k < len(rows) and (rows[k].rate or rows[k].group == "effect")
        source = limits.get(rows[k].species, k) if moves else k
        if place_of[source] >= place or not draws[:, k].std() * lines[:, source].std() > 0:
            continue
        features = np.column_stack([ones, lines[:, source], curves[:, source]])
        # This much of a change in an entry's mean shows in its coordinate.
        shown = np.sqrt(kept[:, k, None]) / entries["spread"][k]
        mean, log_spread, score = regress(draws[:, k], shown * features, features[:, ::2])
        if len(points) * (score + np.log(draws[:, k].std())) < _WORTHWHILE:
            continue
        entries["centre"][k] += mean[0]
        entries["spread"][k] *= np.exp(log_spread[0])
        links.append((source, mean[1], mean[2], 0.0, log_spread[1]))
        linked[place] = 1
    first_link = np.append(0, np.cumsum(linked))
    return transport._replace(entries=entries, first_link=first_link, links=np.array(links, LINK))
