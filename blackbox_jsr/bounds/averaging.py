"""Where a known mode is, when its steps are driven by random disturbances.

References
----------
Abbasi-Yadkori, Pál, Szepesvári, 2011, for the method of mixtures.
"""

import math

import numpy as np

from .._arrays import Array
from ..data.steps import Steps
from .regions import Frame, Region, inverse_root, length


def mixture_radius(eigenvalues: Array, ridge: float, states: int, risk: float) -> float:
    """`β = sqrt(n·log det(I + M/λ) + 2·log(1/α))`, for disturbances with `σ = 1`."""
    return math.sqrt(states * float(np.log1p(eigenvalues / ridge).sum()) - 2 * math.log(risk))


def averaged_region(
    frame: Frame, centre: Array, steps: Steps, right: Array, ridge: float, risk: float
) -> Region | None:
    """For the mode that made all the steps, except with `risk`. None if a direction is open.

    The disturbances have `σ = 1` in the frame. `right` and `ridge` (`λ`) are fixed beforehand.
    """
    z = steps.x @ right.T
    if (factors := inverse_root(z)) is None:
        return None
    span, root = factors
    _, values, directions = np.linalg.svd(root)
    eigenvalues = values**-2 * (1 + 1e-6)  # of M
    shape = (np.sqrt(1 + ridge * values**2) * values)[:, None] * directions @ right  # (M + λ)^½·M⁻¹
    beta = mixture_radius(eigenvalues, ridge, len(centre), risk)
    offset = length(span.T @ frame.residuals(centre, steps))  # of least squares from the centre
    bounded = length(frame.errors(centre, steps))
    room = 1 - math.sqrt(np.count_nonzero(steps.blur)) * frame.leverage(shape)
    return Region(centre, (beta + offset + bounded) / room * shape) if room > 0 else None


def largest_energy(count: int, risk: float) -> float:
    """What the squares of `count` such disturbances sum to at most, except with `risk`."""
    level = -math.log(risk)
    return count + 2 * math.sqrt(count * level) + 2 * level
