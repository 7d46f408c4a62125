"""Finds the digits that a record has kept of each state and input."""

from typing import TYPE_CHECKING

import numpy as np

from ..common.arrays import EPSILON, Array
from .noise import (
    DRIFT,
    FEW,
    INSPECTED,
    Digits,
    Rounding,
    column_format,
    ends_at,
    is_short,
    is_whole,
)
from .rows import spread

if TYPE_CHECKING:
    from .record import Record


LOOKED_AT = 2048  # steps from all over the record, besides the first ones
# A value with a fixed number of significant digits ends in a zero one time in ten. So this many
# values that stop early pass for fixed decimals once in a million.
WITNESSES = 6
REPEATED = 5 * FEW  # rows: so many with a few values are a coarse reading, and no typed example
CLOSEST = 32  # gaps between the sorted values of a column, which show the step of a grid
DIVISORS = np.arange(1, 65)[:, None]  # how many steps of the grid the smallest gap may span
DENSE = 2000  # steps in the largest of those gaps, at most: an exact decay by halves has far more
COINCIDENCE = 1e-12  # the chance that values off any grid pass for being on one
HALF_PRECISION = 2.0**-25, 10 * 2.0**-11  # as a `Format`

Format = tuple[float, float]  # half a unit of the last place: absolute, and relative to the decade
EXACT = 0.0, 0.0


def rounding_of(record: "Record") -> Rounding | None:
    """None if the states that the steps lead to are at full precision.

    Short initial states and inputs beside those are taken as the true ones.
    """
    first = np.arange(min(record.steps, INSPECTED))
    steps, n = record.steps_at(np.union1d(first, spread(record.steps, LOOKED_AT))), record.dimension
    states, inputs = steps.x[:, :n], steps.x[:, n:] / record.input_scales
    stated = np.broadcast_to(np.add(record.noise, record.noise_std), n)
    before, after = (_with_grids(one, _formats(one), stated) for one in (states, steps.y))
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


def _with_grids(values: Array, formats: Array, stated_noise: Array) -> Array:
    """Coarser formats that the digits hide: a converter's steps, or decimals in single precision.

    A grid within the stated noise is taken to be a part of it.
    """
    formats = formats.copy()
    for column, (absolute, relative) in enumerate(formats):
        distinct = np.unique(values[:, column])
        if len(distinct) <= CLOSEST:
            continue
        # The values may be on the grid exactly, or were rounded again when they were stored.
        arithmetic = 8 * EPSILON * np.abs(distinct)
        stored = Digits((absolute,), (relative,)).errors(distinct[:, None])[:, 0]
        if _fit(np.float32, distinct):
            stored = 2.0**-23 * np.abs(distinct)
        half = max(_half_step(distinct, arithmetic), _half_step(distinct, arithmetic + stored))
        known = 1.5 * max(absolute, stored.max())  # the grid of the digits themselves is no news
        if half > max(known, stated_noise[column]):
            formats[column, 0] = half + stored.max()
        if _fit(np.float16, distinct) and _has_floating_point(distinct):
            formats[column] = np.maximum(formats[column], HALF_PRECISION)
    return formats


@np.errstate(all="ignore")
def _half_step(distinct: Array, errors: Array) -> float:
    """Of the coarsest even grid that holds these sorted values, up to their `errors`; or 0."""
    closest = np.argsort(np.diff(distinct))[:CLOSEST]
    gaps, gap_errors = np.diff(distinct)[closest], (errors[:-1] + errors[1:])[closest]
    counts = DIVISORS * gaps / gaps[0]  # one row for each step that is tried
    slack = counts * (gap_errors / gaps + gap_errors[0] / gaps[0])
    whole = (np.abs(counts - np.rint(counts)) <= slack).all(axis=1)
    chance = np.minimum(2 * slack[:, 1:], 1).prod(axis=1)
    found = DIVISORS[whole & (chance < COINCIDENCE) & (counts[:, -1] <= DENSE), 0]
    return float((gaps[0] + gap_errors[0]) / found[0] / 2) if len(found) else 0.0


@np.errstate(all="ignore")
def _fit(kind: type, values: Array) -> bool:
    return bool((values.astype(kind) == values).all())


def _has_floating_point(distinct: Array) -> bool:
    """Whether small values are closer than large ones can be in half precision."""
    return bool(np.diff(distinct).min() < np.spacing(np.float16(np.abs(distinct).max())))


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
