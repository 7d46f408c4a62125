"""Array types, and the few array routines that every layer needs."""

import itertools
import math
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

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
