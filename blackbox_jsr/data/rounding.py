"""How coarsely recorded values were rounded."""

import numpy as np

from .._arrays import EPSILON, Array, row_norms
from .trajectories import Trajectories

MOST_DIGITS = 11
INSPECTED = 256  # rows


def rounding_errors(states: Array) -> Array:
    """For each row, how far rounding may have moved it; 0 for values at full precision.

    Each column is taken to be in the coarsest format that holds its first values: a number of
    decimals, a number of significant digits, or single precision.
    """
    states = np.asarray(states, dtype=float)
    errors = np.zeros(states.shape)
    head = states[:INSPECTED]
    with np.errstate(all="ignore"):
        first = head[:4]  # a quick look, since most columns are at full precision
        short = (
            (first == 0)
            | _single(first)
            | _whole(first / _decade(first) * 10.0 ** (MOST_DIGITS - 1))
        )
        if not short.all(axis=0).any():
            return np.zeros(len(states))
        for index, column in enumerate(head.T):
            absolute, relative = _formats(column)
            errors[:, index] = np.maximum(absolute, relative * _decade(states[:, index]))
    return row_norms(errors)


def rounding_noise(data: Trajectories) -> float:
    """An estimate of the `noise` that covers the rounding of the data.

    An error in an initial state is carried to the later ones by the modes, whose norm is
    taken as twice the largest growth seen.
    """
    steps = [np.asarray(step[: 16 * INSPECTED], dtype=float) for step in data.snapshots]
    first, *later = (float(rounding_errors(step).max()) for step in steps)
    if not first and not any(later):
        return 0.0
    growth = max(float((row_norms(step) / row_norms(steps[0])).max()) for step in steps[1:])
    return max(later) + 2 * growth * first


def _formats(column: Array) -> tuple[float, float]:
    """Half a unit of the last place: absolute, and relative to each value's decade."""
    values = column[column != 0]
    if not len(values):
        return 0.0, 0.0
    decades = _decade(values)
    if (digits := _places(values / decades)) is not None:
        if digits < 2 and len(np.unique(np.abs(values))) < 6:
            return 0.0, 0.0  # a few plain values, such as ±1, are meant as they stand
        decimals = _places(values / decades.max())
        if decimals is None:
            return 0.0, 0.5 * 10.0**-digits
        unit = 10.0**-decimals * float(decades.max())
        # Fixed decimals leave the smallest values with fewer digits than the others.
        fixed = decades.min() * 10.0**-digits < unit / 2
        return unit / 2, 0.0 if fixed else 0.5 * 10.0**-digits
    if _single(values).all():
        return 0.0, 10 * 2.0**-24
    return 0.0, 0.0


def _single(values: Array) -> Array:
    fits: Array = values.astype(np.float32) == values
    return fits


def _whole(values: Array) -> Array:
    near: Array = np.abs(values - np.rint(values)) <= 8 * EPSILON * np.abs(values)
    return near


def _decade(values: Array) -> Array:
    decades: Array = 10.0 ** np.floor(np.log10(np.abs(values)))
    return decades


def _places(values: Array) -> int | None:
    """The fewest decimals that hold values of size below 10."""
    exact = _whole(values * 10.0 ** np.arange(MOST_DIGITS)[:, None]).all(axis=1)
    return int(exact.argmax()) if exact.any() else None
