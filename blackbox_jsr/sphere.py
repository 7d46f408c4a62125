"""Measures on the unit sphere, where `x` and `−x` count as one direction.

A patch is what geometers call a spherical cap: here "cap" is the limit on the condition number.
"""

import math

import numpy as np
from scipy import special

from ._arrays import Array, row_norms
from ._beta import lower_quantile, upper_quantile


def uniform_directions(count: int, dimension: int, rng: np.random.Generator) -> Array:
    """Independent unit vectors, uniform on the sphere, as rows."""
    points = rng.standard_normal((count, dimension))
    points /= row_norms(points)[:, None]
    return points


def patch_cosine(mass: float, dimension: int) -> float:
    """Cosine of the half-angle of the double patch that covers `mass` of the sphere."""
    if not mass < 1:
        return 0.0
    if dimension == 1:
        return 1.0
    return math.sqrt(upper_quantile(0.5, (dimension - 1) / 2, mass))


def patch_angle(mass: float, dimension: int) -> float:
    """That half-angle itself, accurate where the cosine rounds to 1."""
    if not mass < 1:
        return math.pi / 2
    if dimension == 1:
        return 0.0
    sine = math.sqrt(lower_quantile((dimension - 1) / 2, 0.5, mass))
    return math.atan2(sine, patch_cosine(mass, dimension))


def patch_mass(angle: float, dimension: int) -> float:
    """Share of the sphere that lies within `angle` of a given axis."""
    if dimension == 1 or angle >= math.pi / 2:
        return 1.0
    return float(special.betainc((dimension - 1) / 2, 0.5, math.sin(angle) ** 2))


def chord(angle: float) -> float:
    """Distance between two unit vectors that are `angle` apart."""
    return 2 * math.sin(angle / 2)


def band_half_width(mass: float, dimension: int) -> float:
    """The `t` for which the band `|v·x| < t` covers at most `mass` of the sphere."""
    if not mass > 0:
        return 0.0
    if dimension == 1:
        return 1.0
    return math.sqrt(lower_quantile(0.5, (dimension - 1) / 2, min(mass, 1.0)))
