"""Linear regression on rows whose columns may differ in size, or nearly repeat each other."""

import numpy as np

from ._arrays import Array, row_dots, row_norms, triangular_root

DEPENDENT = 1e-12  # a singular value this far under the largest is rounding
SAFE_TO_SQUARE = 1e-4  # singular values down to this keep half of their digits in xᵀx
EVEN = 0.9  # directions whose spreads differ by less are spread evenly enough
MOST_CONDITION = 1e9  # beyond it, the coordinates themselves would lose the digits that they gain


def least_squares(x: Array, y: Array) -> Array:
    """The matrix that best maps the rows of `x` to those of `y`."""
    return np.linalg.lstsq(x, y, rcond=DEPENDENT)[0].T


def refined_least_squares(x: Array, y: Array) -> Array:
    """Least squares to the last digits, whatever the scales of the columns."""
    sizes = np.abs(x).max(axis=0, initial=0)
    if not sizes.any():
        return np.zeros((y.shape[1], x.shape[1]))
    sizes = np.ldexp(1.0, np.frexp(sizes)[1])  # powers of two, which divide exactly
    x = x / sizes
    inverse = np.linalg.pinv(x, rcond=DEPENDENT / 100)
    matrix = inverse @ y
    matrix += inverse @ (y - x @ matrix)
    return np.asarray(matrix.T / sizes)


def orthonormaliser(x: Array, floor: float = DEPENDENT) -> Array:
    """A matrix `W` for which `x @ W` is an orthonormal basis of the columns of `x`."""
    if not x.size:
        return np.zeros((x.shape[1], 0))
    with np.errstate(all="ignore"):
        gram = x.T @ x
    sizes = np.sqrt(gram.diagonal())
    if 1e-140 < sizes.min() <= sizes.max() < 1e140:  # where it is safe, this beats QR
        squares, directions = np.linalg.eigh(gram / sizes / sizes[:, None])
        if squares[0] > SAFE_TO_SQUARE**2:
            return np.asarray(directions / sizes[:, None] / np.sqrt(squares))
    root = triangular_root(x)
    sizes = np.abs(root).max(axis=0)
    sizes[sizes == 0] = 1.0
    _, values, directions = np.linalg.svd(root / sizes, full_matrices=False)
    spanning = values > floor * values[0]
    return np.asarray((directions[spanning] / sizes).T / values[spanning])


def error_root(covariance: Array, outputs: Array) -> Array:
    """The Cholesky factor, kept above rounding so that exact data has a likelihood too."""
    floor = (DEPENDENT * np.abs(outputs).max(axis=0)) ** 2 + DEPENDENT * covariance.diagonal()
    return np.linalg.cholesky(covariance + np.diag(floor + 1e-300))


def leverages(x: Array) -> Array:
    """How much each row adds where the others say little."""
    span = np.linalg.qr(x)[0]
    return row_dots(span, span)


def whitening(x: Array, rounds: int = 12) -> Array:
    """Tyler's matrix `T`, for which the directions of the rows `T·x` are evenly spread."""
    sizes = np.abs(x / row_norms(x)[:, None]).max(axis=0)
    transform, condition = np.diag(1 / np.where(sizes > 0, sizes, 1.0)), 1.0
    for _ in range(rounds):
        z = x @ transform.T
        z /= row_norms(z)[:, None]
        spreads, directions = np.linalg.svd(triangular_root(z))[1:]
        spreads = np.pad(spreads, (0, len(directions) - len(spreads)))
        empty = spreads <= DEPENDENT / 10 * condition * spreads[0]  # only rounding lies there
        transform = directions / np.where(empty, spreads[0], spreads)[:, None] @ transform
        transform /= np.abs(transform).max()
        condition = float(np.linalg.cond(transform * np.where(sizes > 0, sizes, 1e-300)))
        if spreads[~empty][-1] > EVEN * spreads[0] or condition > MOST_CONDITION:
            break
    return transform


def state_sizes(x: Array, y: Array) -> Array:
    """The typical size of each entry of `y`, with every row scaled to length 1."""
    lengths = np.maximum(row_norms(x), row_norms(y)).clip(1e-300)
    sizes = np.sqrt(((y / lengths[:, None]) ** 2).mean(axis=0))
    return np.where(sizes > 1e-15 * sizes.max(), sizes, sizes.max() or 1.0)
