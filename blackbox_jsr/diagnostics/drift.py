"""The test of sums of steps under random sensor noise, which shows a small disturbance.

The noise cancels in a sum and a disturbance does not. So one that is lost in the scatter of single
steps can still be the main error of a bound by summed instruments.
"""

import math

import numpy as np

from ..common.arrays import spectral_norms
from ..common.reason import Reason
from ..evidence.summed_steps import separate_sums
from ..proof.logs.step_errors import Region, StepErrors
from ..proof.logs.summed_steps import SLOW, WINDOWS, can_sum, pole_distance, rounding_as_noise
from . import reasons
from .residuals import left_over

STANDARD_ERRORS = 5.0  # which the scatter of sound sums exceeds less than once in 250,000
ARITHMETIC = 1e-9  # relative: least squares on nearly dependent sums may leave this much


def drift_refutation(errors: StepErrors, placed: dict[int, Region]) -> Reason | None:
    """If the sums of some slow mode scatter more than the errors, which are standardised, allow."""
    for mode, region in placed.items() if can_sum(errors.log) else ():
        for count in WINDOWS if pole_distance(region.centre) < SLOW else ():
            if _scatter_too_much(rounding_as_noise(errors), mode, region, count):
                return reasons.Drift(
                    f"sums of {count} steps of the mode {errors.log.mode_names[mode]!r} scatter "
                    "more than the stated errors allow"
                )
    return None


def _scatter_too_much(errors: StepErrors, mode: int, region: Region, count: int) -> bool:
    """Least squares leaves no more scatter than the errors have, whose variances add."""
    log, scaling, n = errors.log, errors.scaling, len(errors.scaling)
    x, y = separate_sums(log, mode, count)
    if len(x) <= x.shape[1]:
        return False
    residuals = (y - x @ region.centre.T) @ scaling.T  # small, so their fit loses few digits
    seen = float(spectral_norms(left_over(x, residuals))) / math.sqrt(len(x))

    # The true mode is anywhere in the region.
    unknown = region.shape[:, :n] * float(spectral_norms(scaling @ np.linalg.inv(region.scaling)))
    moved, doubt = scaling @ region.centre[:, :n], errors.noise_deviation(unknown)
    variance = (
        errors.noise_deviation(scaling) ** 2
        + (errors.noise_deviation(moved) + doubt) ** 2
        + (count - 1) * (errors.noise_deviation(scaling - moved) + doubt) ** 2
        + count * errors.disturbance_deviation(scaling) ** 2
    )
    at_ends, inside = errors.telescoped(region.centre)
    steps = log.steps_at(np.flatnonzero(log.mode_codes == mode))
    others = errors.without_noise.sizes(region.centre, steps, ARITHMETIC).max()
    bounded = at_ends + count * (inside + errors.noise_reach(unknown) + others)
    chance = (STANDARD_ERRORS + math.sqrt(n)) / math.sqrt(len(x))
    return bool(seen > math.sqrt(variance) * (1 + chance) + bounded)
