"""Modes for steps of any sizes, whose `x` may hold inputs and a constant besides the state."""

import numpy as np

from .._arrays import Array, residuals, row_norms
from .modes import fit_modes
from .regression import least_squares
from .weights import whitening

MOST_ROWS = 1500  # in the search, unless the modes need more; the refit uses all
ATTEMPTS = 3
HOPELESS = 0.5  # a step whose error is this share of its size says nothing


def fit_rows(
    x: Array, y: Array, errors: Array, most: int, rng: np.random.Generator, attempts: int = ATTEMPTS
) -> Array:
    """At most `most` matrices, for rows whose residuals should be within `errors`, all positive."""
    rows = _telling(x, errors, most)
    if not len(rows):
        return np.zeros((1, y.shape[1], x.shape[1]))
    transform = whitening(x[rows[:: -(-len(rows) // (20 * x.shape[1] + 200))]])
    z = x @ transform.T
    lengths = row_norms(z)
    rows = _telling(z, errors, most)
    signal = np.quantile(row_norms(y[rows]) / lengths[rows], 0.9)
    usable = np.union1d(
        rows, np.flatnonzero((lengths > 0) & (errors < HOPELESS * signal * lengths))
    )
    z, y, errors = (
        part[usable] / lengths[usable].reshape(-1, *[1] * (part.ndim - 1))
        for part in (z, y, errors)
    )
    rows, fits = np.searchsorted(usable, rows), []
    for _ in range(attempts):
        picked = rng.permutation(rows)[: max(MOST_ROWS, 6 * most * x.shape[1])]
        found = _search(z[picked], y[picked], errors[picked], most, rng)
        found = _mended(refit(found, z, y, errors), z, y, errors, most, rng)
        fits.append((_badness(found, z, y, errors), found))
        if not fits[-1][0]:
            break
    return np.asarray(min(fits, key=lambda fit: fit[0])[1] @ transform)


def fit_labelled(x: Array, y: Array, errors: Array, labels: Array, count: int) -> Array:
    """One matrix for each label from 0, by weighted least squares."""
    weights = np.minimum(1 / errors, 1e100 / row_norms(x).clip(1e-200))[:, None]
    x, y = x * weights, y * weights
    return np.array([refined_least_squares(x[labels == j], y[labels == j]) for j in range(count)])


def refined_least_squares(x: Array, y: Array) -> Array:
    """Least squares to the last digits, whatever the scales of the columns."""
    sizes = np.abs(x).max(axis=0, initial=0)
    if not sizes.any():
        return np.zeros((y.shape[1], x.shape[1]))
    sizes = np.ldexp(1.0, np.frexp(sizes)[1])
    inverse = np.linalg.pinv(x / sizes, rcond=1e-14)
    matrix = inverse @ y
    return np.asarray((matrix + inverse @ (y - (x / sizes) @ matrix)).T / sizes)


def refit(matrices: Array, x: Array, y: Array, errors: Array, steps: int = 4) -> Array:
    """Weighted least squares for each matrix, on the rows that it explains best.

    Rows that are far off are left out, since they may be those of a mode that is still missing.
    """
    x, y = x * (errors.min() / errors)[:, None], y * (errors.min() / errors)[:, None]
    for _ in range(steps):
        misses = residuals(matrices, x, y)
        owners, least = misses.argmin(axis=0), misses.min(axis=0)
        owners[least > max(3 * errors.min(), 8 * np.median(least))] = -1
        matrices = np.array(
            [least_squares(x[owners == j], y[owners == j]) for j in np.unique(owners[owners >= 0])]
        )
    return matrices


def _telling(x: Array, errors: Array, most: int) -> Array:
    """The rows that stand out of their noise, or nearly as far as enough of the best ones do."""
    lengths = row_norms(x)
    rows = np.flatnonzero(lengths > 1e-290)
    if not len(rows):
        return rows
    with np.errstate(over="ignore"):
        relative = errors[rows] / lengths[rows]
    enough = np.sort(relative)[: 15 * most * x.shape[1] + 50]
    limit = min(3 * enough[-1], 1e3 * enough[: x.shape[1] * most][-1])
    return np.asarray(rows[relative <= limit])


def _search(x: Array, y: Array, errors: Array, most: int, rng: np.random.Generator) -> Array:
    """`fit_modes`, within the subspace that the rows span."""
    values, directions = np.linalg.svd(x, full_matrices=False)[1:]
    span = directions[values > 1e-9 * values[0]]
    return np.asarray(fit_modes(x @ span.T, y, errors, len(x), most, rng) @ span)


def _unexplained(matrices: Array, x: Array, y: Array, errors: Array) -> Array:
    scale = row_norms(y).max()
    return np.flatnonzero(residuals(matrices, x, y).min(axis=0) > 2 * errors + 1e-11 * scale)


def _badness(matrices: Array, x: Array, y: Array, errors: Array) -> float:
    if not len(_unexplained(matrices, x, y, errors)):
        return 0.0
    return float(np.log1p((residuals(matrices, x, y).min(axis=0) / errors) ** 2).mean())


def _mended(
    matrices: Array, x: Array, y: Array, errors: Array, most: int, rng: np.random.Generator
) -> Array:
    """Give the rows that are left over a matrix of their own, or that of the least useful one."""
    for _ in range(2 * most if x.shape[1] <= 12 else 1):
        left = _unexplained(matrices, x, y, errors)
        if not len(left):
            break
        kept = matrices
        if len(kept) == most:
            explained = residuals(kept, x, y) <= 2 * errors
            alone = (explained & (explained.sum(axis=0) == 1)).sum(axis=1)
            kept = kept[np.argsort(alone)[1 + rng.integers(min(2, most)) :]]
            left = _unexplained(kept, x, y, errors) if len(kept) else np.arange(len(x))
        rows = rng.permutation(left)[:MOST_ROWS]
        added = _search(x[rows], y[rows], errors[rows], most - len(kept), rng)
        trial = refit(np.concatenate([kept, added]), x, y, errors)
        matrices = min(matrices, trial, key=lambda fit: _badness(fit, x, y, errors))
    return matrices
