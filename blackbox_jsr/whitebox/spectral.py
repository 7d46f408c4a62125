"""Lower bounds on a spectral radius that survive a perturbation, and so rounding too."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from .._arrays import EPSILON, Array, spectral_norms
from ..graphs.cycle import stays_of
from .enclosure import Enclosure


def cycle_products(sets: Array, sequence: Sequence[int]) -> tuple[Array, Array]:
    """The product of a cycle of modes, in order of time, for each set of a stack `(..., q, n, n)`.

    Each is divided by its largest entry, whose logarithm comes second.
    """
    products, logs = np.eye(sets.shape[-1]), np.zeros(sets.shape[:-3])
    for mode, steps in stays_of(sequence):
        square, own = sets[..., mode, :, :], np.zeros(logs.shape)
        while steps:
            if steps % 2:
                products, logs = evened(square @ products, logs + own)
            if steps := steps // 2:
                square, own = evened(square, own)
                square, own = square @ square, 2 * own
    return products, logs


def evened(matrices: Array, logs: Array) -> tuple[Array, Array]:
    """The same `e^log·matrix`, with the largest entry of each matrix at 1."""
    sizes = np.abs(matrices).max(axis=(-2, -1))
    sizes = np.where(sizes > 0, sizes, 1.0)
    return matrices / sizes[..., None, None], logs + np.log(sizes)


def growth_rates(products: Array, logs: Array, steps: Array | int) -> Array:
    """The rate per step of such products, as computed and so with no guarantee."""
    radii = np.abs(np.linalg.eigvals(products)).max(axis=-1)
    return np.asarray(radii ** (1 / steps) * np.exp(logs / steps))


def growth_of(matrices: Array, sequence: Sequence[int]) -> float:
    """That rate, for one set and one cycle."""
    return float(growth_rates(*cycle_products(matrices, sequence), len(sequence)))


def product_radius(factors: Sequence[Enclosure], steps: int) -> float:
    """A lower bound on `ρ(Π)^(1/steps)`, for every product of members of the factors."""
    product = Enclosure.identity(len(factors[0].matrix))
    for factor in factors:
        product = product.times(factor)
        if not product.error < product.norm:
            return 0.0
    radius = robust_radius(product.matrix, product.error)
    return math.exp((math.log(radius) + product.log) / steps) * (1 - 1e-13) if radius else 0.0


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
