"""How far fitted matrices can be from the true modes, given their residuals on fresh samples."""

import math

from scipy import special

from ..sphere import band_half_width
from .base import missed_probability


def covering_distance(
    residual: float, samples: int, weight: float, matrices: int, dimension: int, risk: float
) -> float:
    """Every true mode is this near to one of the fitted `matrices`, in the spectral norm.

    `residual` is the largest over the samples of the least over the matrices.
    """
    room = 1 - missed_probability(samples, risk) / weight if weight > 0 else 0.0
    width = band_half_width(room / matrices, dimension)
    return residual / width if width else math.inf


def membership_distance(
    radius: float, hits: int, samples: int, dimension: int, risk: float
) -> float:
    """A matrix that predicts `hits` of the samples to within `radius` is this near a true mode."""
    if not hits:
        return math.inf
    share = float(special.betaincinv(hits, samples - hits + 1, risk))  # Clopper–Pearson
    width = band_half_width(share, dimension)
    return radius / width if width else math.inf


def validation_size(weight: float, risk: float, room: float = 0.0) -> int:
    """The fewest samples for which `covering_distance` has more than this much room."""
    reach = weight * (1 - room)
    if reach >= 1:
        return 1
    return math.floor(min(math.log(risk) / math.log1p(-max(reach, 1e-300)), 1e300)) + 1
