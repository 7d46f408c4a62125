"""A sum of consecutive steps of one mode is a row of that mode, in which the noise telescopes.

References
----------
The proofs page of the manual, under "Summed steps".
"""

import math
from typing import NamedTuple

import attrs
import numpy as np

from ...common.arrays import AT_REST, EPSILON, Array, length, row_norms, triangular_root
from ...data.noise import INSPECTED, column_formats, enlarged
from ...data.record import Record
from ...data.rounding import are_multiples, ends_at
from ...data.rows import Steps, spread
from ...errors import InputError
from .labelled_modes import Placement, region_of_rows
from .random_errors import instrumental_fit, mixture_radius
from .step_errors import Region, StepErrors, moving_columns


def can_sum(log: Record) -> bool:
    """Whether there is noise or rounding to cancel, on labelled states that stack no outputs."""
    rounding = log.allowance.rounding
    rounded = log.allowance.step.absolute or (rounding and any(rounding.after.absolute))
    sensed = bool(log.noise or log.noise_std or rounded)
    return sensed and log.mode_codes is not None and log.stack.lags == 1 and not log.random_starts


def steps_left(log: Record) -> Array:
    """For each step, how many steps from it on are of its run and have its label."""
    assert log.mode_codes is not None
    ends = np.union1d(np.flatnonzero(np.diff(log.mode_codes)) + 1, log.first_steps)
    return np.asarray(np.repeat(ends[1:], np.diff(ends)) - np.arange(log.steps))


@attrs.frozen(eq=False, kw_only=True)
class SummedPlacement(Placement):
    """A placement in which each of the `rows` is the first of `lengths` steps that are added up."""

    lengths: Array

    def labelled(self, errors: StepErrors, modes: int) -> Region | None:
        """Sums that leave their run, or that hold a step of another label, are passed over."""
        log = errors.log
        counted, weights = self.weighted_rows(log, modes)
        whole = self.lengths.dtype.kind == "i" and self.lengths.shape == self.rows.shape
        if not (whole and (self.lengths >= 1).all() and can_sum(log)):
            raise InputError("the sums of steps do not match the log.")
        assert log.mode_codes is not None
        firsts, lengths = self.rows[counted], self.lengths[counted]
        own = (log.mode_codes[firsts] == self.mode) & (lengths <= steps_left(log)[firsts])
        errors = rounding_as_noise(errors)
        return summed_region(errors, self.centre, firsts[own], lengths[own], weights[own])


def summed_region(
    errors: StepErrors, centre: Array, firsts: Array, lengths: Array, weights: Array
) -> Region | None:
    """For the one mode that made all the steps of these sums, each of which is within a run."""
    if not len(firsts):
        return None
    steps, places = _covered(errors.log, firsts, lengths)

    def summed(values: Array) -> Array:
        return np.array([values[place].sum(axis=0) for place in places])

    sums = errors.log.steps_at(firsts)._replace(x=summed(steps.x), y=summed(steps.y))
    # Rounding has moved each entry of a sum by no more than this.
    on_x, on_y = (EPSILON * lengths[:, None] * summed(np.abs(part)) for part in (steps.x, steps.y))
    rounding = row_norms((on_y + on_x @ np.abs(centre).T) @ np.abs(errors.scaling).T)
    at_ends, inside = errors.telescoped(centre)
    others = summed(errors.without_noise.sizes(centre, steps))
    sizes = at_ends + (lengths - 1) * inside + others + rounding

    kept = row_norms(sums.x) > AT_REST
    sums = sums.pick(kept)
    if not np.array_equal(moving_columns(steps), moving_columns(sums)):
        return None  # an input that has cancelled out may have done so only by rounding

    def from_noise(matrix: Array) -> Array:
        rounded = row_norms(on_x @ np.abs(matrix).T)
        return np.asarray(summed(errors.from_noise(matrix, steps)) + rounded)[kept]

    return region_of_rows(errors, centre, sums, weights[kept], sizes[kept], from_noise)


def _covered(log: Record, firsts: Array, lengths: Array) -> tuple[Steps, list[slice]]:
    """Each step that is in some sum, and the place of each sum among them."""
    is_covered = np.zeros(log.steps, bool)
    for first, count in zip(firsts, lengths, strict=True):
        is_covered[first : first + count] = True
    numbers = np.flatnonzero(is_covered)
    starts = np.searchsorted(numbers, firsts)
    return log.steps_at(numbers), list(map(slice, starts, starts + lengths))


# Lost digits in a sum of steps: those of the states cancel, and those of the inputs do not.


LOOKED_AT = 4096  # steps, all over the log: a held input has few values in its first rows


def rounding_of_states(log: Record) -> Array:
    """For each state, half a unit of the last decimal that was kept; 0 at full precision."""
    return column_formats(log.steps_at(np.arange(min(log.steps, INSPECTED))).y)[0]


def rounding_of_inputs(log: Record) -> Array:
    """The same for each input, in step units. Whole numbers count as commands, which are exact.

    A few short values are meant as they stand, unless they have just the decimals of the states.
    """
    inputs = log.steps_at(spread(log.steps, LOOKED_AT)).x[:, log.dimension :] / log.input_scales
    of_states, halves = rounding_of_states(log), []
    for values in map(np.unique, inputs.T):
        absolute, relative = column_formats(values[spread(len(values), INSPECTED), None])
        alike = [half for half in of_states if half and ends_at(values, 2 * half)]
        half = max(absolute[0], relative[0] * np.abs(values).max(), *alike)
        halves.append(0.0 if are_multiples(values, 1.0) else half)
    return np.asarray(halves * log.input_scales)


def rounding_as_noise(errors: StepErrors) -> StepErrors:
    """The same errors, with the states' lost decimals in `noise`, where a sum can cancel them.

    What a number of significant digits loses beyond those stays with each step.
    """
    if errors.decimals_as_noise:
        return errors
    log, inputs = errors.log, tuple(rounding_of_inputs(errors.log).tolist())
    if (rounding := log.allowance.rounding) is None:
        return StepErrors(_decimals_out_of_the_misfit(log), errors.scaling, inputs)
    decimals = np.maximum(rounding.before.absolute[: log.dimension], rounding.after.absolute)
    log = log.replace(noise=enlarged(log.noise, decimals))
    return StepErrors(log, errors.scaling, inputs, decimals_as_noise=True)


def _decimals_out_of_the_misfit(log: Record) -> Record:
    """For a certificate of format 4, whose allowance holds an estimate of their effect."""
    allowed = log.allowance.step
    chained = log.steps > len(log)  # otherwise the first states may have been taken as exact
    if not (chained and allowed and 0 < (lost := log.digits_misfit().absolute) <= allowed.absolute):
        return log
    rest = attrs.evolve(allowed, absolute=allowed.absolute - lost)
    noise = enlarged(log.noise, rounding_of_states(log))
    return log.replace(noise=noise, allowance=attrs.evolve(log.allowance, step=rest))


# Where a slow mode is under random sensor noise, which cancels against a smooth instrument.
#
# References: The proofs page of the manual, under "Summed steps".


class Priors(NamedTuple):
    """Roots of `Λ`, for the instruments and for their jumps."""

    instruments: Array
    jumps: Array


def jumps_of(z: Array, follows: Array) -> Array:
    """What meets the noise of each state: the instrument of the step before, less that of the next.

    `follows` marks the rows whose step starts where that of the row above ends.
    """
    before = np.where(follows[:, None], np.roll(z, 1, axis=0), 0.0)
    is_last = ~np.append(follows[1:], False)
    return np.vstack([before - z, z[is_last]])


def telescoped_region(
    errors: StepErrors, steps: Steps, z: Array, priors: Priors, risk: float
) -> Region | None:
    """For the mode that made all the steps, except with `risk`. None if a direction is open.

    The noise adds `Σn·dᵀ + (I − A)·Σn·zᵀ` to `Σyzᵀ`, where `d` are the jumps of the instruments.
    So `|Δφ| ≤ a·|Xφ| + b·|Yφ|`, with the shape `X` of the mixture for `d`, and `Y` of that for `z`.
    """
    errors = rounding_as_noise(errors)
    log, scaling, n = errors.log, errors.scaling, len(errors.scaling)
    if (fit := instrumental_fit(log, steps, z)) is None:
        return None
    follows = np.append(False, (np.diff(steps.runs) == 0) & (np.diff(steps.times) == 1))
    jumps, sums = jumps_of(fit.z, follows), 3 if log.disturbance_std else 2

    def mixture(rows: Array, prior: Array) -> tuple[Array, float]:
        prior = prior @ fit.whitening.T
        root = triangular_root(np.vstack([rows, prior]))
        log_ratio = 2 * (np.linalg.slogdet(root)[1] - np.linalg.slogdet(prior)[1])
        return root, mixture_radius(float(log_ratio), n, risk / sums)

    jump_root, jump_beta = mixture(jumps, priors.jumps)
    root, beta = mixture(fit.z, priors.instruments)

    def noise(matrix: Array, radius: float, count: int) -> float:
        """What `matrix` makes of the random and the bounded noise in a sum over `count` states."""
        bounded = errors.noise_reach(matrix[:, :n]) + errors.input_reach(matrix)
        return radius * errors.noise_deviation(matrix) + math.sqrt(count) * bounded

    def on_regressors(matrix: Array) -> float:
        """The same over the regressors, with the lost digits that do not cancel."""
        lost = np.broadcast_to(errors.from_rounding(matrix, steps), len(z))
        return noise(matrix, beta, len(z)) + length(lost)

    jump_shape, shape = fit.shape(jump_root), fit.shape(root)
    at_jumps = noise(scaling, jump_beta, len(jumps))
    inside = noise(scaling - scaling @ fit.centre[:, :n], beta, len(z))
    others = beta * errors.disturbance_deviation(scaling)
    others += length(errors.without_noise.sizes(fit.centre, steps))
    # `I − A` holds the error itself, and so both of its parts.
    fed_back, room = at_jumps * on_regressors(jump_shape), 1 - on_regressors(shape)
    if not room > 0:
        return None
    along = (inside + others + fit.unsolved(errors, steps, root) + fed_back) / room
    both = _enclosing(at_jumps * jump_shape, along * shape, row_norms(steps.x.T[:n]))
    return Region(fit.centre, both, scaling)


def _enclosing(first: Array, second: Array, sizes: Array) -> Array:
    """An `H` with `|first·φ| + |second·φ| ≤ |Hφ|`, which is nearly tight at states of these sizes.

    For any shares `p + q = 1`, `(a + b)² ≤ a²/p + b²/q`.
    """
    parts = np.array([length(one[:, : len(sizes)] * sizes) for one in (first, second)])
    p, q = parts / parts.sum()
    return triangular_root(np.vstack([first / math.sqrt(p), second / math.sqrt(q)]))
