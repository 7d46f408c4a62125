"""What each edge of a graph does to the state, in the coordinates of its two nodes, with errors."""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array, spectral_norms
from .._coordinates import change_basis
from ..errors import InputError
from .enclosure import Enclosure, stepped_power
from .errors import Errors

TINY = float(np.finfo(float).tiny)
LEAST_BASIS = (
    1e-60  # of one node's coordinates, over the largest: their products must not underflow
)
TIGHT = 1e-11  # relative: a power with less error needs no second look
STEPPED_WORK, MOST_STEPPED = 2e7, 10_000  # of that second look: `k·n³`, and `k`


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
        sizes = np.abs(bases).max(axis=(1, 2))
        if not 0 < LEAST_BASIS * sizes.max() <= sizes.min() < math.inf:
            raise InputError("the change of coordinates is singular, or differs too much by node.")
        bases = np.ldexp(bases, -np.frexp(sizes.max())[1])  # a common factor changes nothing
        lengths = np.ones(len(edges), int) if lengths is None else lengths
        matrices, rounding = _single_steps(modes, bases, edges)
        moves = cls(matrices, errors.between(bases, edges) + rounding, 0.0 * lengths, lengths)
        for edge in np.flatnonzero(lengths > 1).tolist():
            (_, target, mode), first = edges[edge], moves.enclosure(edge)
            whole = _stay(modes, errors, bases[target], mode, int(lengths[edge]) - 1, first)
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

    def rates(self, stretches: Array) -> Array:
        """Per step, if each matrix stretches a gauge by so much."""
        return np.asarray(stretches ** (1 / self.lengths) * np.exp(self.logs / self.lengths))

    def rate(self) -> float:
        """The largest of those, for the norms of the matrices."""
        return float(self.rates(spectral_norms(self.matrices)).max())

    def rate_with(self, rate: float, drifts: Array) -> float:
        """The largest, if the matrices have this rate and their errors add `drifts` to it."""
        with np.errstate(divide="ignore"):
            logs = np.logaddexp(self.lengths * np.log(rate), np.log(drifts) + self.logs)
        return float(np.exp((logs / self.lengths).max()))


def _single_steps(modes: Array, bases: Array, edges: Array) -> tuple[Array, Array]:
    """`change_basis`, with underflow among its errors."""
    matrices, rounding = change_basis(modes, bases, edges)
    growths = np.abs(np.linalg.inv(bases)).sum(axis=(1, 2))[edges[:, 0]] + 1
    return matrices, rounding + modes[edges[:, 2]].any(axis=(1, 2)) * TINY * growths


def _stay(
    modes: Array, errors: Errors, basis: Array, mode: int, steps: int, first: Enclosure
) -> Enclosure:
    """So many more steps of a mode after the `first`, by the better of two bounds."""
    loop, n = np.array([[0, 0, mode]]), len(basis)
    (matrix,), (rounding,) = _single_steps(modes, basis[None], loop)
    error = float(errors.between(basis[None], loop)[0])
    power = Enclosure(matrix, float(spectral_norms(matrix)), error + rounding).power(steps)
    squared = power.times(first)
    affordable = steps <= min(MOST_STEPPED, STEPPED_WORK / n**3)
    if not (affordable and TIGHT * squared.norm < squared.error < math.inf):
        return squared
    outer = inner = math.sqrt(rounding) * np.eye(n)  # the rounding, as one more error
    if error:
        (left,), (right,) = errors.sides(basis[None], loop)
        even = math.sqrt(error) / spectral_norms(left)
        outer, inner = np.hstack([outer, left * even]), np.vstack([inner, right / even])
    rate = max(
        float(np.abs(np.linalg.eigvals(matrix)).max()), 1e-3 * float(spectral_norms(matrix)), TINY
    )
    with np.errstate(all="ignore"):
        stepped = stepped_power(matrix, outer, inner, steps, first, rate)
    return stepped if stepped and stepped.log_error < squared.log_error else squared
