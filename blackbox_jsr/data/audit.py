"""Refuses recorded samples that are plainly not independent and uniform, or not new."""

import math
from functools import cached_property

import numpy as np
from scipy import special

from ..common.arrays import EPSILON, Array, row_dots, row_norms
from ..common.probability import cap_mass
from ..errors import InputError
from .noise import column_formats, rounding_errors
from .trajectories import Trajectories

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
        chance = min(1.0, count * cap_mass(3 * self._reach, dimension))
        return matches > 0 and bool(special.bdtrc(matches - 1, count, chance) < risk)


# Tests that recorded initial directions are as uniform as they are said to be.
#
# Every test has a finite-sample bound on its false alarms, and treats `x` and `−x` as one.


BINS = 32


def box_density(dimension: int) -> float:
    """`min_density` of states uniform in a cube: the share of it that its inner ball fills."""
    half = dimension / 2
    return math.exp(half * math.log(math.pi / 4) - math.lgamma(half + 1))


def uneven_spread(
    x: Array, names: tuple[str, ...], density: float, blur: float, risk: float
) -> str | None:
    """What is wrong with the unit rows of `x` and the way out, or None.

    `blur` is the mean angle by which rounding may have moved a direction.
    """
    count, n = x.shape
    level = math.log(4 * (n * (n + 1) / 2 + 1) / risk)  # two-sided, on half of the risk

    def strays(means: Array, mean: float, variance: float, low: float, high: float) -> Array:
        """Bernstein's inequality, for a mixture of the uniform law with any other."""
        if density < 1:
            variance = (high - low) ** 2 / 4
        least, most = (density * mean + (1 - density) * end for end in (low, high))
        below, above = (
            _deviation(count, variance, reach, level) + 4 * blur
            for reach in (most - low, high - least)
        )
        return (means < least - below) | (means > most + above)

    moments = x.T @ x / count
    products = strays(moments, 0.0, 1 / (n * (n + 2)), -0.5, 0.5) & ~np.eye(n, dtype=bool)
    if products.any():
        i, j = np.unravel_index(np.abs(moments * products).argmax(), moments.shape)
        if (x[:, i] * x[:, j] >= 0).all():
            return (
                f"{names[i]} and {names[j]} always have the same sign, as in the positive orthant. "
                "No min_density covers directions that are never tried: sample both signs"
            )
        return (
            f"{names[i]} and {names[j]} are correlated. Apply the change of coordinates in which "
            "the states were drawn uniformly, or state min_density"
        )
    squares = np.diag(moments)
    if strays(squares, 1 / n, 2 * (n - 1) / (n * n * (n + 2)), 0.0, 1.0).any():
        return (
            f"the states have unequal scales ({names[squares.argmax()]} is larger than "
            f"{names[squares.argmin()]}). Apply a change of coordinates: divide each state by the "
            "scale it was drawn with, which leaves the JSR as it is. Or state min_density"
        )
    mean, fourth = 3 / (n + 2), np.mean(row_dots(x * x, x * x))
    variance = (9 * n + 96) / ((n + 2) * (n + 4) * (n + 6)) - mean**2
    if strays(np.array(fourth), mean, variance, 1 / n, 1.0):
        if fourth > mean:
            return "they crowd around the axes. Draw them from a normal law, or state min_density"
        return (
            "they crowd around the diagonals, as states drawn from a box do. For a cube centred "
            f"on 0, pass min_density={_round_down(box_density(n))}; for other sides, first apply "
            "the change of coordinates that makes the box a cube"
        )
    return _thin_sector(x, names, density, blur, risk / 2)


def _thin_sector(
    x: Array, names: tuple[str, ...], density: float, blur: float, risk: float
) -> str | None:
    """The angle in a coordinate plane is uniform: look for a sector with too few points."""
    count, n = x.shape
    for i in range(n - 1):
        turns = np.arctan2(x[:, i], x[:, i + 1]) * (BINS / math.pi) + BINS
        fine = np.bincount(turns.astype(int) % BINS, minlength=BINS)
        for counts in (fine.reshape(2, -1).sum(axis=1), fine.reshape(8, -1).sum(axis=1), fine):
            share = density * max(0.0, 1 / len(counts) - 2 * math.sqrt(n) * blur)
            if special.bdtr(counts.min(), count, share) < risk / ((n - 1) * (BINS + 10)):
                return (
                    f"a sector that is 1/{len(counts)} of the ({names[i]}, {names[i + 1]}) plane "
                    f"holds only {counts.min()} of {count}. Sample every direction, or state a "
                    "min_density that is true"
                )
    return None


def _deviation(count: int, variance: float, reach: float, level: float) -> float:
    linear = reach * level / (3 * count)
    return linear + math.sqrt(linear**2 + 2 * variance * level / count)


def _round_down(value: float) -> str:
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return f"{math.floor(value / unit) * unit:.3g}"


# Whether two data sets hold the same runs.


RESOLUTION = 1e-13
OVERLAP_RISK = 1e-7


def shared_runs(first: Trajectories, second: Trajectories) -> int:
    """How many runs of `second` start as one of `first` does, if more than chance explains.

    With one state all runs start alike, and a function cannot learn anything from them.
    """
    if first.dimension != second.dimension or first.dimension == 1:
        return 0
    if len(first) == len(second) and np.array_equal(first.initial, second.initial):
        return len(second)
    known, keys = _keys(first), _keys(second)
    above = np.searchsorted(known, keys - RESOLUTION)
    matches = int((np.append(known, np.inf)[above] <= keys + RESOLUTION).sum())
    # Rounded directions also coincide by chance, about as often as they do within one set.
    repeats = sum(int((np.diff(part) <= RESOLUTION).sum()) for part in (known, keys))
    rounded = any(part.any() for part in column_formats(second.initial))
    pairs = (len(known) ** 2 + len(keys) ** 2) / 2
    chance = 2 * (repeats + 3 * rounded) / pairs + 20 * RESOLUTION
    expected = chance * len(known) * len(keys)
    significant = matches and special.gammainc(matches, expected) < (
        OVERLAP_RISK if rounded else 1e-3
    )
    return matches if significant else 0


def _keys(data: Trajectories) -> Array:
    """One number for each initial direction, sorted."""
    axis = np.sqrt(np.arange(2.0, data.dimension + 2))
    axis /= np.linalg.norm(axis)
    parts = [np.abs(chunk[:, 0] @ axis) / row_norms(chunk[:, 0]) for _, chunk in data.chunks()]
    return np.sort(np.concatenate(parts))
