"""The test of a model with random disturbances."""

import math

import numpy as np

from .._arrays import length
from ..bounds.modes.averaging import AveragingBound, unit_disturbances
from ..claims.refutation import Conflict
from ..claims.regions import regions_of
from ..data.record import Record
from ..estimators.least_squares import LeastSquares

FALSE_ALARM = 1e-9


def largest_energy(count: int, risk: float) -> float:
    """What the squares of `count` disturbances with `σ = 1` sum to at most, except with `risk`."""
    level = -math.log(risk)
    return count + 2 * math.sqrt(count * level) + 2 * level


def energy_conflict(log: Record) -> Conflict | None:
    """The residuals of least squares cannot hold more energy than the disturbances."""
    errors = unit_disturbances(log)
    centres = LeastSquares().fit(log.rows(), len(log.mode_names)) / log.regressor_scales
    driven = np.count_nonzero(
        np.broadcast_to(log.disturbance_std, log.dimension)[: log.dimension // (log.lags or 1)]
    )
    for code, region in enumerate(regions_of(AveragingBound(), log, centres, FALSE_ALARM)):
        if region is None:
            continue
        steps = log.steps_at(np.flatnonzero(log.mode_codes == code))
        found = length(errors.residuals(region.centre, steps))
        bounded = length(
            errors.sizes(region.centre, steps) + errors.from_noise(region.shape, steps)
        )
        allowed = math.sqrt(largest_energy(len(steps.x) * int(driven), FALSE_ALARM))
        if found > allowed + bounded:
            seen = (
                f"the steps labelled {log.mode_names[code]!r} scatter at least "
                f"{(found - bounded) / allowed:.3g} times as much as disturbance_std allows"
            )
            each = (found - allowed) / math.sqrt(len(steps.x)) / float(errors.scaling.max())
            return Conflict(seen, math.inf, each / (1 + log.scale.peak), steps.pick(slice(0)))
    return None
