"""The deterministic lower bound of Parrilo and Jadbabaie, from weights on the samples."""

import math

import numpy as np
from scipy import linalg

from ...common.arrays import EPSILON, Array, row_norms
from ...data.trajectories import Chunk
from ...templates.monomials import lift


def lower_growth(pairs: Chunk, weights: Array, degree: int, products: float) -> float:
    """A lower bound on `ρ^l`, where there are at most `products` matrices of `l` steps.

    If `Σ u_i (y_i[d] y_i[d]ᵀ − g·x_i[d] x_i[d]ᵀ) ⪰ 0`, no function of degree `2d` has a ratio
    below `g`. Any weights `u ≥ 0` give a valid `g`.
    """
    norms = row_norms(pairs.y)
    scale = float((norms + pairs.noise).max())
    if not (norms.any() and np.isfinite(weights).all() and weights.min() >= 0 and weights.any()):
        return 0.0
    weights, norms, noise = weights / weights.max(), norms / scale, pairs.noise / scale
    before, after = (
        z.T * weights @ z for z in (lift(pairs.x, degree), lift(pairs.y / scale, degree))
    )
    side = len(before)
    noise = noise + 4 * side * EPSILON  # the images were computed in floating point too
    rounding = 4 * EPSILON * (len(weights) + side + degree)
    drift = 2 * weights @ (norms**degree * ((norms + noise) ** degree - norms**degree))
    after -= (drift + rounding * np.trace(after)) * np.eye(side)
    blurred = float(np.sum(weights * ((1 + pairs.blur) ** (2 * degree) - 1)))
    before += (blurred + rounding * np.trace(before)) * np.eye(side)
    try:
        level = 1 / linalg.eigh(before, after, eigvals_only=True)[-1]
    except np.linalg.LinAlgError:  # the images do not span the space
        return 0.0
    if not 0 < level < math.inf:
        return 0.0
    return float(scale * (level * (1 - 1e-12) / min(side, products)) ** (1 / (2 * degree)))
