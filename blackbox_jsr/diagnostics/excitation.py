"""Persistency of excitation: directions that never move, and inputs collinear with the state.

If the input that acted was `Kx`, all that its record adds is rounding, which moved nothing. A fit
then finds `B = 0` and takes the loop for the plant, with residuals that show no fault.
"""

import math
from collections.abc import Collection

import numpy as np
from scipy import special

from ..bounds.mode_bound import ModeBound
from ..common.arrays import (
    AT_REST,
    Array,
    least_squares,
    length,
    orthonormaliser,
    refined_least_squares,
    residuals,
    row_norms,
)
from ..data.noise import FEW, Noise, column_formats, reach
from ..data.record import Record
from ..data.rows import Steps, spread
from ..evidence.summed_steps import separate_sums
from ..proof.claims.regions import RegionsClaim, checked_regions
from ..proof.logs.step_errors import Region, centres_of
from ..proof.logs.summed_steps import WINDOWS, can_sum, rounding_of_states
from .misfit import ROUNDING

EXCITE = "Start more runs from other states, or drive the system with an input"

FAR = 5.0  # standard deviations, which about one error in two million exceeds
FIRST_LOOK = 2000  # rows: more can only show more excitation
COLLINEAR = 0.1  # of an input's spread: rounding to a third of it, or finer, leaves no more
CHANCE = 1e-4  # that a remainder which did not act seems to, on one output
EFFECT = 3.0  # times the residuals' size; an input that moves the outputs more did act as logged
RELAY = 0.75  # of a step: a few levels are often what acted, so they must follow more closely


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

    Either the input is nearly collinear with them, however it was made, and is not known to be
    `dithered`; or the remainder is within the input's resolution. `x` and `y` are the rows of one
    mode, in the units of the log. With `of_the_state`, one that follows the other inputs alone is
    passed over: it leaves `B` open, but not `A`. So is one that is known to be `acting`.
    """
    if not _can_tell(x, y):
        return None

    def suspects(x: Array, y: Array) -> list[int]:
        collinear = _collinear_inputs(x, y, noise, of_the_state=of_the_state)
        found = {index for index, acted in collinear.items() if not (acted or index in dithered)}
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
    """Those that are nearly collinear with the state, but whose remainder has acted."""
    collinear = _collinear_inputs(x, y, noise, of_the_state=False) if _can_tell(x, y) else {}
    return {index for index, acted in collinear.items() if acted}


def acting_inputs(x: Array, y: Array, noise: Noise) -> set[int]:
    """Those whose remainder has an effect that stands out, and that noise does not explain."""
    if len(x) <= 2 * x.shape[1] or not _can_tell(x, y):
        return set()
    n, centred, images = y.shape[1], x - x.mean(axis=0), y - y.mean(axis=0)
    own, fit = _own_parts(centred)[0], refined_least_squares(centred, images)
    unnoticed = EFFECT * (images - centred @ fit.T).std(axis=0) + ROUNDING * np.abs(y).max(axis=0)
    stands_out = (np.abs(fit) * np.abs(own).max(axis=0) > unnoticed[:, None]).any(axis=0)
    columns = (column for column in range(n, x.shape[1]) if stands_out[column])
    return {column - n for column in columns if _has_acted(x, y, noise, column)}


def _can_tell(x: Array, y: Array) -> bool:
    return len(x) > y.shape[1] and bool(np.ptp(x[:, y.shape[1] :], axis=0).any())


def _collinear_inputs(x: Array, y: Array, noise: Noise, *, of_the_state: bool) -> dict[int, bool]:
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
    follows = by_all < COLLINEAR * by_inputs
    if of_the_state:
        follows &= by_inputs > COLLINEAR * whole
    else:  # two inputs that follow the state may also follow each other
        follows |= by_states < COLLINEAR * whole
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
    explained = ROUNDING * np.abs(y).max(axis=0)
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
    unnoticed = EFFECT * deviations + ROUNDING * np.abs(y).max(axis=0)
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
    is the least gap between its values; a fine one leaves the input nearly collinear.
    """
    absolute, relative = (float(one[0]) for one in column_formats(values[:, None]))
    last_digit = 2 * (absolute + relative * np.abs(values).max())
    gaps = np.diff(np.unique(values))
    return bool(size <= last_digit + gaps.min() * (RELAY if len(gaps) < FEW else 1.0))


# Held inputs are excused.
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


# The regions that rest on false excitation.


def largest_noise(log: Record) -> Noise:
    """About how far a recorded state is off at most: for diagnostics, not for proofs."""
    if not log.noise_std:
        return log.noise
    return tuple(
        np.broadcast_to(np.add(log.noise, FAR * np.array(log.noise_std)), log.dimension).tolist()
    )


def falsely_excited(
    log: Record, centres: Array, modes: list[int], *, summed: bool, trusted: Collection[int] = ()
) -> tuple[int, ...]:
    """Those of the `modes` whose regions must go: no bound can tell rounding from a signal.

    With `summed`, an input counts that acts in sums of steps. Of the `trusted` inputs only the
    resolution is doubted, and no other idle remainder.
    """
    if log.regressors == log.dimension + log.offset or not modes:
        return ()
    steps = log.steps_at(log.pool(np.arange(log.steps)))
    nearest = np.array(modes)[residuals(centres[modes], steps.x, steps.y).argmin(axis=0)]
    owners, x = np.where(steps.labels < 0, nearest, steps.labels), log.rows_of(steps).x
    noise = largest_noise(log)
    rows = {mode: (x[owners == mode], steps.y[owners == mode], noise) for mode in modes}
    suspects = [
        mode for mode in modes if following_input(*rows[mode], dithered=trusted) is not None
    ]
    if not suspects:
        return ()
    # A dither that acts under one mode is real under another too, as in a lost packet.
    dithered = {index for mode in modes for index in dithered_inputs(*rows[mode])}
    acting = {mode: inputs_acting_in_sums(log, mode) if summed else () for mode in suspects}
    return tuple(
        mode
        for mode in suspects
        if following_input(*rows[mode], dithered=dithered, acting=acting[mode]) is not None
    )


def modes_to_withhold(
    claim: RegionsClaim, log: Record, regions: list[Region | None], trusted: Collection[int] = ()
) -> tuple[int, ...]:
    """The same among a claim's regions, and those that it withholds already."""
    modes = [mode for mode, region in enumerate(regions) if region or mode in claim.withheld]
    summed = (bound := claim.mode_bound) is not None and bound.sums_steps
    return falsely_excited(log, claim.centres, modes, summed=summed, trusted=trusted)


def excited_regions(
    bound: ModeBound, log: Record, centres: Array, risk: float
) -> list[Region | None]:
    """What a bound gives, less the regions that rest on false excitation."""
    regions = checked_regions(bound, log, centres, risk)
    modes = [mode for mode, region in enumerate(regions) if region]
    struck = falsely_excited(log, centres_of(regions, centres), modes, summed=bound.sums_steps)
    return [None if mode in struck else region for mode, region in enumerate(regions)]


# Which direction is never excited, in words.


def unexcited(log: Record, steps: Steps, where: str) -> str | None:
    """Which regressors do not move apart from the others in these steps, if any."""
    n, sizes = log.dimension, np.abs(steps.x).max(axis=0, initial=0)
    scaled = steps.x / np.where(sizes > 0, sizes, 1.0)
    directions = scaled / row_norms(scaled).clip(AT_REST)[:, None]
    rank = int(np.linalg.matrix_rank(directions[:, :n], ROUNDING / 10)) if len(scaled) else 0
    if (state := _repeated_state(log, steps.x[:, :n])) is not None and rank >= n - 1:
        return (
            f"a direction is never excited{where}: the state {log.names[state]!r} follows from the "
            "others. If it is a second sensor of them, leave it out, as with "
            f"ignore={log.names[state]!r}. If not: start more runs from other states, or drive the "
            "system with an input"
        )
    if rank < n:
        return f"a direction is never excited{where}: the states span {rank} of {n}. {EXCITE}"
    if log.offset and _inputs_follow(steps, steps.x[:, -1:]):
        return (
            f"a direction is never excited{where}: a state, or some mix of them, stays constant to "
            f"within the noise, so its effect cannot be told from the offset's. {EXCITE}"
        )
    rows = log.rows_of(steps).x, steps.y, largest_noise(log)
    if rounded := following_input(*rows) is not None:
        modes = np.unique(steps.labels[steps.labels >= 0]).tolist()
        acting = {index for mode in modes for index in inputs_acting_in_sums(log, mode)}
        rounded = following_input(*rows, acting=acting) is not None
    follow = rounded or _inputs_follow(steps, steps.x[:, n:][:, sizes[n:] > 0])
    if not follow:
        return None
    return (
        f"the inputs follow the state or each other{where}, up to their rounding or the noise, so "
        "their effect cannot be told from the state's. Add an independent signal to each, or leave "
        "them out to certify the closed loop"
    )


def _repeated_state(log: Record, states: Array) -> int | None:
    """The last state that moves, and is a linear function of the others to within its errors."""
    if not 1 < states.shape[1] < len(states) / 2:
        return None
    absolute, relative = column_formats(states)
    rounding = absolute + (relative + ROUNDING) * np.abs(states).max(axis=0)
    for state in reversed(range(states.shape[1])):
        gain = least_squares(np.delete(states, state, axis=1), states[:, state, None])[0]
        normal = np.insert(-gain, state, 1.0)
        errors = 2 * (reach(log.noise, normal[None]) + np.abs(normal) @ rounding)
        motion = np.ptp(states[:, state]) if log.offset else np.abs(states[:, state]).max()
        if np.abs(states @ normal).max() <= errors < motion / 10:
            return state
    return None


def _inputs_follow(steps: Steps, inputs: Array) -> bool:
    """Whether some mix of the inputs is a linear function of the state, to within its noise."""
    if not inputs.size or len(inputs) <= steps.x.shape[1]:
        return False
    states = steps.x[:, : steps.y.shape[1]]
    gain = np.linalg.lstsq(states, inputs)[0]
    floor = ROUNDING * np.linalg.norm(inputs) + np.linalg.norm(gain, 2) * np.linalg.norm(
        steps.x_noise
    )
    return bool(np.linalg.svd(inputs - states @ gain, compute_uv=False)[-1] <= floor)
