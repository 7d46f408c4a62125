"""The tests of a model with random disturbances. They only withdraw, so they need no proof.

Together they trip on a sound log less than once in 1,000.
"""

import math
from typing import NamedTuple

import attrs
import numpy as np

from ..bounds.for_logs import AveragingBound
from ..common.arrays import Array, length, row_norms
from ..common.display import two_digits
from ..common.reason import Reason
from ..data.record import Record
from ..data.rows import Rows
from ..estimators.regression import InstrumentalVariables, LeastSquares
from ..proof.logs.random_errors import largest_energy
from ..proof.logs.step_errors import StepErrors
from . import reasons
from .excitation import excited_regions
from .label_shift import label_shift
from .residuals import MEAN, WHITENESS, Residuals, left_over
from .sensor_noise import noise_refutation

SIZE, MEMORY = 1e-9, 1e-4  # the levels of those tests
LIKELY = 1e-3  # a p-value over which another model is named as the likely cause
MEDIAN = 0.6745  # of the size of a standard normal
ECHO = 0.25  # of the largest residual: with as much a step before, the state between is at fault


class Outlier(NamedTuple):
    """A residual that no disturbance explains. It is `lone` if it also stands out of the others."""

    reason: Reason
    lone: bool


def refutation_of(log: Record) -> Reason | None:
    """Why the random errors of a labelled log, or its order, are not as stated, if so."""
    if log.unfolding and (output := log.unfolding.left_out) is not None:
        return reasons.UnexplainedOutput(log.unfolding.outputs.names[output])
    if log.noise_std and log.mode_codes is not None and not log.auto_lags:
        return noise_refutation(log)
    if not log.disturbance_std or log.mode_codes is None or log.auto_lags:
        return None
    rows, count = log.rows(), len(log.mode_names)
    modes = LeastSquares().fit(rows, count)
    if (errors := _other_errors(log, modes / log.regressor_scales)) is None:
        return None  # there is no bracket to withdraw
    (bounded, of_the_fit), outputs = errors, rows.outputs.shape[1]
    scales = StepErrors.standardised(log).scaling.diagonal()[:outputs]
    residuals = attrs.evolve(
        Residuals.of(rows, modes),
        bounded=bounded[:, None] / scales,
        deviations=np.broadcast_to(log.disturbance_std, log.dimension)[:outputs],
    )
    if shift := label_shift(residuals, scales):
        return reasons.ShiftedLabels(
            abs(shift), "late" if shift > 0 else "early", "up" if shift > 0 else "down"
        )
    outlier = _outlier(log, np.abs(residuals.values) * scales, bounded + of_the_fit)
    if outlier and outlier.lone:  # it would trip the tests below too, under a wrong cause
        return outlier.reason
    if residuals.zero_mean() < MEAN:
        return reasons.BiasedDisturbances()
    if residuals.whiteness() < WHITENESS or residuals.short_memory() < MEMORY:
        return _cause_of_correlation(rows, count)
    for mode, own in enumerate(residuals.owners):
        if (
            factor := _excess_scatter(rows.x[own], rows.outputs[own] * scales, bounded[own], log)
        ) > 1:
            return reasons.LargerDisturbances(log.mode_names[mode], two_digits(factor, up=True))
    return outlier.reason if outlier else None


def _other_errors(log: Record, centres: Array) -> tuple[Array, Array] | None:
    """For each step, in `σ`, how much of its residual may be no random disturbance.

    First from noise and bounded disturbances, then from the error of the fit.
    """
    errors, (bounded, of_the_fit) = StepErrors.standardised(log), np.zeros((2, log.steps))
    regions = excited_regions(AveragingBound(), log, centres, SIZE)
    for mode, region in enumerate(regions):
        own = np.flatnonzero(log.mode_codes == mode)
        steps = log.steps_at(own)
        bounded[own] = math.inf
        if region:
            from_noise = errors.from_noise(region.shape, steps)
            bounded[own] = errors.sizes(region.centre, steps) + from_noise
            of_the_fit[own] = row_norms(steps.x @ region.shape.T)
    return (bounded.clip(max=1e100), of_the_fit) if any(regions) else None


def _outlier(log: Record, sizes: Array, excused: Array) -> Outlier | None:
    """The largest residual, if too large. `sizes` has one for each step and output, in `σ`."""
    limit = math.sqrt(2 * math.log(2 * sizes.size / SIZE))  # a sub-Gaussian tail, for each of them
    beyond = sizes - excused[:, None]
    step, output = divmod(int(beyond.argmax()), sizes.shape[1])
    if not beyond[step, output] > limit:
        return None
    largest = sizes[step, output]
    lone = largest > limit * np.median(sizes[:, output]) / MEDIAN
    if step not in log.first_steps and sizes[step - 1].max() > max(ECHO * largest, limit / 2):
        step -= 1
    found = log.steps_at(np.array([step]))
    place = log.where(int(found.runs[0]), int(found.times[0]) + 1)
    size = two_digits(float(sizes[step].max()), up=False)
    return Outlier(reasons.OutlyingStep(place, size), bool(lone))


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
    early, late = left_over(x[:half], y[:half]), left_over(x[half:], y[half:])
    widest = np.linalg.eigh(early.T @ early)[1][:, -1]
    for residuals, excused, count in (
        (left_over(x, y), bounded, len(x) * int(driven.sum())),
        (late @ widest, bounded[half:], len(late)),
    ):
        if length(residuals) - length(excused) > math.sqrt(largest_energy(count, SIZE)):
            return 1.05 * float(np.linalg.norm(left_over(x, y), 2)) / math.sqrt(len(x))
    return 0.0


def _cause_of_correlation(rows: Rows, count: int) -> Reason:
    """Sensor noise, if instruments explain the correlation; or else slow disturbances."""
    estimator = InstrumentalVariables()
    sensed = Residuals.of(rows, estimator.fit(rows, count))
    explained = (
        attrs.evolve(sensed, instruments=estimator.instruments(rows, count)).whiteness() > LIKELY
    )
    return reasons.SensorNoise() if explained else reasons.SlowDisturbances()
