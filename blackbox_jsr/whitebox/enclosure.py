"""Products and powers of matrices that are known only to within an error."""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import EPSILON, Array, spectral_norms


class Enclosure(NamedTuple):
    """All the matrices `e^log·(matrix + Δ)` with `‖Δ‖ ≤ error`. Its products never overflow."""

    matrix: Array
    norm: float
    error: float = 0.0
    log: float = 0.0

    @classmethod
    def identity(cls, dimension: int) -> "Enclosure":
        """The empty product."""
        return cls(np.eye(dimension), 1.0)

    @property
    def log_error(self) -> float:
        """The logarithm of the whole error."""
        return math.log(self.error) + self.log if self.error else -math.inf

    def times(self, other: "Enclosure") -> "Enclosure":
        """It holds the product of any two members, and the rounding of this one."""
        product = self.matrix @ other.matrix
        if math.inf in (self.error, other.error):
            return Enclosure(0 * product, 0.0, math.inf)
        rounding = 2 * len(product) ** 2 * EPSILON * self.norm * other.norm
        error = self.error * (other.norm + other.error) + self.norm * other.error + rounding
        return _evened(product, error, self.log + other.log)

    def power(self, steps: int) -> "Enclosure":
        """By repeated squaring, so that errors meet the norms of powers, not powers of norms."""
        result = Enclosure.identity(len(self.matrix))
        for bit in f"{steps:b}":
            result = result.times(result)
            if bit == "1":
                result = result.times(self)
        return result


def _evened(matrix: Array, error: float, log: float) -> Enclosure:
    norm = float(spectral_norms(matrix))
    size = max(norm, error) or 1.0
    return Enclosure(matrix / size, norm / size, error / size, log + math.log(size))


def stepped_power(
    mode: Array, outer: Array, inner: Array, steps: int, first: Enclosure, rate: float
) -> Enclosure | None:
    """`(A + Δ)^steps·first`, where `Δx = Lξ` and `|ξ| ≤ |Hx|`. None if it cannot be bounded so.

    Squaring loses a factor at each level where the coordinates do not suit the mode. This follows
    each step's error to the end instead: `x_i = A^i·x_0 + Σ A^(i−1−j)·L·ξ_j`. `rate` is about that
    of the power, and only keeps it in range.
    """
    n, mode, outer = len(mode), mode / rate, outer / rate
    powers = np.empty((steps + 1, n, n))
    powers[0] = np.eye(n)
    for step in range(steps):
        powers[step + 1] = mode @ powers[step]
    sizes = np.linalg.norm(powers, axis=(1, 2))
    slip = 2 * (n + 1) * EPSILON * float(np.linalg.norm(mode)) * steps * sizes.max()
    if not slip < 0.5:
        return None
    off = 2 * slip * sizes.max()  # of each power, by rounding
    left, right = (float(spectral_norms(side)) for side in (outer, inner))
    start = off * first.norm + (sizes + off) * first.error  # of each `A^i·first`
    pushed = powers[:steps] @ outer
    echoes = spectral_norms(inner @ pushed) + right * off * left
    pushes = spectral_norms(inner @ powers[:steps] @ first.matrix) + right * start[:steps]
    for step in range(1, steps):  # each becomes a bound on `|ξ|` at its step
        pushes[step] += echoes[:step] @ pushes[step - 1 :: -1]
    error = (spectral_norms(pushed) + off * left) @ pushes[::-1] + start[-1]
    if not error < math.inf:
        return None
    log = first.log + steps * math.log(rate)
    return _evened(powers[-1] @ first.matrix, float(error) * (1 + 1e-9), log)
