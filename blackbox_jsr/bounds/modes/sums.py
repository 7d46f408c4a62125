"""Many sums of consecutive steps at once, for a search or a test. No proof rests on them."""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import EPSILON, Array, row_norms
from ...data.record import Record
from ...data.steps import Steps, spread
from ...region import Region
from .step_errors import GENEROUS, StepErrors
from .sums_theorem import steps_left

LADDER = 2**0.5  # from one length to the next: finer steps gain nothing
LONGEST = 4096  # steps, which keeps the check of a sum quick
MOST_ENTRIES = 300_000  # of the regressors of one mode's sums


class Sums(NamedTuple):
    """Sums of `lengths` of the `steps` of one mode, from the places `starts` among them on."""

    numbers: Array  # of those steps in the log
    steps: Steps
    starts: Array
    lengths: Array
    rows: Steps  # the sums, each with the place and the label of its first step

    @classmethod
    def of_mode(cls, log: Record, mode: int) -> "Sums":
        """Of every length on a ladder: from the largest states, and from a spread of the others."""
        numbers = np.flatnonzero(log.mode_codes == mode)
        steps, left = log.steps_at(numbers), steps_left(log)[numbers]
        rungs = np.arange(1 + math.log(min(left.max(initial=1), LONGEST), LADDER))
        ladder = np.unique(np.round(LADDER**rungs).astype(int))
        most = 1 + MOST_ENTRIES // (2 * len(ladder) * steps.x.shape[1])
        by_size, places = np.argsort(-row_norms(steps.x[:, : log.dimension])), []
        for count in ladder:
            possible = by_size[left[by_size] >= count]
            largest, others = possible[:most], possible[most:]
            places.append(np.append(largest, others[spread(len(others), most)]))
        starts, lengths = np.concatenate(places), np.repeat(ladder, list(map(len, places)))
        x, y = (window_sums(part, starts, lengths) for part in (steps.x, steps.y))
        return cls(numbers, steps, starts, lengths, steps.pick(starts)._replace(x=x, y=y))

    def sizes(self, errors: StepErrors, centre: Array) -> Array:
        """A bound on each `ε` if the mode were `centre`."""
        return np.asarray(self.noise(errors, centre) + self.other_errors(errors, centre))

    def other_errors(self, errors: StepErrors, centre: Array) -> Array:
        """For each sum, all of its `ε` but the noise."""
        steps, sizes = self.steps, errors.without_noise.sizes(centre, self.steps, GENEROUS)
        # A sum is a difference of running totals, so it has their rounding.
        terms = (np.abs(steps.y) + np.abs(steps.x) @ np.abs(centre).T) @ errors.scaling.T
        rounding = EPSILON * np.cumsum(row_norms(terms))
        return window_sums(sizes + rounding, self.starts, self.lengths)

    def noise(self, errors: StepErrors, centre: Array) -> Array:
        """For each sum, the rest of its `ε`."""
        at_ends, inside = errors.telescoped(centre)
        return np.asarray(at_ends + (self.lengths - 1) * inside)

    def excess(self, errors: StepErrors, region: Region) -> Array:
        """By how much each residual is too large for the region. Positive rules its mode out."""
        centre, shape = region.centre, region.shape
        with np.errstate(over="ignore"):
            reach = row_norms(self.rows.x @ shape.T)
        reach += window_sums(errors.from_noise(shape, self.steps), self.starts, self.lengths)
        allowed = self.sizes(errors, centre) + reach * (1 + 1e-3)
        return np.asarray(row_norms(errors.residuals(centre, self.rows)) - allowed)


def separate_sums(log: Record, mode: int, count: int) -> tuple[Array, Array]:
    """The `φ` and the `y` of sums of `count` steps of a mode, a step apart: they share no noise."""
    own = np.flatnonzero(log.mode_codes == mode)
    steps, starts = log.steps_at(own), np.flatnonzero(steps_left(log)[own] % (count + 1) == count)
    places = starts[:, None] + np.arange(count)
    return steps.x[places].sum(axis=1), steps.y[places].sum(axis=1)


def window_sums(values: Array, starts: Array, lengths: Array) -> Array:
    """The sums of `lengths` rows from each of the `starts` on."""
    totals = np.cumsum(np.insert(values, 0, 0, axis=0), axis=0)
    return np.asarray(totals[starts + lengths] - totals[starts])
