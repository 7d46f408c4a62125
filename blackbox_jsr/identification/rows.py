"""Modes for steps of any sizes, whose `x` may hold inputs and a constant besides the state."""

import numpy as np

from .._arrays import Array, residuals, row_norms
from .modes import fit_modes
from .regression import least_squares

MOST_ROWS = 1500  # in the search; the refit uses all


def fit_rows(x: Array, y: Array, errors: Array, most: int, rng: np.random.Generator) -> Array:
    """At most `most` matrices, for rows whose residuals should be within `errors`, all positive."""
    lengths = row_norms(x)
    rows = np.flatnonzero(lengths > 0)
    rows = rows[errors[rows] / lengths[rows] <= 3 * np.median(errors[rows] / lengths[rows])]
    rows = rng.permutation(rows)[:MOST_ROWS]
    units, images = x[rows] / lengths[rows, None], y[rows] / lengths[rows, None]
    matrices = fit_modes(units, images, errors[rows] / lengths[rows], len(rows), most, rng)
    return refit(matrices, x, y, errors)


def refit(matrices: Array, x: Array, y: Array, errors: Array, steps: int = 4) -> Array:
    """Weighted least squares for each matrix, on the rows that it explains best."""
    x, y = x / errors[:, None], y / errors[:, None]
    for _ in range(steps):
        owners = residuals(matrices, x, y).argmin(axis=0)
        matrices = np.array(
            [least_squares(x[owners == j], y[owners == j]) for j in np.unique(owners)]
        )
    return matrices
