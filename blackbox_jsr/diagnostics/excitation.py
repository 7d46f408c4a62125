"""Inputs that follow the state up to their rounding, and so excite nothing.

If the input that acted was `Kx`, all that its record adds is rounding, which moved nothing. A fit
then finds `B = 0` and takes the loop for the plant, with residuals that show no fault.
"""

import math
from collections.abc import Collection

import numpy as np
from scipy import special

from ..common.arrays import Array, length, orthonormaliser, refined_least_squares, row_norms
from ..data.noise import FEW, Noise, column_formats, reach
from ..data.record import Record
from ..data.rows import spread
from ..evidence.summed_steps import WINDOWS, separate_sums
from ..proof.logs.random_errors import largest_noise
from ..proof.logs.summed_steps import can_sum, rounding_of_states

FIRST_LOOK = 2000  # rows: more can only show more excitation
SLIVER = 0.1  # of an input's spread: rounding to a third of that spread, or finer, leaves no more
CHANCE = 1e-4  # that a remainder which did not act seems to, on one output
EFFECT = 3.0  # times the residuals' size; an input that moves the outputs more did act as logged
RELAY = 0.75  # of a step: a few levels are often what acted, so they must follow more closely
ARITHMETIC = 1e-9  # relative: an effect this small is none


def following_input(
    x: Array,
    y: Array,
    noise: Noise,
    *,
    of_the_state: bool = False,
    dithered: Collection[int] = (),
    acting: Collection[int] = (),
) -> int | None:
    """The first input that follows the other regressors, up to a remainder with no effect.

    That remainder is a sliver of the input, however it was made, unless the input is known to be
    `dithered`; or else it is as large as the input's resolution. `x` and `y` are the rows of one
    mode, in the units of the log. With `of_the_state`, one that follows the other inputs alone is
    passed over: it leaves `B` open, but not `A`. So is one that is known to be `acting`.
    """
    if not _can_tell(x, y):
        return None

    def suspects(x: Array, y: Array) -> list[int]:
        slivers = _slivers(x, y, noise, of_the_state=of_the_state)
        found = {index for index, acted in slivers.items() if not (acted or index in dithered)}
        if len(x) > x.shape[1] + 1:  # a row for a constant, and one to show the residuals' size
            idle = _idle_steps(x, y, noise, of_the_state=of_the_state)
            found.update(column - y.shape[1] for column in idle)
        return sorted(found.difference(acting))

    few = spread(len(x), FIRST_LOOK)
    found = suspects(x[few], y[few])
    if found and len(few) < len(x):
        found = suspects(x, y)
    return found[0] if found else None


def dithered_inputs(x: Array, y: Array, noise: Noise) -> set[int]:
    """Those that follow the state up to a sliver which has acted, and so is no rounding."""
    slivers = _slivers(x, y, noise, of_the_state=False) if _can_tell(x, y) else {}
    return {index for index, acted in slivers.items() if acted}


def acting_inputs(x: Array, y: Array, noise: Noise) -> set[int]:
    """Those whose remainder has an effect that stands out, and that noise does not explain."""
    if len(x) <= 2 * x.shape[1] or not _can_tell(x, y):
        return set()
    n, centred, images = y.shape[1], x - x.mean(axis=0), y - y.mean(axis=0)
    own, fit = _own_parts(centred)[0], refined_least_squares(centred, images)
    unnoticed = EFFECT * (images - centred @ fit.T).std(axis=0) + ARITHMETIC * np.abs(y).max(axis=0)
    stands_out = (np.abs(fit) * np.abs(own).max(axis=0) > unnoticed[:, None]).any(axis=0)
    columns = (column for column in range(n, x.shape[1]) if stands_out[column])
    return {column - n for column in columns if _has_acted(x, y, noise, column)}


def _can_tell(x: Array, y: Array) -> bool:
    return len(x) > y.shape[1] and bool(np.ptp(x[:, y.shape[1] :], axis=0).any())


def _slivers(x: Array, y: Array, noise: Noise, *, of_the_state: bool) -> dict[int, bool]:
    """For each input that follows the state almost wholly: whether its remainder has an effect."""
    n = y.shape[1]
    centred = x - x.mean(axis=0) if len(x) > x.shape[1] + 1 else x  # a constant costs a row
    states, inputs = centred[:, :n], centred[:, n:]
    whole, by_all, by_inputs, by_states = (
        row_norms(part.T)
        for part in (
            inputs,
            _own_parts(centred)[0][:, n:],
            _own_parts(inputs)[0],
            inputs - states @ refined_least_squares(states, inputs).T,
        )
    )
    follows = by_all < SLIVER * by_inputs
    if of_the_state:
        follows &= by_inputs > SLIVER * whole
    else:  # two inputs that follow the state may also follow each other
        follows |= by_states < SLIVER * whole
    follows &= np.ptp(x[:, n:], axis=0) > 0
    # Under lags the state follows an earlier input that drove it, so only the latest is a suspect.
    # If it acts with a delay, its remainder shows an effect in an earlier column.
    return {
        int(copies[0]): any(_has_acted(x, y, noise, n + copy) for copy in copies[follows[copies]])
        for copies in _columns_of_inputs(x, y)
        if follows[copies[0]]
    }


def _columns_of_inputs(x: Array, y: Array) -> Array:
    """For each input, its columns after the state's, the latest first. Lags show as a shift."""
    n, others = y.shape[1], x.shape[1] - y.shape[1]
    for lags in range(min(n, others), 1, -1):
        fits = not n % lags and others % lags <= 1  # an offset adds a column
        if fits and np.array_equal(y[:, n // lags :], x[:, : n - n // lags]):
            return np.arange(others - others % lags).reshape(lags, -1).T
    return np.arange(others)[:, None]


def _has_acted(x: Array, y: Array, noise: Noise, column: int) -> bool:
    """Whether some output follows the column's remainder more than chance and noise explain."""
    n, (own, gains), fit = y.shape[1], _own_parts(x), refined_least_squares(x, y)
    if not (size := length(own[:, column])):
        return False
    unit, residuals, spare = own[:, column] / size, y - x @ fit.T, len(x) - x.shape[1]
    explained = ARITHMETIC * np.abs(y).max(axis=0)
    if spare > 0:
        scatter = row_norms(residuals.T)
        # The plain standard error, or White's where the residuals grow with the remainder.
        error = np.maximum(scatter / math.sqrt(spare), row_norms(residuals.T * unit))
        # An error in a recorded state is in the remainder and in the residuals alike.
        absolute, relative = column_formats(x[:, :n])
        digits = (absolute + relative * np.abs(x[:, :n]).max(axis=0)) @ np.abs(gains[:n, column])
        shared = (reach(noise, gains[None, :n, column]) + digits) * math.sqrt(len(x)) / size
        explained = explained - special.stdtrit(spare, CHANCE / 2) * error + shared * scatter
    return bool((np.abs(fit[:, column]) * size > explained).any())


def _idle_steps(x: Array, y: Array, noise: Noise, *, of_the_state: bool) -> list[int]:
    """The columns that follow the others up to their resolution, with no effect that stands out."""
    n, centred, images = y.shape[1], x - x.mean(axis=0), y - y.mean(axis=0)
    (own, gains), fit = _own_parts(centred), refined_least_squares(centred, images)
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
            found.append(column)
    if found and of_the_state:
        alone = np.abs(_own_parts(centred[:, n:])[0]).max(axis=0)
        return [column for column in found if not _is_resolution(x[:, column], alone[column - n])]
    return found


def _own_parts(x: Array) -> tuple[Array, Array]:
    """What the other columns leave of each column, and the gains that do so."""
    root = orthonormaliser(x)
    inverse = root @ root.T  # of xᵀx: each column of it gives one such regression
    gains = inverse / np.where(inverse.diagonal() > 0, inverse.diagonal(), 1.0)
    return x @ gains, gains


def _is_resolution(values: Array, size: float) -> bool:
    """Whether a converter's steps and the printed digits together are as coarse as `size`.

    Each leaves half of its step, and the fit may add as much again. The step of a coarse converter
    is the least gap between its values; what a fine one leaves is a sliver.
    """
    absolute, relative = (float(one[0]) for one in column_formats(values[:, None]))
    last_digit = 2 * (absolute + relative * np.abs(values).max())
    gaps = np.diff(np.unique(values))
    return bool(size <= last_digit + gaps.min() * (RELAY if len(gaps) < FEW else 1.0))


# Excuses held inputs from the test for inputs that merely follow the state.
#
# The state settles where a held input puts it, so the input seems to follow the state. What remains
# of it moves one step by less than the noise, as if it were rounding. In a sum it stands out.


def inputs_acting_in_sums(log: Record, mode: int) -> set[int]:
    """Those that have acted under this label, beyond what follows the other regressors."""
    found = set[int]()
    for count in WINDOWS if can_sum(log) else ():
        x, y = separate_sums(log, mode, count)
        noise = count * (np.add(largest_noise(log), rounding_of_states(log)))
        found |= acting_inputs(x / log.regressor_scales, y, tuple(noise.tolist()))
    return found
