"""Inputs that follow the state up to their rounding, and so excite nothing.

If the input that acted was `Kx`, all that its record adds is rounding, which moved nothing. A fit
then finds `B = 0` and takes the loop for the plant, with residuals that show no fault.
"""

import numpy as np

from ..._arrays import Array, row_norms
from ..._regression import orthonormaliser, refined_least_squares
from ...data.noise import Noise, reach
from ...data.precision import FEW, column_formats
from ...data.steps import spread

FIRST_LOOK = 2000  # rows: more can only show more excitation
EFFECT = 3.0  # times the residuals' size; an input that moves the outputs more did act as logged
ARITHMETIC = 1e-9  # relative: an effect this small is none
NEAREST_GAPS, OFF_GRID = 24, 0.1  # gaps that must be whole steps; and to within what share of one
MOST_DIVISORS = 100_000


def following_input(x: Array, y: Array, noise: Noise, *, of_the_state: bool = False) -> int | None:
    """The first input that follows the other regressors to within its resolution, with no effect.

    `x` and `y` are the rows of one mode, in the units of the log. With `of_the_state`, one that
    follows the other inputs alone is passed over: it leaves `B` open, but not `A`.
    """
    n = y.shape[1]
    if len(x) <= x.shape[1] + 1 or not np.ptp(x[:, n:], axis=0).any():
        return None
    few = spread(len(x), FIRST_LOOK)
    suspects = _following(x[few], y[few], noise)
    if suspects and len(few) < len(x):
        suspects = _following(x, y, noise)
    if suspects and of_the_state:
        alone = np.abs(_own_parts(x[:, n:])[0]).max(axis=0)
        suspects = [i for i in suspects if not _is_resolution(x[:, n + i], alone[i])]
    return suspects[0] if suspects else None


def _following(x: Array, y: Array, noise: Noise) -> list[int]:
    n, centred, images = y.shape[1], x - x.mean(axis=0), y - y.mean(axis=0)
    (own, gains), fit = _own_parts(x), refined_least_squares(centred, images)
    deviations = (images - centred @ fit.T).std(axis=0)
    unnoticed = EFFECT * deviations + ARITHMETIC * np.abs(y).max(axis=0)
    found = []
    for column in (column for column in range(n, x.shape[1]) if np.ptp(x[:, column])):
        part, values = own[:, column], x[:, column]
        largest = float(np.abs(part).max())
        effect = np.abs(fit[:, column]) * largest
        mostly_follows = part.var() < values.var() / 2
        beyond_noise = largest - reach(noise, gains[None, :n, column])
        if mostly_follows and (effect <= unnoticed).all() and _is_resolution(values, beyond_noise):
            found.append(column - n)
    return found


def _own_parts(x: Array) -> tuple[Array, Array]:
    """What the other columns and a constant leave of each column, and the gains that do so."""
    x = x - x.mean(axis=0)
    root = orthonormaliser(x)
    inverse = root @ root.T  # of xᵀx: each column of it gives one such regression
    gains = inverse / np.where(inverse.diagonal() > 0, inverse.diagonal(), 1.0)
    return x @ gains, gains


def _is_resolution(values: Array, size: float) -> bool:
    """Whether the digits of the values, or the steps of a converter, are as coarse as `size`."""
    absolute, relative = (float(one[0]) for one in column_formats(values[:, None]))
    if (absolute or relative) and size <= 2 * (absolute + relative * np.abs(values).max()):
        return True
    gaps = np.sort(np.diff(np.unique(values)))[:NEAREST_GAPS]
    if len(gaps) < FEW:  # a few levels are often what acted, so they must follow more closely
        return bool(size <= 0.75 * gaps[0])
    # A converter's step divides every gap. Rounding to it leaves at least a quarter of it.
    most = min(gaps[0] / max(size, gaps[0] / MOST_DIVISORS), MOST_DIVISORS)
    counts = gaps / gaps[0] * np.arange(max(1, int(most / 4)), int(most) + 1)[:, None]
    return bool((row_norms(counts - counts.round()) < OFF_GRID * len(gaps) ** 0.5 / 2).any())
