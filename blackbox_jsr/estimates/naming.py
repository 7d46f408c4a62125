"""Which fitted mode is which in a graph, when the labels do not say."""

import math
from itertools import permutations

import numpy as np

from ..claims.labelling import Labelling
from ..graphs.walks import distinct, first_break
from .fit import Fit

MOST_MODES = 6  # every order of them is tried
PIECE, PIECES = 20, 100  # steps, and pieces of them: a misjudged step then spoils only its own
POSSIBLE = 1e-3  # a mode with less chance of having made a step is taken not to have
MOST_BROKEN = 0.2  # of the pieces; misjudged steps explain fewer


def likely_namings(fit: Fit, labelling: Labelling) -> list[tuple[int, ...]]:
    """The orders of the fitted modes that may be the graph's. Empty if none is found."""
    rules, count = labelling.rules, len(fit.modes)
    if labelling.naming is not None:
        return [labelling.naming]
    if rules is None or count != labelling.log.modes or count > MOST_MODES:
        return []
    possible = fit.shares[:, : PIECE * PIECES].T > POSSIBLE
    cuts = np.flatnonzero(fit.rows.history[: len(possible)] % PIECE == 0)[1:]
    pieces = [[np.flatnonzero(step).tolist() for step in part] for part in np.split(possible, cuts)]
    broken = {}
    for order in permutations(range(count)):
        graph = rules.renamed(order)
        broken[order] = sum(first_break(graph, [piece]) is not None for piece in pieces)
    fewest = min(broken.values())
    if fewest > MOST_BROKEN * len(pieces):
        return []
    as_good = fewest + 3 * math.sqrt(fewest)  # three deviations of a count
    return list(distinct(rules, (order for order in broken if broken[order] <= as_good)))
