"""Array types, and the linear algebra that every layer needs."""

import itertools
import math
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from ..errors import InputError

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None

EPSILON = float(np.finfo(float).eps)
AT_REST = 1e-280  # a state this small is about to underflow, and has no direction


def row_dots(first: Array, second: Array) -> Array:
    """Inner products along the last axis."""
    dots: Array = np.einsum("...i,...i->...", first, second)
    return dots


def row_norms(rows: Array) -> Array:
    """Euclidean length of each row of a matrix, free of overflow and underflow."""
    with np.errstate(over="ignore", under="ignore"):
        norms: Array = np.sqrt(row_dots(rows, rows))
        if len(norms) and not 1e-140 < norms.min() <= norms.max() < 1e140:
            extreme = (norms <= 1e-140) | (norms >= 1e140)
            norms[extreme] = np.hypot.reduce(np.abs(rows[extreme]), axis=1)
    return norms


def length(values: Array) -> float:
    """The Euclidean length of all the entries together."""
    return float(row_norms(values.reshape(1, -1))[0])


def residuals(matrices: Array, x: Array, y: Array) -> Array:
    """`|y − Ax|` for each matrix of a stack and each pair of rows, at any scale."""
    return np.array([row_norms(y - x @ matrix.T) for matrix in matrices])


def spectral_norms(matrices: Array) -> Array:
    """Largest singular value of each matrix of a stack."""
    norms: Array = np.linalg.svd(matrices, compute_uv=False)[..., 0]
    return norms


def triangular_root(rows: Array) -> Array:
    """The `R` of a QR factorisation: `RᵀR = rowsᵀ·rows`."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


@cache
def triangle(side: int) -> tuple[Array, Array, Array]:
    """Rows, columns and weights of the entries that `pack` keeps."""
    columns, rows = np.tril_indices(side)
    return rows, columns, np.where(rows == columns, 1.0, math.sqrt(2.0))


def pack(matrices: Array) -> Array:
    """Upper triangle by columns, scaled so that packing keeps inner products."""
    rows, columns, weights = triangle(matrices.shape[-1])
    packed: Array = matrices[..., rows, columns] * weights
    return packed


def unpack(vectors: Array) -> Array:
    """The symmetric matrices that `pack` turns into `vectors`."""
    places, weights = _places(vectors.shape[-1])
    matrices: Array = (vectors / weights).take(places, axis=-1)
    return matrices


def packed_eigenvalues(vector: Array) -> Array:
    """Ascending eigenvalues of a packed matrix; NaN if they cannot be found.

    The engine asks this many times a step, and numpy's wrapper costs more than the work.
    """
    values: Array
    values, _, failed = lapack.dsyev(unpack(vector), compute_v=0)
    return values + math.nan if failed else values


@cache
def _places(size: int) -> tuple[Array, Array]:
    side = math.isqrt(2 * size)
    rows, columns, weights = triangle(side)
    places = np.empty((side, side), int)
    places[rows, columns] = places[columns, rows] = np.arange(size)
    return places, weights


def accurate_product(left: Array, right: Array) -> Array:
    """`left @ right` to about an ulp, even where all but 1e-10 of it cancels.

    Each factor is cut into slices so short that their products are exact.
    """
    bits = (52 - math.ceil(math.log2(left.shape[-1] + 1))) // 2
    firsts, seconds = _slices(left, -1, bits), _slices(right, -2, bits)
    total = error = np.zeros(1)
    for first, second in itertools.product(firsts, seconds):
        term = first @ second
        new = total + term
        part = new - total
        total, error = new, error + ((total - (new - part)) + (term - part))
    return total + error


def _slices(matrix: Array, axis: int, bits: int) -> list[Array]:
    """Two slices of `bits` bits, aligned along an axis, and the rest."""
    exponents = np.frexp(np.abs(matrix).max(axis=axis, keepdims=True))[1]
    slices = []
    for depth in (bits, 2 * bits):
        slices.append(np.ldexp(np.rint(np.ldexp(matrix, depth - exponents)), exponents - depth))
        matrix = matrix - slices[-1]
    return [*slices, matrix]


# Linear regression on rows whose columns may differ in size, or nearly repeat each other.


DEPENDENT = 1e-12  # a singular value this far under the largest is rounding
SAFE_TO_SQUARE = 1e-4  # singular values down to this keep half of their digits in xᵀx
EVEN = 0.9  # directions whose spreads differ by less are spread evenly enough
MOST_WHITENING = 1e9  # beyond it, the coordinates themselves would lose the digits that they gain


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
        if spreads[~empty][-1] > EVEN * spreads[0] or condition > MOST_WHITENING:
            break
    return transform


def state_sizes(x: Array, y: Array) -> Array:
    """The typical size of each entry of `y`, with every row scaled to length 1."""
    lengths = np.maximum(row_norms(x), row_norms(y)).clip(1e-300)
    sizes = np.sqrt(((y / lengths[:, None]) ** 2).mean(axis=0))
    return np.where(sizes > 1e-15 * sizes.max(), sizes, sizes.max() or 1.0)


MOST_CONDITION = 1e14  # of a change of coordinates, whose inverse must keep a digit or two


def change_basis(matrices: Array, bases: Array, edges: Array) -> tuple[Array, Array]:
    """`bases[v]·A_j·bases[u]⁻¹` for each edge `(u, v, j)`, and a bound on its rounding error."""
    n, (sources, targets, modes) = matrices.shape[1], edges.T
    if bases.shape[1:] != (n, n) or not (stretch := np.linalg.cond(bases).max()) < MOST_CONDITION:
        raise InputError("the change of coordinates is singular, or has the wrong size.")
    inverses, before, after = np.linalg.inv(bases)[sources], bases[sources], bases[targets]
    if stretch < 100:
        moved = after @ matrices[modes] @ inverses
        reach = spectral_norms(np.abs(after) @ np.abs(matrices[modes]) @ np.abs(inverses))
        return moved, 4 * n * EPSILON * (2 + stretch) * reach
    moved = accurate_product(after, matrices[modes]) @ inverses
    # The error is (bases[v]·A − moved·bases[u])·bases[u]⁻¹, whose first factor can be had exactly.
    left, right = np.concatenate([after, -moved], 2), np.concatenate([matrices[modes], before], 1)
    defect = np.abs(accurate_product(left, right)) + 1e-12 * n * EPSILON * np.abs(left) @ np.abs(
        right
    )
    return moved, 2 * spectral_norms(defect @ np.abs(inverses)) + EPSILON * spectral_norms(moved)


def in_frame(matrices: Array, frame: Array) -> Array:
    """All the matrices in one set of coordinates."""
    edges = np.array([(0, 0, mode) for mode in range(len(matrices))])
    return change_basis(matrices, frame[None], edges)[0]
