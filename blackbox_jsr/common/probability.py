"""Measures on the unit sphere, where `x` and `−x` count as one direction; and sample counts."""

import math
import struct
from collections.abc import Callable

import numpy as np
from scipy import special

from .arrays import Array, row_norms

#


def uniform_directions(count: int, dimension: int, rng: np.random.Generator) -> Array:
    """Independent unit vectors, uniform on the sphere, as rows."""
    points = rng.standard_normal((count, dimension))
    points /= row_norms(points)[:, None]
    return points


def cap_cosine(mass: float, dimension: int) -> float:
    """Cosine of the half-angle of the double spherical cap that covers `mass` of the sphere."""
    if not mass < 1:
        return 0.0
    if dimension == 1:
        return 1.0
    return math.sqrt(upper_quantile(0.5, (dimension - 1) / 2, mass))


def cap_angle(mass: float, dimension: int) -> float:
    """That half-angle itself, accurate where the cosine rounds to 1."""
    if not mass < 1:
        return math.pi / 2
    if dimension == 1:
        return 0.0
    sine = math.sqrt(lower_quantile((dimension - 1) / 2, 0.5, mass))
    return math.atan2(sine, cap_cosine(mass, dimension))


def cap_mass(angle: float, dimension: int) -> float:
    """Share of the sphere that lies within `angle` of a given axis."""
    if dimension == 1 or angle >= math.pi / 2:
        return 1.0
    return float(special.betainc((dimension - 1) / 2, 0.5, math.sin(angle) ** 2))


def chord(angle: float) -> float:
    """Distance between two unit vectors that are `angle` apart."""
    return 2 * math.sin(angle / 2)


def band_half_width(mass: float, dimension: int) -> float:
    """The `t` for which the band `|v·x| < t` covers at most `mass` of the sphere."""
    if not mass > 0:
        return 0.0
    if dimension == 1:
        return 1.0
    return math.sqrt(lower_quantile(0.5, (dimension - 1) / 2, min(mass, 1.0)))


# Inverses of the regularised incomplete beta function `I(x; a, b)`, confirmed by a round trip.
#
# SciPy's own are not always right: 1.17.1 misses `betaincinv(1128134, 1000, 0.025)` by far.


TOLERANCE = 1e-9  # on the probability
NEIGHBOUR = 1e-14  # on x, where one float to the next changes the probability by more


def lower_quantile(a: float, b: float, mass: float) -> float:
    """The `x` with `I(x; a, b) = mass`."""
    guess = special.betaincinv(a, b, mass)
    return _confirmed(lambda x: special.betainc(a, b, x) - mass, float(guess), mass)


def upper_quantile(a: float, b: float, mass: float) -> float:
    """The `x` with `1 − I(x; a, b) = mass`."""
    guess = special.betainccinv(a, b, mass)
    return _confirmed(lambda x: mass - special.betaincc(a, b, x), float(guess), mass)


def _confirmed(excess: Callable[[float], float], guess: float, mass: float) -> float:
    """The root in [0, 1] of the rising function `excess`: the guess, or else by halving."""
    if abs(excess(guess)) <= TOLERANCE * mass:
        return guess
    if excess(guess * (1 - NEIGHBOUR)) <= 0 <= excess(min(1.0, guess * (1 + NEIGHBOUR))):
        return guess
    low, high = 0, struct.unpack("<q", struct.pack("<d", 1.0))[0]  # floats sort as their bits do
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if excess(_as_float(middle)) < 0 else (low, middle)
    return _as_float(high)


def _as_float(bits: int) -> float:
    return float(struct.unpack("<d", struct.pack("<q", bits))[0])


# The least count that is enough for something.


MOST_SAMPLES = 10**18


def least_samples(enough: Callable[[int], bool], start: int = 1) -> int | None:
    """The least count from `start` that is `enough`, or None if there is none up to 1e18."""
    low, high = start - 1, start
    while not enough(high):
        if high > MOST_SAMPLES:
            return None
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high
