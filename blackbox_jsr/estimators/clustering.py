"""Hidden modes by alternation: give each row to a matrix, and refit each matrix to its rows."""

import numpy as np

from .._arrays import Array, row_dots
from .._regression import least_squares

SOFT_STEPS = 40
RIDGE = 1e-10  # keeps the equations of a matrix solvable when it has lost all of its rows
BLUR = 0.1  # of the mean squared residual: closer fits than this count as equally good


def misfit(matrices: Array, x: Array, y: Array) -> Array:
    """`|y − Ax|` for each matrix of a stack and each row, for data of size about 1."""
    errors = (y.T - matrices @ x.T).swapaxes(-1, -2)
    lengths: Array = np.sqrt(row_dots(errors, errors))
    return lengths


def soft_fits(x: Array, y: Array, count: int, starts: int, rng: np.random.Generator) -> Array:
    """From each random start, `count` matrices by reweighting with ever harder assignments."""
    weights = rng.exponential(size=(starts, count, len(x))) ** 2
    ridge = RIDGE * np.eye(x.shape[1])
    for step in range(SOFT_STEPS):
        weighted = x.T * (weights / weights.mean(axis=-1, keepdims=True))[..., None, :]
        matrices: Array = np.linalg.solve(weighted @ x + ridge, weighted @ y).swapaxes(-1, -2)
        squares = misfit(matrices, x, y) ** 2
        least = squares.min(axis=1, keepdims=True)
        floor = BLUR * least.mean(axis=-1, keepdims=True) + 1e-24
        hardness = 2 + 2 * step / SOFT_STEPS
        shares = ((least + floor) / (squares + floor)) ** hardness
        shares /= shares.sum(axis=1, keepdims=True)
        weights = shares / np.sqrt(squares + floor) + 1e-30  # as for least absolute deviations
    return matrices


def refit(matrices: Array, x: Array, y: Array, steps: int, noise: float = np.inf) -> Array:
    """Fit each matrix to the rows that it explains best, and drop those that have none.

    Rows far beyond both the `noise` and the usual residual are left out, since they may be those
    of a mode that is still missing.
    """
    owners = None
    for _ in range(steps):
        misses = misfit(matrices, x, y)
        previous, owners, least = owners, misses.argmin(axis=0), misses.min(axis=0)
        owners[least > max(3 * noise, 8 * np.median(least))] = -1
        if previous is not None and np.array_equal(previous, owners):
            break
        in_use = np.unique(owners[owners >= 0])
        matrices = np.array([least_squares(x[owners == j], y[owners == j]) for j in in_use])
    return matrices
