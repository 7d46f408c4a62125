"""Where a slow mode is under random sensor noise, which cancels against a smooth instrument.

References
----------
The proofs page of the manual, under "Summed steps".
"""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, length, row_norms, triangular_root
from ...data.steps import Steps
from ...region import Region
from .mixtures import instrumental_fit, mixture_radius
from .step_errors import StepErrors
from .sums_rounding import rounding_as_noise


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
