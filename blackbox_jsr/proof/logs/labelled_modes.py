"""Where a mode must be, given weighted rows that it is known to have made."""

import math
from collections.abc import Callable
from functools import partial

import attrs
import numpy as np

from ...common.arrays import AT_REST, Array, length, row_norms
from ...data.record import Record
from ...data.rows import Steps
from ...errors import InputError
from .step_errors import (
    LEAST_SCALE,
    Region,
    StepErrors,
    inverse_root,
    moving_columns,
    on_all_columns,
)

CREDIT = 0.96  # of the squared errors: noise a little over its bound must not collapse a region
LEAST_ROOM = 1e-6  # with less, the bound on β is all rounding


def labelled_region(
    errors: StepErrors, centre: Array, steps: Steps, weights: Array
) -> Region | None:
    """For the one mode that made all the steps. None if they leave a direction open."""
    sizes, from_noise = errors.sizes(centre, steps), partial(errors.from_noise, steps=steps)
    return region_of_rows(errors, centre, steps, weights, sizes, from_noise)


def region_of_rows(
    errors: StepErrors,
    centre: Array,
    steps: Steps,
    weights: Array,
    sizes: Array,
    from_noise: Callable[[Array], Array],
) -> Region | None:
    """The same for any rows that obey (1), given each `ε` and what a matrix makes of the noise.

    With `M = Σω²φφᵀ`, the mode is within `β` of weighted least squares in the metric of `M`, where
    `β² = Σω²(ε² − |r|²)`: what the residuals use of the noise cannot also hide an error.
    """
    columns, weights = moving_columns(steps), weights / row_norms(steps.x)
    if (factors := inverse_root(steps.x[:, columns] * weights[:, None])) is None:
        return None
    span, root = factors
    residuals = errors.residuals(centre, steps, accurate=True)
    sizes = weights * (sizes + errors.exact * row_norms(residuals))
    residuals *= weights[:, None]
    projected, unit = span.T @ residuals, length(sizes)
    offset = length(projected)  # of least squares from the centre
    used_up = (length(residuals - span @ projected) / unit) ** 2
    credit = 0.0 if errors.exact else min(used_up * (1 - 1e-6), CREDIT)
    # Noise on φ adds up to gain·(offset + β) to each error. Solve that for the largest β.
    gains = weights * from_noise(on_all_columns(root, columns))
    sizes, room = (sizes + gains * offset) / unit, 1 - float(gains @ gains)
    if not room > LEAST_ROOM:
        return None
    linear, constant = float(sizes @ gains), float(sizes @ sizes) - credit
    beta = unit * (linear + math.sqrt(linear**2 + room * constant)) / room
    return errors.region(centre, (offset + beta) * root, columns)


@attrs.frozen(eq=False, kw_only=True)
class Placement:
    """The steps `rows`, under their `weights`, put the mode of index `mode` near `centre`."""

    mode: int
    centre: Array
    rows: Array
    weights: Array | None = None

    def labelled(self, errors: StepErrors, modes: int) -> Region | None:
        """Its region. Steps that have another label are passed over."""
        steps, weights = self.weighted_steps(errors.log, modes)
        own = (row_norms(steps.x) > AT_REST) & (steps.labels == self.mode)
        return labelled_region(errors, self.centre, steps.pick(own), weights[own])

    def weighted_steps(self, log: Record, modes: int) -> tuple[Steps, Array]:
        """Its steps and their weights, once it is seen to fit the log."""
        counted, weights = self.weighted_rows(log, modes)
        return log.steps_at(self.rows[counted]), weights

    def weighted_rows(self, log: Record, modes: int) -> tuple[Array, Array]:
        """Which of the rows count, and the weights of those."""
        steps = log.steps_at(self.rows)
        weights = np.ones(len(self.rows)) if self.weights is None else np.abs(self.weights)
        shapes = (weights.shape, self.centre.shape) == (
            self.rows.shape,
            (log.dimension, steps.x.shape[1]),
        )
        if not (shapes and 0 <= self.mode < modes):
            raise InputError("the evidence does not match the log.")
        weights = weights / (weights.max(initial=0) or 1.0)
        counted = weights > LEAST_SCALE  # a smaller one could underflow, and hide the step's error
        return counted, weights[counted]
