"""Least squares for a mixture of linear maps."""

import numpy as np

from .._arrays import Array, row_dots


def least_squares(x: Array, y: Array) -> Array:
    """The matrix that best maps the rows of `x` to those of `y`."""
    return np.linalg.lstsq(x, y, rcond=1e-12)[0].T


def misfit(matrices: Array, x: Array, y: Array) -> Array:
    """`|y − Ax|` for each matrix of a stack and each pair, for data of size about 1."""
    errors = y.T - matrices @ x.T
    lengths: Array = np.sqrt(row_dots(errors.swapaxes(-1, -2), errors.swapaxes(-1, -2)))
    return lengths


def soft_fits(
    x: Array, y: Array, count: int, starts: int, steps: int, rng: np.random.Generator
) -> Array:
    """From each random start, `count` matrices by reweighting with soft assignments."""
    n = x.shape[1]
    weights = rng.exponential(size=(starts, count, len(x))) ** 2
    ridge = 1e-10 * np.eye(n)
    for step in range(steps):
        weighted = x.T * (weights / weights.mean(axis=-1, keepdims=True))[..., None, :]
        matrices: Array = np.linalg.solve(weighted @ x + ridge, weighted @ y).swapaxes(-1, -2)
        squares = misfit(matrices, x, y) ** 2
        least = squares.min(axis=1, keepdims=True)
        floor = 0.1 * least.mean(axis=-1, keepdims=True) + 1e-24
        shares = ((least + floor) / (squares + floor)) ** (2 + 2 * step / steps)
        weights = shares / shares.sum(axis=1, keepdims=True) / np.sqrt(squares + floor) + 1e-30
    return matrices


def polish(matrices: Array, x: Array, y: Array, steps: int = 6) -> Array:
    """Refit each matrix to the pairs that it explains best, and drop those that have none."""
    owners = None
    for _ in range(steps):
        previous, owners = owners, misfit(matrices, x, y).argmin(axis=0)
        if previous is not None and np.array_equal(previous, owners):
            break
        matrices = np.array(
            [least_squares(x[owners == j], y[owners == j]) for j in np.unique(owners)]
        )
    return matrices
