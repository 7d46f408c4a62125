"""Modes near the identity, and the coordinates in which their errors cost least. All is rough."""

import math
from collections.abc import Iterable

import attrs
import numpy as np

from ..._arrays import Array, row_norms, spectral_norms
from ...region import Region
from .step_errors import LEAST_SCALE, StepErrors
from .weights import directions_that_matter

SLOW = 0.4  # from 1, for every pole: further off, under half of the noise cancels in a sum
VERY_SLOW = 0.02  # beside faster poles, which leave part of the noise in a sum
MOST_POWER = 1024  # an integrator never moves far, and its powers only grow skewed
DIFFERENT = 1.25  # scalings that agree more closely give about the same regions


def pole_distance(centre: Array) -> float:
    """How far the poles of a mode are from 1 at most."""
    return float(np.abs(np.linalg.eigvals(centre[:, : len(centre)]) - 1).max())


def has_slow_pole(centre: Array) -> bool:
    """Whether sums of steps may help a mode: all its poles are slow, or one is very slow."""
    distances = np.abs(np.linalg.eigvals(centre[:, : len(centre)]) - 1)
    return bool(distances.max() < SLOW or (distances.min() < VERY_SLOW and distances.max() < 1))


def slow_directions(centres: Array) -> Array:
    """`directions_that_matter`, from powers of the modes: single steps hardly show their shape."""
    n, powers = centres.shape[1], centres.copy()
    for power in powers:
        steps = math.ceil(1 / max(pole_distance(power), 1 / MOST_POWER))
        power[:, :n] = np.linalg.matrix_power(power[:, :n], steps)
    return directions_that_matter(powers)


def scalings_for(errors: StepErrors, target: Array) -> list[StepErrors]:
    """The errors as they are, and in the scaling of the Lyapunov function with the axes `target`.

    The first suits the noise at the ends of a sum. The second makes `‖I − A‖` small.
    """
    n = len(errors.scaling)
    sizes = row_norms(np.linalg.inv(target[:n, :n]).T)
    sizes = (sizes / sizes.max()).clip(LEAST_SCALE)
    ratios = sizes / errors.scaling.diagonal()
    if not ratios.max() > DIFFERENT * ratios.min():
        return [errors]
    return [errors, attrs.evolve(errors, scaling=np.diag(sizes))]


def added_rate(region: Region | None, target: Array) -> float:
    """What a region adds to the rate of that function at most."""
    if region is None or not np.isfinite(region.shape).all():
        return math.inf
    n = len(region.scaling)
    axes = target[:n, :n]
    outer = spectral_norms(np.linalg.inv(region.scaling @ axes))
    return float(outer * spectral_norms(region.shape[:, :n] @ axes))


def cost_of(regions: Iterable[Region | None], target: Array) -> tuple[int, float]:
    """To compare scalings: minus the number of regions, and then what they add over a stay.

    A mode needs about `1/pole_distance` steps to move a state, and its error acts in each of them.
    """
    costs = [
        added_rate(region, target) / max(pole_distance(region.centre), 1 / MOST_POWER)
        for region in regions
        if region
    ]
    return -len(costs), sum(costs)
