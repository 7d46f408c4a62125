"""Tests that recorded initial directions are as uniform as they are said to be.

Every test has a finite-sample bound on its false alarms, and treats `x` and `−x` as one.
"""

import math

import numpy as np
from scipy import special

from .._arrays import Array, row_dots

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
