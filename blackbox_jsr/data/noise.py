"""Bounds on errors: those that are stated, and those of lost digits, underflow and arithmetic."""

import itertools
from typing import Self, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ..common import checks
from ..common.arrays import EPSILON, Array, row_norms
from ..errors import InputError

Noise: TypeAlias = float | tuple[float, ...]  # a ball, or a box

MOST_CORNERS = 8  # states


def checked(value: ArrayLike, name: str = "noise") -> Noise:
    """`value` as a ball or a box. A box of size 0 is the ball of size 0."""
    if isinstance(value, str) or not hasattr(value, "__len__") or not np.ndim(value):
        return checks.number(value.item() if isinstance(value, np.ndarray) else value, name)
    sides = checks.real_array(value, name)
    if sides.ndim != 1 or not len(sides):
        raise InputError(f"{name} must be one number, or one for each state.")
    box = tuple(checks.number(side, name) for side in sides.tolist())
    return box if any(box) else 0.0


def check_states(noise: Noise, dimension: int, name: str = "noise") -> None:
    """Refuse a box of the wrong dimension."""
    if isinstance(noise, tuple) and len(noise) != dimension:
        raise InputError(
            f"{name} has {len(noise)} entries for {dimension} states. Give one number, or one for "
            "each state."
        )


def radius(noise: Noise) -> float:
    """The largest length of the error."""
    return float(row_norms(np.array([noise]))[0]) if isinstance(noise, tuple) else noise


def enlarged(noise: Noise, box: Array) -> Noise:
    """A bound on the sum of this error and one within a box."""
    if not box.any():
        return noise
    if noise and not isinstance(noise, tuple):
        return noise + radius(tuple(box.tolist()))
    return tuple(np.add(noise, box).tolist())


def reach(noise: Noise, matrix: Array) -> float:
    """A bound on `|matrix @ error|`."""
    if not isinstance(noise, tuple):
        return noise * float(np.linalg.norm(matrix, 2)) if noise else 0.0
    columns = (matrix * noise)[:, np.flatnonzero(noise)]
    if (count := columns.shape[1]) <= MOST_CORNERS:
        corners = np.array(list(itertools.product([1.0], *[(1.0, -1.0)] * (count - 1))))
        return float(row_norms(corners @ columns.T).max())
    by_rows = np.linalg.norm(np.abs(columns).sum(axis=1))
    return float(min(by_rows, np.linalg.norm(columns, 2) * count**0.5))


def farthest(noise: Noise, matrix: Array, points: Array, scales: Array) -> Array:
    """A bound on `|point + scale·matrix @ error|` for each row. For a ball it is nearly exact.

    The square is `|point|² + 2·scale·pointᵀ·matrix·error + scale²·|matrix·error|²`.
    """
    size = radius(noise)  # squares are taken of relative sizes only, which cannot underflow
    scales = scales * size
    pulls = points @ matrix / scales[:, None]
    if isinstance(noise, tuple):
        rise = 2 * np.abs(pulls) @ np.divide(noise, size) + (reach(noise, matrix) / size) ** 2
    else:
        rise = _largest_on_ball(matrix.T @ matrix, pulls)
    return np.asarray(np.sqrt((points**2).sum(axis=1) + scales**2 * rise))


def _largest_on_ball(gram: Array, pulls: Array) -> Array:
    """A bound on `wᵀGw + 2·bᵀw` over `|w| ≤ 1`, for each row `b`.

    Any `λ` above the eigenvalues gives the bound `λ + bᵀ(λ − G)⁻¹b`. Newton's method picks one.
    """
    values, vectors = np.linalg.eigh(gram)
    squares, floor = (pulls @ vectors) ** 2, values[-1] * (1 + 1e-4)
    multiplier = np.maximum((values + np.sqrt(squares)).max(axis=1), floor)
    for _ in range(2):
        inverse = 1 / (multiplier[:, None] - values)
        length, slope = ((squares * inverse**power).sum(axis=1) for power in (2, 3))
        multiplier = np.fmax(multiplier + (np.sqrt(length) - 1) * length / slope, floor)
    return np.asarray(multiplier + (squares / (multiplier[:, None] - values)).sum(axis=1))


def spelled(noise: Noise) -> str:
    """As a user would type it."""
    return ",".join(f"{side:g}" for side in np.atleast_1d(noise))


# Small errors that nobody stated: lost digits, underflow and arithmetic.
#
# Lost digits are sensor noise, whose size the values themselves show. The others are estimated,
# with the largest growth seen for the norm of the modes over `t` steps.


MOST_DIGITS = 11  # values with more cannot be told from those at full precision
INSPECTED = 256  # rows
FEW = 6  # distinct values; fewer, such as ±1, are meant as they stand
TINY = float(np.finfo(float).tiny)
SINGLE_UNDERFLOW = float(np.finfo(np.float32).tiny)
DRIFT = 1 - 1e-6
NEGLIGIBLE = 1e-13  # of the last states: every bound allows ten times as much anyway


@attrs.frozen
class Misfit:
    """A state is within `absolute + relative·|x|` of what the modes make of the earlier `x`."""

    absolute: float = 0.0
    relative: float = 0.0
    # If given, each state's share of the relative part is this much smaller.
    shape: tuple[float, ...] | None = None

    def __attrs_post_init__(self) -> None:
        shares = all(0 <= share <= 1 for share in self.shape or ())
        if not (self.absolute >= 0 and self.relative >= 0 and shares):
            raise ValueError("an allowance is negative")

    def __bool__(self) -> bool:
        return bool(self.absolute or self.relative)

    def __add__(self, other: "Misfit") -> "Misfit":
        return self._with(other, self.absolute + other.absolute, self.relative + other.relative)

    def __or__(self, other: "Misfit") -> "Misfit":
        absolute, relative = max(self.absolute, other.absolute), max(self.relative, other.relative)
        return self._with(other, absolute, relative)

    def covers(self, other: "Misfit") -> bool:
        """Whether it allows for no less, but for the drift between machines."""
        relative = np.multiply(self.relative, self.shape or 1) >= np.multiply(
            other.relative * DRIFT, other.shape or 1
        )
        return self.absolute >= other.absolute * DRIFT and bool(np.all(relative))

    def at(self, lengths: Array | float) -> Array | float:
        """The error after states of these lengths."""
        return self.absolute + self.relative * lengths

    def through(self, matrix: Array, lengths: Array) -> Array | float:
        """The same for the error's image under a matrix."""
        if not self:
            return 0.0
        whole, shaped = (float(np.linalg.norm(matrix * one, 2)) for one in (1, self.shape or 1))
        return self.absolute * whole + self.relative * shaped * lengths

    def _with(self, other: "Misfit", absolute: float, relative: float) -> "Misfit":
        shape = None if self.relative and other.relative else self.shape or other.shape
        return Misfit(absolute, relative, shape)


@attrs.frozen
class Digits:
    """For each column, half a unit of its last place: `absolute`, or `relative` to the decade.

    A recorded value is within the larger of the two of the true one.
    """

    absolute: tuple[float, ...]
    relative: tuple[float, ...]

    def __attrs_post_init__(self) -> None:
        sizes = *self.absolute, *self.relative
        if len(self.absolute) != len(self.relative) or not all(size >= 0 for size in sizes):
            raise ValueError("a rounding error is negative, or is missing")

    @classmethod
    def of(cls, formats: Array) -> Self:
        """From a row `(absolute, relative)` for each column."""
        return cls(*map(tuple, formats.T.tolist()))

    def covers(self, other: "Digits") -> bool:
        """Whether it allows for no less, but for the drift between machines."""
        own, others = (np.array([one.absolute, one.relative]) for one in (self, other))
        return own.shape == others.shape and bool((own >= DRIFT * others).all())

    def errors(self, values: Array) -> Array:
        """How far each entry of some rows may be off."""
        if not any(self.relative):
            return np.broadcast_to(self.absolute, values.shape)
        with np.errstate(divide="ignore"):
            decades = _decade(values * (1 + 8 * EPSILON))  # a power of ten must not fall short
        return np.asarray(np.maximum(self.absolute, self.relative * decades))

    def absolute_reach(self, matrix: Array) -> float:
        """A bound on `|matrix·e|` for the part `e` of a row's error that is within `absolute`."""
        return reach(self.absolute, matrix) if any(self.absolute) else 0.0

    def relative_reach(self, matrix: Array, values: Array) -> Array | float:
        """The same for the rest of the error, in each of some rows."""
        if not any(self.relative):
            return 0.0
        return row_norms((self.errors(values) - self.absolute) @ np.abs(matrix).T)


@attrs.frozen
class Rounding:
    """The digits that were kept of each step's regressor `φ` and next state `y`, in their units."""

    before: Digits
    after: Digits


@attrs.frozen
class Allowance:
    """The misfit allowed over one recorded step, and from one end of a trajectory to the other.

    Any `rounding` comes on top. Before certificate format 5 it was a part of the misfit.
    """

    step: Misfit = Misfit()
    ends: Misfit = Misfit()
    rounding: Rounding | None = None

    def __bool__(self) -> bool:
        return bool(self.step or self.ends or self.rounding)

    def covers(self, other: "Allowance") -> bool:
        """Whether it allows for no less."""
        own, needed = self.rounding, other.rounding
        digits = needed is None or (
            own is not None and own.before.covers(needed.before) and own.after.covers(needed.after)
        )
        return digits and self.step.covers(other.step) and self.ends.covers(other.ends)

    def split_decimals(self, dimension: int) -> tuple[Array, "Allowance"]:
        """Half of each state's last decimal; and the allowance, once that counts as noise."""
        if self.rounding is None:
            return np.zeros(dimension), self
        before, after = self.rounding.before, self.rounding.after
        return np.maximum(before.absolute[:dimension], after.absolute), self

    def __add__(self, other: "Allowance") -> "Allowance":
        rounding = self.rounding or other.rounding  # a record has only one
        return Allowance(self.step + other.step, self.ends + other.ends, rounding)

    def __or__(self, other: "Allowance") -> "Allowance":
        return Allowance(self.step | other.step, self.ends | other.ends, self.rounding)


def digits_misfit(
    before: Array, after: Array, peak: float, *, chained: bool, noise: float, inputs: float = 0.0
) -> Misfit:
    """How far the digits that were kept can put a step off, where it grows at most `peak`-fold.

    That is an estimate, for messages and for certificates before format 5. Proofs take `Rounding`.
    Short initial states beside later ones at full precision are taken as the true ones. `chained`
    steps also start from later states. A stated `noise` may cover the rounding already, and
    `inputs` is the rounding of the inputs.
    """
    on_x, on_y = _largest_error(before), _largest_error(after)
    if not on_y and len(np.unique(np.abs(after[:INSPECTED]))) < FEW:
        on_y = on_x  # they have been rounded to almost nothing
    if not on_y:
        return Misfit()
    if chained:
        on_x |= on_y
    absolute = on_y.absolute + peak * (on_x.absolute + inputs)
    relative = peak * (on_y.relative + on_x.relative)
    shape = _shape(before, after) if relative else None
    return Misfit(absolute if absolute > noise else 0.0, relative, shape)


def arithmetic_allowance(growths: Array, shortest: float, dimension: int, length: int) -> Allowance:
    """For rounding at large states between the ends of a run, and for states that underflow.

    `growths` is the largest up to each recorded state, and `shortest` the least initial length.
    """
    each_step = 4 * dimension * EPSILON * growths[1] if len(growths) > 2 else 0.0
    ends, last = carried(Misfit(TINY, each_step), growths), growths[-1] * shortest
    rounding = ends.relative if ends.relative > NEGLIGIBLE * growths[-1] else 0.0
    vanished = length > 1 or last > 0 or shortest < 1e-200  # else, the modes are zero
    underflow = ends.absolute if vanished and ends.absolute > NEGLIGIBLE * last else 0.0
    step = TINY if underflow and growths[1] * shortest < TINY / NEGLIGIBLE else 0.0
    return Allowance(Misfit(step), Misfit(underflow, rounding))


def carried(misfit: Misfit, growths: Array) -> Misfit:
    """The error of each step, grown by the steps after it and summed at the last."""
    carriers = np.append(2 * growths[-2:0:-1], 1.0)
    with np.errstate(over="ignore", under="ignore"):
        totals = np.minimum([carriers.sum(), carriers @ growths[:-1]], 1e300).tolist()
    return Misfit(min(misfit.absolute * totals[0], 1e300), min(misfit.relative * totals[1], 1e300))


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
        if not is_short(head[:4]).all(axis=0).any():  # most columns are at full precision
            return np.zeros(head.shape[1]), np.zeros(head.shape[1])
        absolute, relative = np.array([column_format(column) for column in head.T]).T
    return absolute, relative


def is_short(values: Array) -> Array:
    """Whether each value has few digits, or fits single precision."""
    with np.errstate(all="ignore"):
        few_digits = is_whole(values / _decade(values) * 10.0 ** (MOST_DIGITS - 1))
        return np.asarray((values == 0) | _single(values) | few_digits)


@np.errstate(all="ignore")
def column_format(column: Array, witnesses: int = 1, fewest: int = FEW) -> tuple[float, float]:
    """The same for one column, if it has at least the `fewest` distinct values.

    Fixed decimals leave the smallest values with fewer digits than the others. It takes so many
    `witnesses` of that to rule out a number of significant digits.
    """
    values = np.unique(np.abs(column[column != 0]))
    if len(values) < fewest:
        return 0.0, 0.0
    decades = _decade(values)
    if (digits := _places(values / decades)) is not None:
        decimals = _places(values / decades.max())
        if decimals is None:
            return 0.0, 0.5 * 10.0**-digits
        unit = 10.0**-decimals * float(decades.max())
        fixed = np.count_nonzero(decades * 10.0**-digits < unit / 2) >= witnesses
        return unit / 2, 0.0 if fixed else 0.5 * 10.0**-digits
    if _single(values).all():
        return SINGLE_UNDERFLOW, 10 * 2.0**-24  # of the decade, which is a tenth at the least
    return 0.0, 0.0


def _single(values: Array) -> Array:
    fits: Array = values.astype(np.float32) == values
    return fits


def is_whole(values: Array) -> Array:
    """Whether each value is a whole number, up to its last bits."""
    near: Array = np.abs(values - np.rint(values)) <= 8 * EPSILON * np.abs(values)
    return near


def _decade(values: Array) -> Array:
    decades: Array = 10.0 ** np.floor(np.log10(np.abs(values)))
    return decades


def _places(values: Array) -> int | None:
    """The fewest decimals that hold values of size below 10."""
    exact = is_whole(values * 10.0 ** np.arange(MOST_DIGITS)[:, None]).all(axis=1)
    return int(exact.argmax()) if exact.any() else None


def _largest_error(states: Array) -> Misfit:
    absolute, relative = column_formats(states)
    return Misfit(float(row_norms(absolute[None])[0]), float(relative.max()))


def _shape(before: Array, after: Array) -> tuple[float, ...] | None:
    """If the states have very different sizes, then so do the errors of their last digits."""
    before, after = (np.asarray(states[:INSPECTED], float) for states in (before, after))
    lengths = np.maximum(row_norms(before), row_norms(after)).clip(TINY)
    sizes = (np.abs(after) / lengths[:, None]).max(axis=0)
    if 64 * sizes.min() >= sizes.max():
        return None
    return tuple(np.minimum(8 * sizes / sizes.max(), 1.0).tolist())  # later rows may be larger


def ends_at(values: Array, unit: float) -> bool:
    """Whether the last digit that any of the values uses has this unit."""
    return are_multiples(values, unit) and not are_multiples(values, 10 * unit)


def are_multiples(values: Array, unit: float) -> bool:
    """Up to the error of writing decimals in binary."""
    return bool(np.abs(values / unit - np.rint(values / unit)).max() < 1e-6)
