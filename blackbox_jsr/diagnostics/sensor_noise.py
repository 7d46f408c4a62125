"""The tests of a labelled model with random sensor noise. They only withdraw."""

import math

import attrs
import numpy as np

from ..bounds.for_logs import InstrumentBound, bounds_for
from ..common.arrays import refined_least_squares, spectral_norms
from ..common.display import two_digits
from ..common.reason import Reason
from ..data.record import Record
from ..data.rows import Steps
from ..estimators.regression import InstrumentalVariables
from ..proof.logs.step_errors import Region, StepErrors
from . import reasons
from .drift import drift_refutation
from .excitation import excited_regions
from .fed_back_noise import feedback_refutation
from .residuals import MEAN, WHITENESS, Residuals
from .run_ends import trip_refutation

REGION_RISK = 0.01  # of the regions, whose size only adds a margin to the tests
STANDARD_ERRORS = 6.0  # by which the scatter of a mode must be too large


def instrument_regions(log: Record) -> list[Region | None]:
    """In step units. Empty if the bound by instruments does not apply."""
    if not any(bound.needs_independent_noise for bound in bounds_for(log, REGION_RISK)):
        return []
    zeros = np.zeros((len(log.mode_names), log.dimension, log.regressors))
    return excited_regions(InstrumentBound(), log, zeros, REGION_RISK)


def noise_refutation(log: Record) -> Reason | None:
    """Why the errors of a labelled log are not as `noise_std` states, if so.

    Only modes that the instruments place are tested: the fit of any other means nothing. Nor
    does it under trips or feedback, which refute the instruments and not the model.
    """
    regions = instrument_regions(log)
    placed = {mode: region for mode, region in enumerate(regions) if region}
    if not placed or trip_refutation(log, regions) or feedback_refutation(log, regions):
        return None
    errors, bounded, factors = StepErrors.standardised(log), np.zeros(log.steps), {}
    for mode, region in placed.items():
        steps = log.steps_at(own := np.flatnonzero(log.mode_codes == mode))
        bounded[own] = errors.sizes(region.centre, steps) + errors.from_noise(region.shape, steps)
        factors[mode] = _excess_scatter(errors, region, steps, float(bounded[own].max()))
    rows, count, estimator = log.rows(), len(log.mode_names), InstrumentalVariables()
    residuals = Residuals.of(rows, estimator.fit(rows, count))
    residuals = attrs.evolve(
        residuals,
        owners=residuals.owners[list(placed)],
        instruments=estimator.instruments(rows, count),
        bounded=bounded[:, None] / errors.fresh.diagonal(),
    )
    if residuals.zero_mean() < MEAN:
        return reasons.BiasedNoise()
    if residuals.whiteness() < WHITENESS:
        return reasons.CorrelatedNoise()
    if factor := max(factors.values()):
        return reasons.LargerNoise(two_digits(factor, up=True))
    return drift_refutation(errors, placed)


def _excess_scatter(errors: StepErrors, region: Region, steps: Steps, bounded: float) -> float:
    """By what factor the stated deviations are too small, if they surely are; or 0.

    Least squares leaves no more scatter than the errors have. They are sums of independent parts,
    one for each step that the state spans, so their variances add.
    """
    log, fresh, count = errors.log, errors.fresh, len(steps.x)
    stack, sizes = log.stack, np.broadcast_to(log.noise_std, log.dimension)
    left = errors.residuals(refined_least_squares(steps.x, steps.y), steps)[:, : stack.outputs]
    seen = float(spectral_norms(left)) / math.sqrt(count)
    blocks = [stack.at(delay) for delay in range(stack.lags)]
    passed_on = np.hstack([(fresh @ region.centre)[:, own] * sizes[own] for own in blocks])
    expected = math.hypot(1, float(spectral_norms(passed_on)))
    largest = expected + errors.noise_deviation(region.shape)
    chance = (STANDARD_ERRORS + math.sqrt(stack.outputs)) * math.sqrt((stack.lags + 1) / count)
    return 1.1 * seen / expected if seen > largest * (1 + chance) + bounded else 0.0
