"""What each edge of a graph does to the state, in the coordinates of its two nodes, with errors."""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import EPSILON, Array, spectral_norms
from .._coordinates import change_basis
from .errors import Errors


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

    def times(self, other: "Enclosure") -> "Enclosure":
        """It holds the product of any two members, and the rounding of this one."""
        product = self.matrix @ other.matrix
        if math.inf in (self.error, other.error):
            return Enclosure(0 * product, 0.0, math.inf)
        rounding = 2 * len(product) ** 2 * EPSILON * self.norm * other.norm
        error = self.error * (other.norm + other.error) + self.norm * other.error + rounding
        norm = float(spectral_norms(product))
        size = max(norm, error) or 1.0
        return Enclosure(
            product / size, norm / size, error / size, self.log + other.log + math.log(size)
        )

    def power(self, steps: int) -> "Enclosure":
        """By repeated squaring, so that errors meet the norms of powers, not powers of norms."""
        result = Enclosure.identity(len(self.matrix))
        for bit in f"{steps:b}":
            result = result.times(result)
            if bit == "1":
                result = result.times(self)
        return result


class Moves(NamedTuple):
    """An enclosure for each edge, as arrays. An edge of `k` steps stands for a `k`-th power."""

    matrices: Array
    offsets: Array  # how far the true ones can be from them, rounding included
    logs: Array  # of the factors that were taken out of both; 0 for a single step
    lengths: Array

    @classmethod
    def along(
        cls, modes: Array, errors: Errors, bases: Array, edges: Array, lengths: Array | None = None
    ) -> "Moves":
        """For the edges `(u, v, j)`. All steps of an edge but its first are taken in `bases[v]`."""
        matrices, rounding = change_basis(modes, bases, edges)
        lengths = np.ones(len(edges), int) if lengths is None else lengths
        moves = cls(matrices, errors.between(bases, edges) + rounding, 0.0 * lengths, lengths)
        for edge in np.flatnonzero(lengths > 1).tolist():
            _, target, mode = edges[edge]
            loop = cls.along(modes, errors, bases[[target]], np.array([[0, 0, mode]])).enclosure(0)
            whole = loop.power(int(lengths[edge]) - 1).times(moves.enclosure(edge))
            moves.matrices[edge], _, moves.offsets[edge], moves.logs[edge] = whole
        return moves

    def enclosure(self, edge: int) -> Enclosure:
        """That of one edge."""
        matrix = self.matrices[edge]
        sizes = spectral_norms(matrix), self.offsets[edge], self.logs[edge]
        return Enclosure(matrix, *map(float, sizes))

    def over(self, rate: float) -> Array:
        """The matrices, with each step divided by `rate`. They may overflow."""
        with np.errstate(all="ignore"):
            factors = np.exp(self.lengths * math.log(rate) - self.logs)
            return np.asarray(
                self.matrices / np.where(self.lengths > 1, factors, rate)[:, None, None]
            )

    def rate(self, stretches: Array | None = None) -> float:
        """The largest per step, if each matrix stretches a gauge so much: by default, its norm."""
        stretches = spectral_norms(self.matrices) if stretches is None else stretches
        return float((stretches ** (1 / self.lengths) * np.exp(self.logs / self.lengths)).max())

    def rate_with(self, rate: float, drifts: Array) -> float:
        """The same, if the matrices have this rate and their errors add `drifts` to it."""
        with np.errstate(divide="ignore"):
            logs = np.logaddexp(self.lengths * np.log(rate), np.log(drifts) + self.logs)
        return float(np.exp((logs / self.lengths).max()))
