"""The tests of a model with random disturbances. They only withdraw, so they need no proof.

Together they trip on a sound log less than once in 1,000.
"""

import math

import attrs
import numpy as np

from .._arrays import Array, length
from .._display import two_digits
from .._reason import Reason
from .._regression import orthonormaliser
from ..bounds.modes.averaging import AveragingBound
from ..bounds.modes.envelope import largest_energy
from ..bounds.modes.step_errors import StepErrors
from ..claims.regions import regions_of
from ..data.record import Record
from ..data.rows import Rows
from ..estimators.instrumental import InstrumentalVariables
from ..estimators.least_squares import LeastSquares
from . import reasons
from .residuals import Residuals
from .sensor_noise import noise_refutation

# The level of each test. That of the mean is only rough near an integrator, so it is set lower.
SIZE, MEAN, WHITENESS = 1e-9, 1e-6, 3e-4
LIKELY = 1e-3  # a p-value over which another model is named as the likely cause
SHIFTS = (1, -1, 2, -2)  # rows by which labels may be late
CLEARLY = 4.5  # standard errors


def refutation_of(log: Record) -> Reason | None:
    """Why the random errors of a labelled log are not as stated, if so."""
    if log.noise_std and log.mode_codes is not None and not log.auto_lags:
        return noise_refutation(log)
    if not log.disturbance_std or log.mode_codes is None or log.auto_lags:
        return None
    rows, count = log.rows(), len(log.mode_names)
    modes = LeastSquares().fit(rows, count)
    if (bounded := _bounded_errors(log, modes / log.regressor_scales)) is None:
        return None  # there is no bracket to withdraw
    scales = StepErrors.standardised(log).scaling.diagonal()[: rows.outputs.shape[1]]
    residuals = attrs.evolve(Residuals.of(rows, modes), bounded=bounded[:, None] / scales)
    if shift := _label_shift(residuals, scales):
        return reasons.ShiftedLabels(
            abs(shift), "late" if shift > 0 else "early", "up" if shift > 0 else "down"
        )
    if residuals.zero_mean() < MEAN:
        return reasons.BiasedDisturbances()
    if residuals.whiteness() < WHITENESS:
        return _cause_of_correlation(rows, count)
    for mode, own in enumerate(residuals.owners):
        if (
            factor := _excess_scatter(rows.x[own], rows.outputs[own] * scales, bounded[own], log)
        ) > 1:
            return reasons.LargerDisturbances(log.mode_names[mode], two_digits(factor, up=True))
    return None


def _bounded_errors(log: Record, centres: Array) -> Array | None:
    """For each step, how much of its residual may be noise or a bounded disturbance, in `σ`."""
    errors, sizes = StepErrors.standardised(log), np.zeros(log.steps)
    regions = regions_of(AveragingBound(), log, centres, SIZE)
    for mode, region in enumerate(regions):
        own = np.flatnonzero(log.mode_codes == mode)
        steps = log.steps_at(own)
        sizes[own] = math.inf
        if region:
            sizes[own] = errors.sizes(region.centre, steps) + errors.from_noise(region.shape, steps)
    return sizes.clip(max=1e100) if any(regions) else None


def _excess_scatter(x: Array, y: Array, bounded: Array, log: Record) -> float:
    """By what factor `disturbance_std` is too small, if it surely is; or 0. `y` is in its units.

    Least squares leaves no more energy than the errors have: in all, and along any direction. The
    first half of the steps picks one for the second.
    """
    half, driven = (
        len(x) // 2,
        np.broadcast_to(log.disturbance_std, log.dimension)[: y.shape[1]] > 0,
    )
    if half <= x.shape[1]:
        return 0.0
    early, late = _left_over(x[:half], y[:half]), _left_over(x[half:], y[half:])
    widest = np.linalg.eigh(early.T @ early)[1][:, -1]
    for residuals, excused, count in (
        (_left_over(x, y), bounded, len(x) * int(driven.sum())),
        (late @ widest, bounded[half:], len(late)),
    ):
        if length(residuals) - length(excused) > math.sqrt(largest_energy(count, SIZE)):
            return 1.05 * float(np.linalg.norm(_left_over(x, y), 2)) / math.sqrt(len(x))
    return 0.0


def _left_over(x: Array, y: Array) -> Array:
    basis = x @ orthonormaliser(x)
    return np.asarray(y - basis @ (basis.T @ y))


def _label_shift(residuals: Residuals, scales: Array) -> int:
    """By how many rows the labels seem late; 0 if they do not.

    A later label may depend on a step's disturbance, and then it too improves the fit. But that
    leaves the residuals one size, and the step's own label still counts beside it.
    """
    rows = residuals.rows
    if len(residuals.owners) < 2 or residuals.are_rounding or residuals.constant_size() > LIKELY:
        return 0
    assert rows.labels is not None
    gains = {}
    for shift in SHIFTS:
        same_run = np.roll(rows.history, -shift) == rows.history + shift
        shifted = np.roll(rows.labels, -shift)
        kept = np.flatnonzero(same_run & (shifted >= 0) & (rows.labels >= 0))
        x, y, own, other = (
            rows.x[kept],
            rows.outputs[kept] * scales,
            rows.labels[kept],
            shifted[kept],
        )
        by_own, by_other, by_both = (
            _squares(x, y, one) for one in (own, other, own * len(residuals.owners) + other)
        )
        if (
            _improvement(by_own, by_other) > CLEARLY
            and (by_other - by_both).sum() < (by_own - by_both).sum() / 4
        ):
            gains[shift] = (by_own - by_other).sum()
    return max(gains, key=gains.__getitem__, default=0)


def _squares(x: Array, y: Array, labels: Array) -> Array:
    """The squared residual of each row, after least squares for each label."""
    squares = np.zeros(len(x))
    for own in (labels == label for label in np.unique(labels)):
        squares[own] = (_left_over(x[own], y[own]) ** 2).sum(axis=1)
    return squares


def _improvement(before: Array, after: Array) -> float:
    """In standard errors."""
    return float((before - after).sum() / (length(before - after) or 1.0)) if len(before) else 0.0


def _cause_of_correlation(rows: Rows, count: int) -> Reason:
    """Sensor noise, if instruments explain the correlation; or else slow disturbances."""
    estimator = InstrumentalVariables()
    sensed = Residuals.of(rows, estimator.fit(rows, count))
    explained = (
        attrs.evolve(sensed, instruments=estimator.instruments(rows, count)).whiteness() > LIKELY
    )
    return reasons.SensorNoise() if explained else reasons.SlowDisturbances()
