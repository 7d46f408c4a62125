"""The tests of a labelled model with random sensor noise. They only withdraw."""

import math

import attrs
import numpy as np

from .._arrays import row_norms, spectral_norms
from .._display import two_digits
from .._reason import Reason
from .._regression import orthonormaliser, refined_least_squares
from ..bounds.modes.defaults import bounds_for
from ..bounds.modes.instruments import InstrumentBound
from ..bounds.modes.step_errors import StepErrors
from ..claims.checked_regions import regions_of
from ..claims.labelling import Labelling
from ..data.record import Record
from ..data.steps import Steps
from ..estimators.instrumental import InstrumentalVariables
from ..region import Region
from . import reasons
from .drift import drift_refutation
from .residuals import MEAN, WHITENESS, Residuals, left_over

REGION_RISK = 0.01  # of the regions, whose size only adds a margin to the tests
FOLLOWING = 0.03  # of the variance of an input or a label: a smaller share hardly biases the fit
FEW_ROWS = 8.0  # times what chance explains in the rows that count; 20 times where all rows do
MOST_ROWS, MOST_LABELS = 20_000, 8  # that the test of feedback looks at
STANDARD_ERRORS = 6.0  # by which the scatter of a mode must be too large


def instrument_regions(log: Record) -> list[Region | None]:
    """In step units. Empty if the bound by instruments does not apply."""
    if not any(isinstance(bound, InstrumentBound) for bound in bounds_for(log, REGION_RISK)):
        return []
    zeros = np.zeros((len(log.mode_names), log.dimension, len(log.regressor_scales)))
    return regions_of(InstrumentBound(), log, zeros, REGION_RISK)


def noise_refutation(log: Record) -> Reason | None:
    """Why the errors of a labelled log are not as `noise_std` states, if so.

    Only modes that the instruments place are tested: the fit of any other means nothing.
    """
    placed = {mode: region for mode, region in enumerate(instrument_regions(log)) if region}
    if not placed:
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


def feedback_warning(log: Record) -> Reason | None:
    """If the inputs or the labels follow the recorded state, beyond what came before it."""
    rows = log.rows().pick(np.arange(min(log.steps, MOST_ROWS)))
    n, lags = log.dimension, rows.lags
    latest = rows.columns(0)[rows.stack.outputs :]
    # Earlier inputs may foretell this one, and so may readings whose noise has left the state.
    past = [rows.earlier(rows.x, lags + ago) for ago in range(2)]
    codes, letters = np.asarray(rows.labels), Labelling(log).letters
    labels = np.equal.outer(codes if letters is None else letters[codes], range(MOST_LABELS)) * 1.0
    others = np.delete(rows.x, [*range(n), *latest], axis=1)
    before = np.column_stack([np.ones(len(rows)), others, *past, rows.earlier(labels, 1)])
    news = left_over(before, rows.x[:, :n])
    news = np.hstack([news, left_over(before, np.abs(rows.x[:, :n]))])
    leverage = row_norms(news @ orthonormaliser(news)) ** 2
    pulls = leverage / (1 - leverage).clip(1e-6)  # what a row explains by chance, over its residual
    for what, values in ("inputs follow", rows.x[:, latest]), ("labels follow", labels):
        unforeseen = left_over(before, values)
        whole, rest = row_norms(unforeseen.T), left_over(news, unforeseen)
        moving = whole > 1e-6 * row_norms(values.T)  # less is rounding
        rest = rest[:, moving] / whole[moving]
        # A held value is unforeseen in a few rows only. If the news is too, chance explains more.
        chance = np.maximum(20 * news.shape[1] / len(rows), FEW_ROWS * pulls @ rest**2)
        if (1 - row_norms(rest.T) ** 2 > FOLLOWING + chance).any():
            return reasons.FollowsTheReadings(what)
    return None
