"""A sum of consecutive steps of one mode is a row of that mode, in which the noise telescopes.

References
----------
The proofs page of the manual, under "Summed steps".
"""

import attrs
import numpy as np

from ..._arrays import AT_REST, EPSILON, Array, row_norms
from ...data.record import Record
from ...data.steps import Steps
from ...errors import InputError
from ...region import Region
from .labelled_theorem import Placement, region_of_rows
from .step_errors import StepErrors, moving_columns
from .sums_rounding import rounding_as_noise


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
