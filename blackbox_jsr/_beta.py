"""Inverses of the regularised incomplete beta function `I(x; a, b)`, confirmed by a round trip.

SciPy's own are not always right: 1.17.1 misses `betaincinv(1128134, 1000, 0.025)` by far.
"""

import struct
from collections.abc import Callable

from scipy import special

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
