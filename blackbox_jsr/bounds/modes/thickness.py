"""How far points are from lying on a few hyperplanes, and the least noise that follows.

Derived in docs/proofs.md, from Bombieri's inequality.
"""

import math

import numpy as np

from ..._arrays import EPSILON, Array, row_norms, triangular_root
from ...templates.monomials import lift


def thickness(units: Array, weights: Array, degree: int) -> float:
    """The `s` with `Σ ω_t² Π_k |U_k z_t|² ≥ s² Π_k ‖U_k‖_F²` for any `degree` matrices `U_k`.

    `units` holds the unit vectors `z_t`, and `weights` the `ω_t`.
    """
    rows = lift(units, degree) * weights[:, None]
    if len(rows) < rows.shape[1]:
        return 0.0
    least = float(np.linalg.svd(rows, compute_uv=False)[-1])
    rounding = 4 * EPSILON * (degree + math.sqrt(rows.size)) * float(np.linalg.norm(weights))
    return max(0.0, least - rounding) / math.sqrt(math.factorial(degree))


def thinnest_polynomial(units: Array, weights: Array, degree: int) -> Array:
    """The coefficients, of length 1, of the polynomial that is nearest to zero on the points."""
    rows = lift(units, degree) * weights[:, None]
    root = triangular_root(rows)
    pivots = np.abs(root.diagonal())
    if root.shape[0] == root.shape[1] and pivots.min() < 1e-12 * pivots.max():
        # The points do lie on one, and back substitution from the first zero pivot finds it.
        last = int(np.argmax(pivots < 1e-12 * pivots.max()))
        found = np.eye(1, len(root), last)[0]
        found[:last] = np.linalg.solve(root[:last, :last], -root[:last, last])
        return np.asarray(found / np.linalg.norm(found))
    coefficients: Array = np.linalg.svd(root)[2][-1]
    return coefficients


def sharper_weights(units: Array, weights: Array, degree: int, rounds: int) -> Array:
    """Weights moved to the points that no polynomial fits (Lawson's iteration)."""
    lifted, shares = lift(units, degree) * weights[:, None], np.ones(len(units))
    for _ in range(rounds):
        values = np.abs(lifted @ thinnest_polynomial(units, weights * np.sqrt(shares), degree))
        shares *= values + 0.1 * values.mean() + 1e-300
        shares /= shares.max()
    sharper: Array = weights * np.sqrt(shares)
    return sharper


def least_multiple(thick: float, weights: Array, allowed: Array, extra: Array) -> float:
    """The least `t` for which each unit vector can be within `allowed + t·extra` of a hyperplane.

    There are as many hyperplanes as the degree at which the thickness `thick` was taken.
    """
    spent, each = row_norms(np.array([weights * allowed, weights * extra]))
    return max(0.0, float((thick - spent) / each)) if each > 0 else 0.0
