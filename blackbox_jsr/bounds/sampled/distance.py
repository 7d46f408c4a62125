"""How far fitted matrices can be from the true modes, given their residuals on fresh samples."""

import math

from ...common.probability import band_half_width, lower_quantile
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
    radius: float, hits: int, samples: int, dimension: int, risk: float, bands: float = 1.0
) -> float:
    """A matrix that predicts `hits` of the samples to within `radius` is this near a true mode.

    `bands` comes from `favoured_bands`.
    """
    if not hits:
        return math.inf
    share = lower_quantile(hits, samples - hits + 1, risk)  # Clopper–Pearson
    width = band_half_width(share / bands, dimension)
    return radius / width if width else math.inf


def favoured_bands(modes: int, least_probability: float) -> float:
    """The largest `k·(1 − (k − 1)·p)` over `k ≤ modes`.

    Each of `k` true modes scores hits on a band of its own. Odds that depend on the state can
    give it the probability `1 − (k − 1)·p` there, so the bands together count for this many.
    """
    peak = min(modes, (1 + least_probability) / (2 * max(least_probability, 1e-300)))
    counts = (math.floor(peak), min(modes, math.floor(peak) + 1))
    return max(1.0, *(k * (1 - (k - 1) * least_probability) for k in counts))


def validation_size(weight: float, risk: float, room: float = 0.0) -> int:
    """The fewest samples for which `covering_distance` has more than this much room."""
    reach = weight * (1 - room)
    if reach >= 1:
        return 1
    return math.floor(min(math.log(risk) / math.log1p(-max(reach, 1e-300)), 1e300)) + 1
