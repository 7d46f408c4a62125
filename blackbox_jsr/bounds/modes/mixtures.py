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

from ..._arrays import EPSILON, Array, length, triangular_root
from ...data.record import Record
from ...data.steps import Steps
from ...region import Region
from .step_errors import StepErrors, inverse_root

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
