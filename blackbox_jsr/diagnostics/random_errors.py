"""Tests that the random errors of a labelled log are as `disturbance_std` and `noise_std` state.

They only withdraw, so they need no proof. Together those of the disturbances trip on a sound log
less than once in 1,000.
"""

import math
from typing import NamedTuple

import attrs
import numpy as np

from ..bounds.for_logs import AveragingBound, InstrumentBound, bounds_for
from ..common.arrays import Array, length, refined_least_squares, row_norms, spectral_norms
from ..common.display import two_digits
from ..data.record import Record
from ..data.rows import Rows, Steps
from ..estimators.regression import InstrumentalVariables, LeastSquares
from ..evidence.summed_steps import separate_sums
from ..proof.logs.random_errors import largest_energy
from ..proof.logs.step_errors import Region, StepErrors
from ..proof.logs.summed_steps import SLOW, WINDOWS, can_sum, pole_distance, rounding_as_noise
from .dependent_errors import feedback_refutation, trip_refutation
from .excitation import excited_regions
from .labels import label_shift
from .misfit import FALSE, ROUNDING
from .residuals import MEAN, WHITENESS, Residuals, left_over

SIZE, MEMORY = 1e-9, 1e-4  # the levels of the tests of a disturbance's size and short memory
LIKELY = 1e-3  # a p-value over which another model is named as the likely cause
MEDIAN = 0.6745  # of the size of a standard normal
ECHO = 0.25  # of the largest residual: with as much a step before, the state between is at fault


class Outlier(NamedTuple):
    """A residual that no disturbance explains. It is `lone` if it also stands out of the others."""

    reason: str
    lone: bool


def refutation_of_random_errors(log: Record) -> str | None:
    """Why the random errors of a labelled log, or its order, are not as stated, if so."""
    if log.unfolding and (output := log.unfolding.left_out) is not None:
        name = log.unfolding.outputs.names[output]
        return (
            f"{FALSE}: the output {name} does not follow from the others. Likely cause: too low an "
            "order, or more noise on it than is stated"
        )
    if log.mode_codes is None or log.auto_lags:
        return None
    if log.noise_std:
        return noise_refutation(log)
    return _disturbance_refutation(log) if log.disturbance_std else None


# Random disturbances, by the residuals of least squares.


def _disturbance_refutation(log: Record) -> str | None:
    """Why the errors of a labelled log are not as `disturbance_std` states, if so."""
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
        when, way = ("late", "up") if shift > 0 else ("early", "down")
        return (
            f"{FALSE}: other labels fit far better. Likely cause: the labels are {abs(shift)} "
            f"row(s) {when}. Move them {way}, so that the label beside a state is the mode that "
            "acts on it"
        )
    outlier = _outlier(log, np.abs(residuals.values) * scales, bounded + of_the_fit)
    if outlier and outlier.lone:  # it would trip the tests below too, under a wrong cause
        return outlier.reason
    if residuals.zero_mean() < MEAN:
        return f"{FALSE}: the disturbances do not have mean zero. Pass offset=True (--offset)"
    if residuals.whiteness() < WHITENESS or residuals.short_memory() < MEMORY:
        return _cause_of_correlation(rows, count)
    for mode, own in enumerate(residuals.owners):
        factor = _excess_disturbance(rows.x[own], rows.outputs[own] * scales, bounded[own], log)
        if factor > 1:
            shown = two_digits(factor, up=True)
            return (
                f"{FALSE}: the steps labelled {log.mode_names[mode]!r} scatter more than "
                "disturbance_std allows, which must hold in every direction. Likely cause: larger "
                f"disturbances, or a missing input. Multiply disturbance_std by {shown}"
            )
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
    reason = (
        f"{FALSE}: the step to {place} misses by {size} times disturbance_std. Likely cause: a "
        "glitch, runs that were pasted end to end, or a gap; or else disturbances with heavy "
        "tails. Repair that row or start a new run there, and look for others like it"
    )
    return Outlier(reason, bool(lone))


def _excess_disturbance(x: Array, y: Array, bounded: Array, log: Record) -> float:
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


def _cause_of_correlation(rows: Rows, count: int) -> str:
    """Sensor noise, if instruments explain the correlation; or else slow disturbances."""
    estimator = InstrumentalVariables()
    sensed = Residuals.of(rows, estimator.fit(rows, count))
    explained = (
        attrs.evolve(sensed, instruments=estimator.instruments(rows, count)).whiteness() > LIKELY
    )
    if explained:
        return (
            f"{FALSE}: each residual is correlated with the one before. Likely cause: sensor "
            'noise, which is no disturbance, and pulls the fit towards "stable". State its size '
            "with noise_std="
        )
    return (
        f"{FALSE}: the residuals are correlated in time. Likely cause: disturbances that last "
        "several steps, a state that is not recorded, or too few lags. Record what is missing, or "
        "bound the disturbances with disturbance= in place of disturbance_std="
    )


# Random sensor noise, by the residuals of instrumental variables.


REGION_RISK = 0.01  # of the regions, whose size only adds a margin to the tests
STANDARD_ERRORS = 6.0  # by which the scatter of a mode must be too large


def instrument_regions(log: Record) -> list[Region | None]:
    """In step units. Empty if the bound by instruments does not apply."""
    if not any(bound.needs_independent_noise for bound in bounds_for(log, REGION_RISK)):
        return []
    zeros = np.zeros((len(log.mode_names), log.dimension, log.regressors))
    return excited_regions(InstrumentBound(), log, zeros, REGION_RISK)


def noise_refutation(log: Record) -> str | None:
    """Why the errors of a labelled log are not as `noise_std` states, if so.

    Only modes that the instruments identify are tested: the fit of any other means nothing. Nor
    does it under trips or feedback, which refute the instruments and not the model.
    """
    regions = instrument_regions(log)
    identified = {mode: region for mode, region in enumerate(regions) if region}
    if not identified or trip_refutation(log, regions) or feedback_refutation(log, regions):
        return None
    errors, bounded, factors = StepErrors.standardised(log), np.zeros(log.steps), {}
    for mode, region in identified.items():
        steps = log.steps_at(own := np.flatnonzero(log.mode_codes == mode))
        bounded[own] = errors.sizes(region.centre, steps) + errors.from_noise(region.shape, steps)
        factors[mode] = _excess_noise(errors, region, steps, float(bounded[own].max()))
    rows, count, estimator = log.rows(), len(log.mode_names), InstrumentalVariables()
    residuals = Residuals.of(rows, estimator.fit(rows, count))
    residuals = attrs.evolve(
        residuals,
        owners=residuals.owners[list(identified)],
        instruments=estimator.instruments(rows, count),
        bounded=bounded[:, None] / errors.fresh.diagonal(),
    )
    if residuals.zero_mean() < MEAN:
        return f"{FALSE}: the errors do not have mean zero. Pass offset=True (--offset)"
    if residuals.whiteness() < WHITENESS:
        return (
            f"{FALSE}: the residuals are correlated for longer than sensor noise explains. Likely "
            "cause: a filter on the sensor, a state that is not recorded, labels or inputs in the "
            "wrong row, or an input that feeds the noisy state back. In a loop, log the reference "
            "as the input"
        )
    if factor := max(factors.values()):
        shown = two_digits(factor, up=True)
        return (
            f"{FALSE}: the steps scatter more than the stated errors allow. Likely cause: more "
            f"noise, or a disturbance. Multiply noise_std, and any disturbance_std, by {shown}"
        )
    return drift_refutation(errors, identified)


def _excess_noise(errors: StepErrors, region: Region, steps: Steps, bounded: float) -> float:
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


# The test of sums of steps under random sensor noise, which shows a small disturbance.
#
# The noise cancels in a sum and a disturbance does not. So one that is lost in the scatter of
# single steps can still be the main error of a bound by summed instruments.


SUM_STANDARD_ERRORS = 5.0  # which the scatter of sound sums exceeds less than once in 250,000


def drift_refutation(errors: StepErrors, identified: dict[int, Region]) -> str | None:
    """If the sums of some slow mode scatter more than the errors, which are standardised, allow."""
    for mode, region in identified.items() if can_sum(errors.log) else ():
        for count in WINDOWS if pole_distance(region.centre) < SLOW else ():
            if _scatter_too_much(rounding_as_noise(errors), mode, region, count):
                return drift_reason(
                    f"sums of {count} steps of the mode {errors.log.mode_names[mode]!r} scatter "
                    "more than the stated errors allow"
                )
    return None


def drift_reason(seen: str) -> str:
    """For sums of steps that misfit, under bounded errors or random ones."""
    return (
        f"{FALSE}: {seen}. Likely cause: a small disturbance, an offset, an inexact input, a "
        "drifting sensor or a slight nonlinearity, which no single step shows. State disturbance "
        "or disturbance_std, or pass offset=True (--offset)"
    )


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
    others = errors.without_noise.sizes(region.centre, steps, ROUNDING).max()
    bounded = at_ends + count * (inside + errors.noise_reach(unknown) + others)
    chance = (SUM_STANDARD_ERRORS + math.sqrt(n)) / math.sqrt(len(x))
    return bool(seen > math.sqrt(variance) * (1 + chance) + bounded)
