"""The lift `x ↦ x[d]` onto monomials of degree `d`, scaled so that `x[d]·z[d] = (x·z)^d`."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cache
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg

from ..common.arrays import Array, row_dots, triangle


def lift_size(dimension: int, degree: int) -> int:
    """The number of monomials (`D`)."""
    return math.comb(dimension + degree - 1, degree)


def lift(x: Array, degree: int) -> Array:
    """`x[d]` for each row, with the monomials in lexicographic order."""
    if degree == 1:
        return x
    factors, weights = _monomials(x.shape[1], degree)
    lifted: Array = x.T[factors[:, 0]] * weights[:, None]
    for column in factors.T[1:]:
        lifted *= x.T[column]
    return lifted.T


def polynomial_values(coefficients: Array, x: Array, degree: int) -> Array:
    """`coefficients · x[d]` for each row, from the far shorter lift of one degree less."""
    if degree == 1:
        return np.asarray(x @ coefficients)
    dimension = x.shape[1]
    factors, weights = _monomials(dimension, degree)
    parents = _parents(dimension, degree)
    matrix = np.zeros((dimension, lift_size(dimension, degree - 1)))
    matrix[factors[:, -1], parents] = (
        coefficients * weights / _monomials(dimension, degree - 1)[1][parents]
    )
    return row_dots((matrix @ lift(x, degree - 1).T).T, x)


def lift_matrix(matrix: Array, degree: int) -> Array:
    """`A[d]`, for which `A[d] x[d] = (Ax)[d]`."""
    dimension = len(matrix)
    lifted = np.ones((1, 1))  # acts on unscaled monomials, one degree more at each turn
    for power in range(1, degree + 1):
        shorter, longer = _positions(dimension, power - 1), _positions(dimension, power)
        parents = lifted[[shorter[monomial[:-1]] for monomial in longer]]
        last = matrix[[monomial[-1] for monomial in longer]]
        lifted = np.zeros((len(longer), len(longer)))
        for state in range(dimension):
            columns = [longer[tuple(sorted((*monomial, state)))] for monomial in shorter]
            lifted[:, columns] += parents * last[:, [state]]
    weights = _monomials(dimension, degree)[1]
    return weights[:, None] * lifted / weights


def polynomial_text(gram: Array, degree: int, names: Sequence[str]) -> str:
    """`x[d]ᵀ P x[d]` written out, without the terms that are zero to a solver's accuracy."""
    factors, weights = _monomials(len(names), degree)
    terms: defaultdict[tuple[int, ...], float] = defaultdict(float)
    for row, column in np.ndindex(gram.shape):
        diagonal = math.sqrt(abs(gram[row, row] * gram[column, column]))
        if abs(gram[row, column]) > 1e-8 * diagonal:
            monomial = tuple(sorted((*factors[row], *factors[column])))
            terms[monomial] += gram[row, column] * weights[row] * weights[column]
    text = ""
    for monomial, coefficient in sorted(terms.items()):
        powers = Counter(monomial).items()
        product = "*".join(names[state] + f"^{power}" * (power > 1) for state, power in powers)
        text += f" {'-' if coefficient < 0 else '+'} {abs(coefficient):.6g}*{product}"
    return text.removeprefix(" + ").strip()


@cache
def null_forms(dimension: int, degree: int) -> Array:
    """Orthonormal columns that span the packed matrices `N` with `x[d]ᵀ N x[d] = 0` for all `x`."""
    factors, weights = _monomials(dimension, degree)
    rows, columns, scales = triangle(len(weights))
    coefficients = weights[rows] * weights[columns] * scales
    entries = defaultdict(list)
    for entry, (row, column) in enumerate(zip(rows, columns, strict=True)):
        entries[tuple(sorted((*factors[row], *factors[column])))].append(entry)
    blocks = []
    for group in entries.values():
        block = np.zeros((len(rows), len(group) - 1))
        block[group] = linalg.null_space(coefficients[None, group])
        blocks.append(block)
    return np.hstack(blocks)


@cache
def _parents(dimension: int, degree: int) -> Array:
    """Where each monomial without its last factor stands."""
    shorter = _positions(dimension, degree - 1)
    return np.array([shorter[monomial[:-1]] for monomial in _positions(dimension, degree)])


@cache
def _positions(dimension: int, degree: int) -> dict[tuple[int, ...], int]:
    monomials = combinations_with_replacement(range(dimension), degree)
    return {monomial: position for position, monomial in enumerate(monomials)}


@cache
def _monomials(dimension: int, degree: int) -> tuple[Array, Array]:
    monomials = list(_positions(dimension, degree))
    counts = [
        math.factorial(degree) / math.prod(map(math.factorial, Counter(monomial).values()))
        for monomial in monomials
    ]
    return np.array(monomials), np.sqrt(counts)
