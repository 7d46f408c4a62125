"""How coarsely recorded values were rounded."""

import numpy as np

from .._arrays import EPSILON, Array, row_norms

MOST_DIGITS = 11
INSPECTED = 256  # rows
FEW = 6  # distinct values
SINGLE_UNDERFLOW = float(np.finfo(np.float32).tiny)


def rounding_errors(states: Array) -> Array:
    """For each row, how far rounding may have moved it; 0 for values at full precision."""
    states = np.asarray(states, dtype=float)
    absolute, relative = column_formats(states)
    if not (absolute.any() or relative.any()):
        return np.zeros(len(states))
    with np.errstate(all="ignore"):
        return row_norms(np.maximum(absolute, relative * _decade(states)))


def column_formats(states: Array) -> tuple[Array, Array]:
    """For each column, half a unit of its last place: absolute, and relative to each value.

    A column is taken to be in the coarsest format that holds its first values: a number of
    decimals, a number of significant digits, or single precision.
    """
    head = np.asarray(states[:INSPECTED], dtype=float)
    with np.errstate(all="ignore"):
        first = head[:4]  # a quick look, since most columns are at full precision
        short = (
            (first == 0)
            | _single(first)
            | _whole(first / _decade(first) * 10.0 ** (MOST_DIGITS - 1))
        )
        if not short.all(axis=0).any():
            return np.zeros(head.shape[1]), np.zeros(head.shape[1])
        absolute, relative = np.array([_formats(column) for column in head.T]).T
    return absolute, relative


def _formats(column: Array) -> tuple[float, float]:
    values = column[column != 0]
    if len(np.unique(np.abs(values))) < FEW:
        return 0.0, 0.0  # a few values, such as ±1, are meant as they stand
    decades = _decade(values)
    if (digits := _places(values / decades)) is not None:
        decimals = _places(values / decades.max())
        if decimals is None:
            return 0.0, 0.5 * 10.0**-digits
        unit = 10.0**-decimals * float(decades.max())
        # Fixed decimals leave the smallest values with fewer digits than the others.
        fixed = decades.min() * 10.0**-digits < unit / 2
        return unit / 2, 0.0 if fixed else 0.5 * 10.0**-digits
    if _single(values).all():
        return SINGLE_UNDERFLOW, 10 * 2.0**-24  # of the decade, which is a tenth at the least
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
