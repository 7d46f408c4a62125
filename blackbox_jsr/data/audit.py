"""Refuses recorded data whose initial states are plainly not independent and uniform."""

import math
from functools import cached_property

import numpy as np
from scipy import special

from .._arrays import EPSILON, Array, row_dots, row_norms
from ..errors import InputError
from ..sphere import patch_mass
from .precision import rounding_errors
from .trajectories import Trajectories
from .uniformity import uneven_spread

RISK = 2e-7  # for each of the five tests: sound data is refused at most once in a million
MOST_ROWS = 2**16


def audit(data: Trajectories) -> None:
    """Raise an error that names the cause and the way out, if the data fails a test."""
    if data.dimension == 1 or data.assume_uniform:
        return
    rows: slice | Array = slice(None)
    if len(data) > MOST_ROWS:
        rows = np.unique(np.random.default_rng(0).integers(len(data), size=MOST_ROWS))
    steps = data.snapshots
    initial, *later = (
        np.array(steps[i][rows], float, order="F") for i in sorted({0, 1, len(steps) - 1})
    )
    lengths = row_norms(initial)
    x = initial / lengths[:, None]
    blurs = rounding_errors(initial) / lengths
    reach = 2 * float(np.median(blurs) if blurs.any() else 0) + 8 * EPSILON
    index = _Directions(x, reach)
    if flat := flatness(data):
        raise InputError(
            f"The initial states are not independent and uniform in direction: {flat}. Nothing is "
            "known of the other directions, so start some runs off that subspace. If the system "
            "never leaves it, drop the redundant states and certify the others."
        )
    if repeats := index.repeats():
        cause = (
            f"{repeats} of {len(x)} repeat the direction of another. Remove rows that were "
            "copied. Start each trajectory from a fresh state, and never cut one long run into "
            "pairs"
        )
    elif any(index.continues(states) for states in later):
        cause = (
            "trajectories start where others have been, as when one long run is cut into pairs. "
            "Restart the system from a fresh random state for each trajectory"
        )
    elif spread := uneven_spread(x, data.names, data.min_density, float(blurs.mean()), RISK):
        cause = spread
    else:
        return
    raise InputError(
        f"The initial states are not independent and uniform in direction: {cause}. The guarantee "
        "is void without this. To take the risk, load the data with assume_uniform=True "
        "(--assume-uniform); the certificate records it."
    )


def flatness(data: Trajectories) -> str | None:
    """In words, the subspace that holds more initial states than there are states; or None.

    They are in it to within their rounding, or more nearly than uniform ones could be.
    """
    n = data.dimension
    if not 1 < n < len(data):
        return None
    initial = np.asarray(data.initial[:: -(-len(data) // max(1024, 4 * n))], float)
    lengths, count = row_norms(initial), len(initial)
    values = np.linalg.svd(initial / lengths[:, None], compute_uv=False)
    blur = np.linalg.norm(np.minimum(rounding_errors(initial) / lengths, 0.01)) / math.sqrt(n)
    floor = max(blur, 64 * EPSILON * math.sqrt(count), _least_singular_value(count, n))
    rank = int((values > (floor if data.min_density == 1 else min(floor, blur + 1e-9))).sum())
    return None if rank == n else f"they span only {rank} of the {n} dimensions"


def _least_singular_value(count: int, dimension: int) -> float:
    """What uniform unit rows exceed, except with `RISK`.

    For Gaussian rows, each column is at a χ distance from the span of the others, and the least
    singular value is at least the least of those over `√n`. Scaling the rows to length 1 divides
    it by the longest of them at most.
    """
    distance = math.sqrt(2 * special.gammaincinv((count - dimension + 1) / 2, RISK / 2 / dimension))
    longest = math.sqrt(2 * special.gammainccinv(dimension / 2, RISK / 2 / count))
    return distance / math.sqrt(dimension) / longest


class _Directions:
    """Finds directions within `reach` of each other, by sorting along a fixed axis."""

    def __init__(self, x: Array, reach: float) -> None:
        self._axis = np.sqrt(np.arange(2.0, x.shape[1] + 2))
        self._axis /= np.linalg.norm(self._axis)
        self._x, self._unsorted, self._reach = x, np.abs(x @ self._axis), reach
        self._keys = np.sort(self._unsorted)

    @cached_property
    def _order(self) -> Array:
        return np.argsort(self._unsorted)

    def repeats(self) -> int:
        """How many directions repeat, if more do than chance explains."""
        near = np.flatnonzero(np.diff(self._keys) <= 2 * self._reach)
        if not len(near):
            return 0
        matches = int(self._same(self._x[self._order[near]], self._order[near + 1]).sum())
        return matches if self._unlikely(matches, RISK) else 0

    def continues(self, states: Array) -> bool:
        """Whether more trajectories start on these states of other ones than chance explains."""
        norms = row_norms(states)
        y = states / np.where(norms > 0, norms, 1.0)[:, None]
        keys = np.abs(y @ self._axis)
        if np.diff(np.sort(np.append(keys, self._keys))).min() > 2 * self._reach:
            return False
        rows = np.argsort(keys)
        above = np.searchsorted(self._keys, keys[rows])
        matched = np.zeros(len(y), bool)
        for place in (np.maximum(above - 1, 0), np.minimum(above, len(y) - 1)):
            near = np.abs(self._keys[place] - keys[rows]) <= 2 * self._reach
            own, other = rows[near], self._order[place[near]]
            matched[other[self._same(y[own], other) & (own != other)]] = True
        # At least half of the matches point the same way in the order of drawing.
        return self._unlikely(math.ceil(matched.sum() / 2), RISK / 2)

    def _same(self, directions: Array, rows: Array) -> Array:
        others = self._x[rows]
        signs = np.sign(row_dots(directions, others))[:, None]
        same: Array = row_norms(directions - signs * others) + (signs[:, 0] == 0) <= self._reach
        return same

    def _unlikely(self, matches: int, risk: float) -> bool:
        count, dimension = self._x.shape
        chance = min(1.0, count * patch_mass(3 * self._reach, dimension))
        return matches > 0 and bool(special.bdtrc(matches - 1, count, chance) < risk)
