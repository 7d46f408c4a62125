"""Changes of coordinates: making them exactly, and finding ones in which the modes are tame."""

import numpy as np
from scipy import linalg

from ._arrays import EPSILON, Array, accurate_product, spectral_norms, triangular_root
from .errors import InputError

MOST_CONDITION = 1e14
WILD = 16.0  # a norm this far over the rate calls for other coordinates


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


def balancing(matrices: Array) -> Array:
    """A diagonal change of coordinates that evens out badly scaled states."""
    sizes = np.abs(matrices).sum(axis=0)
    if not sizes.any():
        return np.eye(len(sizes))
    with np.errstate(invalid="ignore"):  # SciPy also casts the scales to integers, and drops those
        scales = linalg.matrix_balance(sizes / sizes.max(), permute=False, separate=True)[1][0]
    scales = np.maximum(scales / scales.max(), 2.0**-32)
    return np.diag(1 / scales) if scales.min() < 1 / WILD else np.eye(len(sizes))


def taming(matrices: Array) -> Array:
    """Coordinates in which the norms of the modes are not far above their growth."""
    frame = balancing(matrices)
    moved = in_frame(matrices, frame)
    norm = float(spectral_norms(moved).max())
    if not norm > WILD * np.abs(np.linalg.eigvals(moved)).max():
        return frame
    better: Array = mean_square_basis(moved / norm) @ frame
    if not np.linalg.cond(better) < MOST_CONDITION / 1e4:
        return frame
    return better if WILD * spectral_norms(in_frame(matrices, better)).max() < norm else frame


def mean_square_basis(matrices: Array, steps: int = 20) -> Array:
    """A root of nearly the leading eigenmatrix of `P ↦ Σ AᵀPA`.

    It sums the first terms of the power iteration, so it is never singular, and works on the roots,
    whose condition numbers are not squared.
    """
    n = matrices.shape[1]
    roots, logs = [np.eye(n)], [0.0]
    for _ in range(steps):
        root = triangular_root((roots[-1] @ matrices).reshape(-1, n))
        if not (size := float(np.linalg.norm(root, 2))) > 1e-12:
            return np.eye(n)  # nilpotent: there is no best basis
        roots.append(root / size)
        logs.append(logs[-1] + np.log(size))
    growth = (logs[-1] - logs[steps // 2]) / (steps - steps // 2) + 0.02
    weights = np.array(logs) - growth * np.arange(steps + 1)
    stacked = np.exp(weights - weights.max())[:, None, None] * np.array(roots)
    return triangular_root(stacked.reshape(-1, n))
