"""Lower bounds on a spectral radius that survive a perturbation, and so rounding too."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from .._arrays import EPSILON, Array, spectral_norms


def growth_of(matrices: Array, sequence: Sequence[int]) -> float:
    """The rate at which a cycle of modes grows, as computed and so with no guarantee."""
    product, log = np.eye(matrices.shape[1]), 0.0
    for mode in sequence:
        product = matrices[mode] @ product
        if not (size := float(np.abs(product).max())):
            return 0.0
        product, log = product / size, log + math.log(size)
    radius = float(np.abs(np.linalg.eigvals(product)).max())
    return float(radius ** (1 / len(sequence)) * math.exp(log / len(sequence)))


def product_radius(matrices: Array, word: Sequence[int], errors: Array) -> float:
    """A lower bound on `ρ(Π)^(1/|Π|)`, when mode `j` is known to within `errors[j]`."""
    dimension = matrices.shape[1]
    norms = spectral_norms(matrices)
    product, size, drift, log_scale = np.eye(dimension), 1.0, 0.0, 0.0
    for mode in word:
        if not errors[mode] < norms[mode]:
            return 0.0
        product = product @ matrices[mode]
        drift = drift * (norms[mode] + errors[mode]) + errors[mode]
        drift += 2 * dimension**2 * EPSILON * norms[mode]
        size = float(spectral_norms(product))
        if not drift < size:
            return 0.0
        product, drift, log_scale = product / size, drift / size, log_scale + math.log(size)
    radius = robust_radius(product, drift)
    return math.exp((math.log(radius) + log_scale) / len(word)) * (1 - 1e-13) if radius else 0.0


def robust_radius(matrix: Array, error: float) -> float:
    """An `r` such that every matrix within `error` of this one has spectral radius at least `r`."""
    radius = float(np.abs(np.linalg.eigvals(matrix)).max())
    failed = None
    for gap in (*10.0 ** np.arange(-12, 0), 0.2, 0.35, 0.5, 0.7, 0.9):
        if gap * radius > error and _exceeds(matrix, error, radius * (1 - gap)):
            while failed is not None and gap - failed > 1e-7:
                middle = (gap + failed) / 2
                if _exceeds(matrix, error, radius * (1 - middle)):
                    gap = middle
                else:
                    failed = middle
            return float(radius * (1 - gap))
        failed = gap
    return 0.0


def _exceeds(matrix: Array, error: float, radius: float) -> bool:
    """Look for a quadratic form, positive somewhere, that grows by `radius²` at each step."""
    scaled, error, identity = matrix / radius, error / radius, np.eye(len(matrix))
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # an inaccurate solution only fails the test below
        try:
            form = linalg.solve_discrete_lyapunov(scaled.T, -identity)
        except (np.linalg.LinAlgError, ValueError):
            return False
    if not np.abs(form).max() < 1e100:
        return False
    form = (form + form.T) / 2
    values, norm = np.linalg.eigvalsh(form), float(spectral_norms(scaled))
    size, rounding = float(np.abs(values).max()), 4 * len(matrix) * EPSILON
    gain = np.linalg.eigvalsh(scaled.T @ form @ scaled - form)[0]
    loss = size * (error * (2 * norm + error) + rounding * (1 + norm**2))
    return bool(values[-1] > rounding * size and gain > loss)
