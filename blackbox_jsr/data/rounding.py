"""Finds the digits that a record has kept of each state and input."""

from typing import TYPE_CHECKING

import numpy as np

from .._arrays import Array
from .precision import DRIFT, FEW, INSPECTED, Digits, Rounding, column_format, is_short, is_whole
from .steps import spread

if TYPE_CHECKING:
    from .record import Record

LOOKED_AT = 2048  # steps from all over the record, besides the first ones
# A value with a fixed number of significant digits ends in a zero one time in ten. So this many
# values that stop early pass for fixed decimals once in a million.
WITNESSES = 6
REPEATED = (
    5 * FEW
)  # rows: so many with only a few values are a coarse reading, and no typed example

Format = tuple[float, float]  # half a unit of the last place: absolute, and relative to the decade
EXACT = 0.0, 0.0


def rounding_of(record: "Record") -> Rounding | None:
    """None if the states that the steps lead to are at full precision.

    Short initial states and inputs beside those are taken as the true ones.
    """
    first = np.arange(min(record.steps, INSPECTED))
    steps, n = record.steps_at(np.union1d(first, spread(record.steps, LOOKED_AT))), record.dimension
    states, inputs = steps.x[:, :n], steps.x[:, n:] / record.input_scales
    before, after = _formats(states), _formats(steps.y)
    if not (record.random_starts or before.any() or after.any()):
        before[:] = _of_a_coarse_log(steps.y)
    after = _with_coarse_columns(steps.y, after, before)
    if not after.any():
        return None
    if record.steps > len(record):  # a step starts from the state that the last one led to
        before = np.maximum(before, after)
    on_inputs = [_of_an_input(column, after[:, 0]) for column in inputs.T]
    before = np.vstack([before, *on_inputs])
    if len(steps.x) == record.steps:  # no larger value can be among those that were not looked at
        before = _without_idle_relative_part(before, steps.x / record.regressor_scales)
        after = _without_idle_relative_part(after, steps.y)
    return Rounding(Digits.of(before), Digits.of(after))


def ends_at(values: Array, unit: float) -> bool:
    """Whether the last digit that any of the values uses has this unit."""
    return are_multiples(values, unit) and not are_multiples(values, 10 * unit)


def are_multiples(values: Array, unit: float) -> bool:
    """Up to the error of writing decimals in binary."""
    return bool(np.abs(values / unit - np.rint(values / unit)).max() < 1e-6)


def _formats(values: Array) -> Array:
    """One `Format` for each column."""
    smallest = np.abs(values).min(axis=0, where=values != 0, initial=np.inf)
    suspects = is_short(smallest) | is_short(values[:4]).all(axis=0)  # most columns are neither
    formats = np.zeros((values.shape[1], 2))
    for column in np.flatnonzero(suspects):
        formats[column] = _format(values[:, column])
    return formats


def _format(values: Array) -> Format:
    """That of all the values; or of the first ones, in a record that was pasted together."""
    for part in values, values[:INSPECTED]:
        if any(found := column_format(part, WITNESSES)):
            return found
    # Many fixed decimals show only in the smallest values, which they leave with few digits.
    half = column_format(np.unique(np.abs(values[values != 0]))[: 2 * FEW])[0]
    return (half, 0.0) if half and _are_on_grid(values, half) else EXACT


def _of_a_coarse_log(values: Array) -> Format:
    """If every state keeps to a few short values. Whole numbers are meant as they stand."""
    if len(values) < REPEATED or not all(map(_are_few, values.T)):
        return EXACT
    half = column_format(values.ravel(), fewest=2)[0]
    return (half, 0.0) if half < 0.5 else EXACT


def _with_coarse_columns(values: Array, formats: Array, earlier: Array) -> Array:
    """A state that was rounded to almost nothing has too few values to show its format.

    It takes the coarsest of the others, or of the `earlier` states, that holds its values.
    """
    few = [column for column in np.flatnonzero(~formats.any(axis=1)) if _are_few(values[:, column])]
    known = np.vstack([formats, earlier]) if formats.any() or len(few) == len(formats) else formats
    formats = formats.copy()
    for column in few:
        halves = [half for half in known[:, 0] if half and _are_on_grid(values[:, column], half)]
        formats[column] = max(halves, default=0.0), known[:, 1].max()
    return formats


def _without_idle_relative_part(formats: Array, values: Array) -> Array:
    """Where the decimals are as coarse as the significant digits, even at the largest value."""
    largest = Digits.of(formats).errors(np.abs(values).max(axis=0))
    return np.column_stack([formats[:, 0], formats[:, 1] * (largest * DRIFT > formats[:, 0])])


def _of_an_input(values: Array, of_states: Array) -> Format:
    """A few short values are meant as they stand, unless they have just the states' decimals."""
    if not _are_few(values[:INSPECTED]):
        return _format(values)
    alike = [half for half in of_states if 0 < half < 0.5 and ends_at(values, 2 * half)]
    return max(alike, default=0.0), 0.0


def _are_few(values: Array) -> bool:
    parts = values[: 2 * FEW], values  # the first look nearly always settles it
    return all(len(np.unique(np.abs(part[part != 0]))) < FEW for part in parts)


def _are_on_grid(values: Array, half: float) -> bool:
    with np.errstate(all="ignore"):
        return bool(is_whole(values / (2 * half)).all())
