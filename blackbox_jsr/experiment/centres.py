"""Which steps of a record an estimator gets, and what it makes of them."""

import logging
from typing import NamedTuple

import numpy as np

from .._arrays import Array, row_norms
from ..bounds.modes.base import ModeBound
from ..bounds.modes.envelope import enveloped
from ..bounds.modes.step_errors import StepErrors
from ..claims.labelling import Labelling
from ..data.record import Record
from ..data.steps import Steps
from ..errors import InputError
from ..estimators.base import ModeEstimator, fit_modes
from ..estimators.hidden import TOLERANCES, image_sizes, typical_gain
from .supply import Supply

logger = logging.getLogger(__name__)

TYPICAL_RISK = 0.5  # of an envelope that only guides a fit
STRAYS_EACH, MOST_STRAYS = 200, 2000  # from a chunk, and in all: plenty to fit a rare mode


class Centres(NamedTuple):
    """Fitted modes in step units, with the numbers of the steps that they saw and must not see."""

    modes: Array
    seen: Array
    unseen: Array


def on_training_steps(
    supply: Supply, numbers: Array, estimator: ModeEstimator, bound: ModeBound
) -> Centres | None:
    """The fit to as many of the steps `numbers` as the bound allows; None if it allows all."""
    log = supply.labelling.log
    if (size := bound.training_size(len(numbers), log.maps * len(log.regressor_scales))) is None:
        return None
    if not 0 <= size < len(numbers):
        raise InputError(f"{bound!r} trains on {size} of {len(numbers)} steps, which leaves none.")
    seen = log.pool(training := supply.first_steps(size))
    unseen = np.setdiff1d(numbers, training, assume_unique=True)
    return Centres(_fit(estimator, log, seen, supply.rng), seen, unseen)


def on_all_steps(supply: Supply, numbers: Array, estimator: ModeEstimator) -> Centres:
    """The fit to the steps `numbers`. A pool of them does as well."""
    log = supply.labelling.log
    seen = log.pool(numbers)
    modes = _fit(estimator, log, seen, supply.rng)
    if supply.review.refutation or log.has_random_errors or log.auto_lags:
        return Centres(modes, seen, seen[:0])
    missing = log.maps - len(modes) if log.mode_codes is None else 0
    if (
        missing
        and len(seen) < len(numbers) == log.steps
        and len(strays := _strays(log, modes, seen))
    ):
        rare = _fit(estimator, log.replace(modes=missing), strays, supply.rng)
        modes, seen = np.concatenate([modes, rare[:missing]]), np.union1d(seen, strays)
    if not (log.noise or log.disturbance):  # the first test can be too weak for a small misfit
        supply.allow_for(modes)
    return Centres(modes, seen, seen[:0])


def _fit(estimator: ModeEstimator, log: Record, numbers: Array, rng: np.random.Generator) -> Array:
    """The estimator's fit to some steps, in step units."""
    count = Labelling(log).fitted_modes
    if not len(numbers):
        return np.zeros(
            (1 if log.mode_codes is None else count, log.dimension, len(log.regressor_scales))
        )
    steps = log.steps_at(numbers)
    fitted = fit_modes(estimator, log.rows_of(steps, _expected_errors(log, steps)), count, rng)
    logger.info("Fitted %d modes to %d steps.", len(fitted), len(numbers))
    return np.asarray(fitted / log.regressor_scales)


def _expected_errors(log: Record, steps: Steps) -> Array | None:
    """None where they are random and the modes known, or where a search must find them out."""
    if log.has_random_errors and steps.labelled:
        return None
    log = enveloped(log, TYPICAL_RISK)
    allowed = log.allowance.step or log.allowance.rounding
    if not (log.noise or log.disturbance or log.envelope or allowed or steps.labelled):
        return None
    steps = steps._replace(x_noise=steps.x_noise + bool(log.noise_std))
    errors = StepErrors.evened(log, steps)
    y, zero = steps.y @ errors.scaling.T, np.zeros((log.dimension, steps.x.shape[1]))
    # The modes are still unknown, so the noise on x is taken to grow as a typical state does.
    holding = errors.scaling @ np.eye(*zero.shape)
    from_x = max(typical_gain(steps.x, y), 1.0) * errors.from_noise(holding, steps)
    if log.allowance.rounding:  # it has no slack, unlike a stated bound, and the fit needs some
        from_x += log.digits_misfit().through(errors.scaling, row_norms(steps.x))
    lengths = errors.sizes(zero, steps) + from_x + TOLERANCES[0] * image_sizes(steps.x, y)
    return np.asarray(lengths[:, None] / errors.scaling.diagonal())


def _strays(log: Record, centres: Array, seen: Array) -> Array:
    """Steps that no centre explains: those of modes that the pool hardly holds."""
    errors, found = StepErrors.evened(log, log.steps_at(seen)), []
    for steps in log.all_steps():
        allowed = [3 * errors.sizes(centre, steps, 1e-9) for centre in centres]
        far = (errors.misses(centres, steps) > allowed).all(axis=0)
        found.append((log.first_steps[steps.runs] + steps.times)[far][:STRAYS_EACH])
    return np.concatenate(found)[:MOST_STRAYS]
