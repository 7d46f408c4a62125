"""Proofs of both ends of the mean-square rate, in a form that numpy alone can check.

The squared rate is the spectral radius of `T(Q)_i = A_iᵀ·Q̄_i·A_i`, where `Q̄_i = Σ_j P_ij·Q_j`.
"""

import math
from typing import NamedTuple

import attrs
import numpy as np

from .._arrays import EPSILON, Array, pack, spectral_norms, triangular_root
from ..errors import InputError
from ..graphs.graph import Graph
from ..templates.function import LyapunovFunction
from ..templates.gauge import PiecewiseGauge
from ..templates.quadratic import Quadratic
from .errors import Errors
from .moves import Moves
from .proof import Checked
from .robust import robust_rates

UNDERFLOW = 1e-200  # of the largest form: a smaller gain may be all rounding
MULTIPLIERS = 2.0 ** np.arange(-3, 4)  # of the S-procedure, around the one that balances its terms


class Odds(NamedTuple):
    """Limits on each `P_ij`. `T` grows with every entry, so each limit gives one end."""

    least: Array
    most: Array


@attrs.frozen(eq=False)
class MeanSquareUpper:
    """The functions `Q_i = R_iᵀ·R_i`, by their `roots`: `T(Q) ⪯ γ²·Q` gives the upper end `γ`."""

    roots: Array

    def check(
        self, matrices: Array, errors: Errors, odds: Array, *, robust: bool = True
    ) -> Checked:
        """If it is `robust`, the errors also enter by the S-procedure, which takes longer."""
        if self.roots.shape != matrices.shape:
            raise InputError("the functions do not match the modes.")
        modes = np.arange(len(matrices))
        graph = Graph(np.column_stack([modes, len(modes) + modes, modes]))  # from Q_i to Q̄_i
        bases = np.concatenate([self.roots, [_mean_root(self.roots, row) for row in odds]])
        moves = Moves.along(matrices, errors, bases, graph.edges)
        rates = spectral_norms(moves.matrices)
        uppers = rates + moves.offsets
        if robust and errors.are_bounded:
            uppers = np.minimum(uppers, robust_rates(matrices, errors, bases, graph))
        return Checked(float(rates.max()), float(uppers.max()) * (1 + 1e-12))

    @property
    def function(self) -> LyapunovFunction:
        """With a piece for each mode, which applies when that mode is about to act."""
        n = self.roots.shape[1]
        pieces = [
            LyapunovFunction(Quadratic(), pack(np.eye(n)), n, one[None]) for one in self.roots
        ]
        return PiecewiseGauge(pieces, [range(len(pieces))]) if len(pieces) > 1 else pieces[0]


def _mean_root(roots: Array, odds: Array) -> Array:
    """An `R̄` with `R̄ᵀR̄ ⪰ Σ odds_j·Q_j`, whatever the rounding of the factorisation."""
    weights = np.sqrt(odds + 1e-18)  # so that a mode which nothing follows still has a root
    stacked = (weights[:, None, None] * roots).reshape(-1, roots.shape[2])
    root = triangular_root(stacked)
    if not (stretch := np.linalg.cond(root)) < 1 / EPSILON:
        raise InputError("the functions are singular.")
    excess = spectral_norms(np.linalg.solve(root.T, stacked.T))
    return np.asarray(root * (excess + 8 * EPSILON * math.sqrt(stacked.size) * stretch))


@attrs.frozen(eq=False)
class MeanSquareLower:
    """Symmetric `forms` with `T(Q) ≻ rate²·Q`, of which one is positive somewhere.

    If `T` had a smaller spectral radius, that inequality would make every `Q_i` negative definite.
    The forms are in the coordinates `basis @ x`, for the `modes` whose errors are bounded.
    """

    basis: Array
    modes: Array
    forms: Array
    rate: float

    def check(self, matrices: Array, errors: Errors, odds: Array) -> float:
        """`rate`, if it holds for all the modes within the errors; otherwise 0."""
        modes, n = self.modes.tolist(), matrices.shape[1]
        if not (
            (self.modes.ndim, self.modes.dtype.kind) == (1, "i")
            and 0 < len(modes) == len(set(modes) & set(range(len(matrices))))
            and self.forms.shape == (len(modes), n, n)
        ):
            raise InputError("the forms do not match the modes.")
        largest = float(np.abs(self.forms).max())
        if not (np.isfinite(errors.radii[modes]).all() and 0 < self.rate < math.inf and largest):
            return 0.0
        forms = (self.forms / largest + self.forms.mT / largest) / 2
        values = np.linalg.eigvalsh(forms)
        sizes, rounding = np.abs(values).max(axis=1), 4 * n * (n + len(modes)) * EPSILON
        if not (values[:, -1] > rounding * sizes).any():
            return 0.0
        return self.rate if self._all_gain(matrices, errors, odds, forms, rounding) else 0.0

    def _all_gain(
        self, matrices: Array, errors: Errors, odds: Array, forms: Array, rounding: float
    ) -> bool:
        """Whether each `T(Q)_i/rate² − Q_i` exceeds what the errors and the rounding can take."""
        edges, odds = loops(self.modes), odds[np.ix_(self.modes, self.modes)]
        bases = self.basis[None] / np.abs(self.basis).max()
        moves = Moves.along(matrices, Errors.of(0.0, len(matrices)), bases, edges)
        moved, offsets = moves.matrices / self.rate, moves.offsets / self.rate
        outer, inner = errors.sides(bases, edges)
        outer, means = outer / self.rate, np.einsum("ij,jab->iab", odds, forms)
        sizes = spectral_norms(forms)
        reach = spectral_norms(moved) + spectral_norms(outer) * spectral_norms(inner) + offsets
        losses = (odds @ sizes) * reach * (2 * offsets + rounding * reach) + rounding * sizes
        if not losses.max() < 1e100:
            return False
        gains = np.array(list(map(_least_gain, moved, means, forms, outer, inner)))
        return bool((gains > losses + UNDERFLOW).all())


def loops(modes: Array) -> Array:
    """The edges of one node under these modes."""
    return np.column_stack([0 * modes, 0 * modes, modes])


def _least_gain(mode: Array, mean: Array, form: Array, outer: Array, inner: Array) -> float:
    """A bound under `λmin((A + Δ)ᵀ·Q̄·(A + Δ) − Q)`, for every `Δx = Lξ` with `|ξ| ≤ |Hx|`.

    For any `τ` with `τI + LᵀQ̄L ≻ 0`, the error takes at most `τ·HᵀH + Cᵀ·(τI + LᵀQ̄L)⁻¹·C`, where
    `C = LᵀQ̄A`.
    """
    gain = mode.T @ mean @ mode - form
    if not inner.any():
        return float(np.linalg.eigvalsh(gain)[0])
    size = float(spectral_norms(inner))  # moved to `L`, so that nothing underflows
    outer, inner = outer * size, inner / size
    cross, own = outer.T @ mean @ mode, outer.T @ mean @ outer
    values, axes = np.linalg.eigh(own)
    floor = 2 * max(-values[0], 0.0) + 1e-9 * np.abs(values).max() + 1e-100
    multipliers, cross = floor + MULTIPLIERS * spectral_norms(cross), axes.T @ cross
    taken = cross.T / (multipliers[:, None, None] + values) @ cross
    taken += multipliers[:, None, None] * inner.T @ inner
    return float((np.linalg.eigvalsh(gain - taken)[:, 0] - 1e-6 * spectral_norms(taken)).max())
