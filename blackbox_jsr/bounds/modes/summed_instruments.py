"""Instruments that are summed over the last steps, for modes near the identity."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ..._arrays import Array, triangular_root
from ..._regression import refined_least_squares
from ...data.record import Record
from ...data.rows import streaks
from ...region import Region
from .mixtures import Builder, expected_steps, judged_steps, pilot_prior, plain_builders
from .slow_modes import SLOW, cost_of, pole_distance, scalings_for, slow_directions
from .step_errors import StepErrors
from .summed_instruments_theorem import Priors, jumps_of, telescoped_region
from .sums_rounding import rounding_as_noise
from .sums_theorem import can_sum, steps_left

WINDOWS = 4, 16, 64, 256  # steps. Each takes a share of the risk, and the optimum is flat
PLAIN_SHARE = 0.5  # of the risk, with which a mode that gains nothing loses about 4%
LEAST_STAY = 3  # steps, on average: in shorter stays most of the noise is at their ends
MOST_DISTURBANCE = 2.0  # times the noise: a larger one sets the width, and does not cancel
STILL = 1.5  # times the noise: a pilot that moves less shows nothing of the modes
SPARE = 5  # rows of the pilot for each regressor, with which it shows that a mode is slow


def is_worth_smoothing(log: Record, z: Array, pilot: int) -> bool:
    """Whether the first `pilot` steps show a mode that lasts and may be slow.

    Later steps must have no say. `z` holds the plain instruments.
    """
    mainly_noise = np.less(log.disturbance_std, np.multiply(MOST_DISTURBANCE, log.noise_std)).any()
    if not (can_sum(log) and mainly_noise):
        return False
    steps = log.steps_at(np.arange(pilot))
    begins = np.append(True, np.diff(steps.labels) != 0) | (steps.times == 0)
    at_rest = (steps.y.std(axis=0) <= STILL * np.array(log.noise_std)).all()
    for mode in range(len(log.mode_names)):
        own = steps.labels == mode
        if own.sum() >= max(SPARE * z.shape[1], LEAST_STAY * begins[own].sum()):
            span = np.linalg.qr(z[:pilot][own])[0].T
            fit = refined_least_squares(span @ steps.x[own], span @ steps.y[own])
            if at_rest or pole_distance(fit) < SLOW:
                return True
    return False


def smoothed_regions(
    log: Record, z: Array, pilot: int, first: int, risk: float
) -> list[Region | None]:
    """As `regions_after_pilot`, with the best of several windows for each mode.

    All the windows hold together, and in any scaling, so the whole log may choose among them.
    """
    errors = rounding_as_noise(StepErrors.standardised(log))
    builders = plain_builders(log, z, pilot, first, PLAIN_SHARE * risk)
    if not builders:
        return [None] * len(log.mode_names)
    regions = [build(errors) for build in builders]
    each = (1 - PLAIN_SHARE) * risk / (len(WINDOWS) * log.modes)
    follows = np.append(False, steps_left(log)[:-1] > 1)
    for summed in _running_sums(_earlier_states(log), streaks(follows)):
        early, jumps = summed[:pilot], jumps_of(summed[:pilot], follows[:pilot])
        for mode, own in enumerate(judged_steps(log, summed, first)):
            expected = expected_steps(log, mode, pilot, first)
            priors = Priors(
                pilot_prior(early, summed[first:], expected),
                pilot_prior(jumps, summed[first:], expected * len(jumps) / pilot),
            )
            build = partial(
                telescoped_region, steps=log.steps_at(own), z=summed[own], priors=priors, risk=each
            )
            if _volume(region := build(errors)) < _volume(regions[mode]):
                regions[mode], builders[mode] = region, build
    return _in_best_scaling(errors, regions, builders)


def _earlier_states(log: Record) -> Array:
    """Each regressor with the state of the step before, which a slow mode has hardly moved."""
    steps, n = log.steps_at(np.arange(log.steps)), log.dimension
    z = np.hstack([np.roll(steps.x[:, :n], 1, axis=0), steps.x[:, n:]])
    return np.where((steps.times > 0)[:, None], z, 0.0)


def _running_sums(z: Array, history: Array) -> Iterator[Array]:
    """For each window, the sums of so many last rows: those of the same stay, `history` at most."""
    window = 1
    while window < WINDOWS[-1]:
        z = z + np.where((history >= window)[:, None], np.roll(z, window, axis=0), 0.0)
        if (window := 2 * window) in WINDOWS:
            yield z


def _volume(region: Region | None) -> float:
    """The logarithm of its size over the directions of the state."""
    if region is None:
        return math.inf
    return float(np.linalg.slogdet(triangular_root(region.shape[:, : len(region.scaling)]))[1])


def _in_best_scaling(
    errors: StepErrors, regions: list[Region | None], builders: list[Builder]
) -> list[Region | None]:
    if not all(regions):
        return regions
    target = slow_directions(np.array([region.centre for region in regions if region]))
    others = ([build(one) for build in builders] for one in scalings_for(errors, target)[1:])
    return min([regions, *others], key=lambda found: cost_of(found, target))
