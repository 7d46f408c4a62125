"""Where a labelled mode is when its errors are random: the method of mixtures.

References
----------
Abbasi-Yadkori, Pál, Szepesvári, 2011. The proofs page of the manual, under "Random errors".
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from ...common.arrays import EPSILON, Array, length, refined_least_squares, triangular_root
from ...data.noise import Noise
from ...data.record import Record
from ...data.rows import Rows, Steps
from .step_errors import Region, StepErrors, inverse_root

Builder: TypeAlias = Callable[[StepErrors], Region | None]

PRIOR_SHARE = 1 / 3  # of the expected `M`: near the best for any size, and the optimum is flat
PRIOR_FLOOR = 1e-6  # of each regressor's size, for directions that the pilot did not excite
MOST_CONDITION = 1e11  # of `G`, whose inverse must keep some digits


def mixture_radius(log_ratio: float, outputs: int, risk: float) -> float:
    """`β = sqrt(n·log(det(M + Λ)/det Λ) + 2·log(1/α))`, for errors with `σ = 1`."""
    return math.sqrt(outputs * log_ratio - 2 * math.log(risk))


def pilot_prior(pilot: Array, later: Array, expected: float) -> Array:
    """A root of `Λ`, for a mode that is `expected` to have so many rows like those of the pilot.

    An instrument that stayed at zero in the pilot takes its size from its first value `later`,
    which is known before any error meets it.
    """
    firsts = np.abs(later[(later != 0).argmax(axis=0), np.arange(later.shape[1])])
    root = triangular_root(pilot) / math.sqrt(len(pilot))
    sizes = np.abs(root).max(axis=0)
    floor = np.diag(np.where(sizes > 0, PRIOR_SHARE * PRIOR_FLOOR * sizes, firsts))
    return np.asarray(triangular_root(np.vstack([root, floor])) * math.sqrt(PRIOR_SHARE * expected))


class InstrumentalFit(NamedTuple):
    """`(Σyzᵀ)·G⁻¹`, with `G = Σφzᵀ`, for instruments `z` that have been whitened."""

    centre: Array
    z: Array
    whitening: Array
    inverse: Array  # of `G`
    condition: float  # of `G`

    def shape(self, root: Array) -> Array:
        """`root·G⁻¹`, with room for the rounding of that inverse."""
        return np.asarray(root @ self.inverse * (1 + 4 * len(root) * EPSILON * self.condition))

    def unsolved(self, errors: StepErrors, steps: Steps, root: Array) -> float:
        """How far rounding has left the centre off the exact fit, in units of that shape."""
        return length(np.linalg.solve(root.T, self.z.T @ errors.residuals(self.centre, steps)))


def instrumental_fit(log: Record, steps: Steps, z: Array) -> InstrumentalFit | None:
    """None if the instruments leave a direction open."""
    if (factors := inverse_root(z)) is None:
        return None
    _, whitening = factors  # any basis of the instruments gives the same region
    z = z @ whitening.T
    cross = steps.x.T @ z
    condition = np.linalg.cond(cross / np.abs(cross).max(axis=1, keepdims=True).clip(1e-300))
    if not condition < MOST_CONDITION:
        return None
    inverse = np.linalg.inv(cross)
    centre = log.stack.with_shift(steps.y.T[: log.stack.outputs] @ z @ inverse)
    return InstrumentalFit(centre, z, whitening, inverse, float(condition))


def mixture_region(
    errors: StepErrors, steps: Steps, z: Array, prior: Array, risk: float
) -> Region | None:
    """For the mode that made all the steps, except with `risk`. None if a direction is open.

    `z` holds the instruments, and `prior` a root of `Λ`. With `G = Σφzᵀ` and `M = Σzzᵀ`, the centre
    is `(Σyzᵀ)·G⁻¹` and the shape `κ·(M + Λ)^½·G⁻¹`.
    """
    log = errors.log
    if (fit := instrumental_fit(log, steps, z)) is None:
        return None
    z, prior, centre = fit.z, prior @ fit.whitening.T, fit.centre
    root = triangular_root(np.vstack([z, prior]))
    shape = fit.shape(root)
    # One sum is of w, one of the noise on y, and one of that on each step that φ spans.
    sums = (1 if log.disturbance_std else 0) + (1 + log.stack.lags if log.noise_std else 0)
    log_ratio = 2 * (np.linalg.slogdet(root)[1] - np.linalg.slogdet(prior)[1])
    beta = mixture_radius(float(log_ratio), log.stack.outputs, risk / sums)
    fresh = errors.fresh
    random = (
        errors.disturbance_deviation(fresh)
        + errors.noise_deviation(fresh)
        + errors.noise_deviation(fresh @ centre)
    )
    bounded = length(errors.sizes(centre, steps))
    unsolved = fit.unsolved(errors, steps, root)
    # The noise on φ meets the true mode, and so the error itself.
    room = 1 - beta * errors.noise_deviation(shape) - length(errors.from_noise(shape, steps))
    return (
        Region(centre, (beta * random + bounded + unsolved) / room * shape, errors.scaling)
        if room > 0
        else None
    )


def regions_after_pilot(
    log: Record, z: Array, pilot: int, first: int, risk: float
) -> list[Region | None]:
    """In step units, by the steps from `first` on. The `pilot` first ones fix the priors."""
    errors, builders = StepErrors.standardised(log), plain_builders(log, z, pilot, first, risk)
    return [build(errors) for build in builders] or [None] * len(log.mode_names)


def plain_builders(log: Record, z: Array, pilot: int, first: int, risk: float) -> list[Builder]:
    """For each mode, `mixture_region` in any scaling. Empty if the log is too short for a pilot."""
    if not (z[:pilot].any() and first < log.steps):
        return []
    return [
        partial(
            mixture_region,
            steps=log.steps_at(own),
            z=z[own],
            prior=pilot_prior(z[:pilot], z[first:], expected_steps(log, mode, pilot, first)),
            risk=risk / log.modes,
        )
        for mode, own in enumerate(judged_steps(log, z, first))
    ]


def judged_steps(log: Record, z: Array, first: int) -> list[Array]:
    """For each mode, the numbers of its steps from `first` on that have an instrument."""
    assert log.mode_codes is not None
    usable, labels = z[first:].any(axis=1), log.mode_codes[first:]
    return [
        first + np.flatnonzero(usable & (labels == mode)) for mode in range(len(log.mode_names))
    ]


def expected_steps(log: Record, mode: int, pilot: int, first: int) -> float:
    """How many steps from `first` on the pilot predicts for a mode."""
    assert log.mode_codes is not None
    share = (np.count_nonzero(log.mode_codes[:pilot] == mode) + 1) / (pilot + log.modes)
    return float(share * (log.steps - first))


PILOT_LAGS = 3  # times the log's: a longer past averages more of the noise out of a prediction
AMPLE = 20  # rows of the pilot for each parameter, with which it can afford those lags
SPARE = 2  # rows for each regressor, with which the pilot's fit of a mode is believed


def pilot_instruments(log: Record, pilot: int) -> Array:
    """Each regressor with its state predicted from before, by a fit to the first `pilot` steps."""
    rows, stack = log.rows(), log.stack
    long_runs = np.median(rows.history) > 4 * PILOT_LAGS * stack.lags  # lose a quarter at most
    ample = pilot > AMPLE * PILOT_LAGS * rows.x.shape[1] * log.modes
    longer = stack.lags > 1 and stack.is_whole and long_runs and ample
    lags = PILOT_LAGS * stack.lags if longer else stack.lags
    early = rows.pick(np.arange(pilot)).with_lags(lags)
    return rows.predicted(
        lags, np.array([_fit(early, own) for own in early.by_mode(len(log.mode_names))])
    )


def _fit(rows: Rows, own: Array | slice) -> Array:
    """Least squares. A mode that the pilot hardly shows is taken to keep its outputs."""
    x, y = rows.x[own], rows.outputs[own]
    return (
        refined_least_squares(x, y)
        if len(x) >= SPARE * x.shape[1]
        else np.eye(y.shape[1], x.shape[1])
    )


def regions_without_pilot(log: Record, risk: float) -> list[Region | None]:
    """`Λ = (N/m)·I`, for states in units of their disturbances and inputs in those of the log."""
    stated = np.broadcast_to(log.disturbance_std, log.dimension)
    deviations = np.where(stated > 0, stated, stated[stated > 0].min())
    errors, regions = StepErrors(log, np.diag(1 / deviations)), []
    units = np.append(deviations, log.input_scales)
    prior = np.diag(units) * math.sqrt(log.steps / log.modes)
    for mode in range(len(log.mode_names)):
        steps = log.steps_at(np.flatnonzero(log.mode_codes == mode))
        regions.append(mixture_region(errors, steps, steps.x, prior, risk / log.modes))
    return regions


FAR = 5.0  # standard deviations, which about one error in two million exceeds


def largest_energy(count: int, risk: float) -> float:
    """What the squares of `count` errors with `σ = 1` sum to at most, except with `risk`.

    Chernoff's bound is the root of `x = count·(1 + log(x/count)) + 2·log(1/risk)`. The first guess
    is above it, and so is each iterate.

    References
    ----------
    Hsu, Kakade, Zhang, Electron. Commun. Probab. 17, 2012.
    """
    level = -math.log(risk)
    energy = count + 2 * math.sqrt(count * level) + 2 * level
    for _ in range(8):
        energy = count * (1 + math.log(energy / count)) + 2 * level
    return energy


def enveloped(log: Record, risk: float) -> Record:
    """The log with bounded errors in place of its random ones, except with `risk`."""
    if not log.has_random_errors:
        return log
    # The noise has had a say in which outputs are stacked, so all of them count.
    whole = log.unfolding.outputs if log.unfolding else log
    sensed = bool(log.noise_std) * (whole.steps + len(whole) * whole.stack.lags)
    count = sensed + bool(log.disturbance_std) * whole.steps
    return log.replace(envelope=math.sqrt(largest_energy(whole.stack.outputs, risk / count)))


def largest_noise(log: Record) -> Noise:
    """About how far a recorded state is off at most: for diagnostics, not for proofs."""
    if not log.noise_std:
        return log.noise
    return tuple(
        np.broadcast_to(np.add(log.noise, FAR * np.array(log.noise_std)), log.dimension).tolist()
    )
