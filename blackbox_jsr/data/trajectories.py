"""Recorded trajectories with what is assumed of them, and parts of them as pairs `(x, y)`."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self, get_args

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ..common import checks
from ..common.arrays import Array, Seed, row_norms
from ..common.files import PathLike
from ..errors import InputError
from . import storage
from .noise import (
    INSPECTED,
    Allowance,
    Misfit,
    Noise,
    arithmetic_allowance,
    carried,
    check_states,
    checked,
    digits_misfit,
    radius,
    reach,
)
from .record import Record
from .rows import CHUNK, Scale, Steps
from .shuffle import Shuffle


def _modes(value: object) -> int:
    return checks.whole_number(value, "modes")


def _noise(value: Any) -> Noise:
    return checked(value)


def _rarest(value: object) -> float | None:
    if value is None:
        return None
    return checks.probability(value, "min_mode_probability", allow_one=True)


def _density(value: object) -> float:
    return checks.probability(value, "min_density", allow_one=True)


@attrs.frozen
class Model:
    """The assumptions that every source of samples states. See `Trajectories` for each."""

    modes: int = attrs.field(converter=_modes)
    noise: Noise = attrs.field(default=0.0, converter=_noise)
    min_mode_probability: float | None = attrs.field(default=None, converter=_rarest)
    min_density: float = attrs.field(default=1.0, converter=_density)

    def __attrs_post_init__(self) -> None:
        if self.mode_probability * self.modes > 1 + 1e-9:
            raise InputError(
                f"min_mode_probability is {self.mode_probability:g}, but the rarest of "
                f"{self.modes} modes has probability at most {1 / self.modes:g}. "
                "Lower it, or lower modes."
            )

    @property
    def mode_probability(self) -> float:
        """Least probability of a mode at any step."""
        return self.min_mode_probability or 1 / self.modes

    @property
    def noise_radius(self) -> float:
        """The largest length of the noise."""
        return radius(self.noise)

    def weight(self, length: int) -> float:
        """Least probability of a mode sequence, times the least density of directions (`w`)."""
        return self.min_density * self.mode_probability**length


# Recorded trajectories, with what is assumed of them.


Origin = Literal["recorded", "sampled", "adaptive"]

COPY_LIMIT = 2**25  # bytes; a larger array is used where it lies


@attrs.frozen(init=False, eq=False, repr=False, slots=False)
class Trajectories(Record):
    """Independent runs of a black box, all of one length.

    Parameters
    ----------
    states
        Shape `(N, length + 1, n)`. An array over 32 MB, or a read-only one such as a memory
        map, is not copied: leave it unchanged while it is in use.
    modes
        An upper bound on the number of modes (`m`).
    noise
        Largest Euclidean distance between a recorded state and the true one (`W`), in the
        units of the data; or the largest error of each state. Initial states are taken as exact.
    min_mode_probability
        Least probability of any mode at any step. The default is `1 / modes`.
    min_density
        Least density of the initial directions, relative to the uniform one.
    assume_uniform
        Skip the tests of the initial directions. The certificate records that.
    names
        One name for each state. The default is `x1`, `x2`, ...
    """

    random_starts = True

    _blocks: tuple[Array, ...]  # the states, or the two ends of from_pairs
    assumed: Model
    origin: Origin
    length: int
    assume_uniform: bool
    min_mode_probability: float
    fed_back: bool = False  # the noise entered the system, so only first steps are within it

    def __init__(
        self,
        states: ArrayLike,
        modes: int,
        *,
        noise: ArrayLike = 0.0,
        min_mode_probability: float | None = None,
        min_density: float = 1.0,
        assume_uniform: bool = False,
        names: Sequence[str] | None = None,
    ) -> None:
        model = Model(modes, noise, min_mode_probability, min_density)
        array = _state_array(states)
        self._fill((array,), model, array.shape[1] - 1, assume_uniform, names)

    @classmethod
    def from_pairs(
        cls,
        x: ArrayLike,
        y: ArrayLike,
        modes: int,
        length: int = 1,
        *,
        noise: ArrayLike = 0.0,
        min_mode_probability: float | None = None,
        min_density: float = 1.0,
        assume_uniform: bool = False,
        names: Sequence[str] | None = None,
    ) -> Self:
        """Trajectories known by their ends: `y[i]` is the state `length` steps after `x[i]`."""
        model = Model(modes, noise, min_mode_probability, min_density)
        first, last = checks.real_array(x, "x"), checks.real_array(y, "y")
        if first.ndim != 2 or first.shape != last.shape or not first.size:
            raise InputError(
                f"x and y must both have shape (N, n) with N, n ≥ 1, not {first.shape} "
                f"and {last.shape}."
            )
        data = cls.__new__(cls)
        length = checks.whole_number(length, "length")
        data._fill((first[:, None], last[:, None]), model, length, assume_uniform, names)
        return data

    def _fill(
        self,
        blocks: tuple[Array, ...],
        model: Model,
        length: int,
        assume_uniform: bool,
        names: Sequence[str] | None,
    ) -> None:
        dimension = blocks[0].shape[2]
        labels = checks.state_names(names, dimension)
        check_states(model.noise, dimension)
        kept = tuple(map(_read_only, blocks))
        uniform, probability = checks.flag(assume_uniform, "assume_uniform"), model.mode_probability
        self.__attrs_init__(
            kept,
            model,
            "recorded",
            length,
            uniform,
            probability,
            modes=model.modes,
            noise=model.noise,
            names=labels,
        )
        for start, chunk in self.chunks():
            _check_values(chunk, start)

    def __len__(self) -> int:
        return len(self._blocks[0])

    def __repr__(self) -> str:
        return (
            f"<Trajectories: {len(self)} of length {self.length}, "
            f"states {', '.join(self.names)}, at most {self.modes} modes>"
        )

    @property
    def states(self) -> Array:
        """All recorded states: shape `(N, length + 1, n)`, or `(N, 2, n)` if only the ends."""
        return self._blocks[0] if len(self._blocks) == 1 else np.concatenate(self._blocks, axis=1)

    @property
    def initial(self) -> Array:
        """The first state of each trajectory, shape `(N, n)`."""
        return self._blocks[0][:, 0]

    @property
    def final(self) -> Array:
        """The last state of each trajectory, shape `(N, n)`."""
        return self._blocks[-1][:, -1]

    @property
    def min_density(self) -> float:
        """The least relative density of the initial directions."""
        return self.assumed.min_density

    def split(self, share: float, rng: Seed = None) -> tuple[Self, Self]:
        """Two parts, picked at random: `share` of the trajectories, and the others.

        With no `rng` the same data always splits in the same way, unless it has one state: such
        data can hold too few distinct values to seed a split.

        Examples
        --------
        >>> train, test = bj.gallery.golden_pair.sampler().draw(100, rng=0).split(0.3, rng=0)
        >>> len(train), len(test)
        (30, 70)
        """
        count = round(checks.probability(share, "share") * len(self))
        if not 0 < count < len(self):
            raise InputError(
                f"A share of {share:g} of {len(self)} trajectories leaves one part empty."
            )
        source = checks.generator(0 if rng is None and self.dimension > 1 else rng)
        first = np.sort(Shuffle(self.initial, self.chunks(), source).first(count))
        return self.subset(first), self.subset(np.delete(np.arange(len(self)), first))

    def save(self, path: PathLike) -> None:
        """Write an `.npz` or `.csv` file that `load` reads back exactly, assumptions included."""
        header = attrs.asdict(self.assumed) | {
            "length": self.length,
            "origin": self.origin,
            "assume_uniform": self.assume_uniform,
            "names": list(self.names),
            "fed_back": self.fed_back,
        }
        storage.write_samples(path, self.states, header)

    @property
    def snapshots(self) -> list[Array]:
        """The recorded states, one `(N, n)` view for each point in time."""
        return [block[:, step] for block in self._blocks for step in range(block.shape[1])]

    @property
    def stride(self) -> int:
        """Steps between two recorded states: 1, unless only the ends are known."""
        return self.length if sum(block.shape[1] for block in self._blocks) == 2 else 1

    @property
    def steps(self) -> int:
        """How many steps between recorded states there are in all."""
        return len(self) * (self.length // self.stride)

    @property
    def summary(self) -> str:
        """What it holds, in words."""
        return f"{len(self)} trajectories of length {self.length}, states {', '.join(self.names)}"

    @property
    def first_steps(self) -> Array:
        """The number of each run's first step; and then `steps`."""
        return np.arange(0, self.steps + 1, self.steps // len(self))

    @property
    def scale(self) -> Scale:
        """From first steps."""
        every = -(-len(self) // 512)
        before, after = (row_norms(np.asarray(part[::every], float)) for part in self.snapshots[:2])
        return Scale.of(np.sort(before)[len(before) // 2], before, after, noisy_starts=False)

    def digits_misfit(self) -> Misfit:
        """From first steps."""
        chained, noise = self.steps > len(self), radius(self.noise)
        before, after = self.snapshots[:2]
        return digits_misfit(before, after, self.scale.peak, chained=chained, noise=noise)

    def arithmetic_allowance(self) -> Allowance:
        """For rounding at large states between the ends, and for states that underflow."""
        return arithmetic_allowance(*self._growths(), self.dimension, self.length)

    def allowance_for(self, misfit: Misfit) -> Allowance:
        """The misfit of each step, and what it adds up to between the ends."""
        ends = carried(misfit, self._growths()[0]) if misfit else Misfit()
        return Allowance(misfit, ends)

    def with_origin(self, origin: Any, **changes: Any) -> Self:
        """The same states, from an origin that a file names."""
        if origin not in get_args(Origin):
            raise InputError(f"Unknown origin of samples: {origin!r}.")
        return self.replace(origin=origin, **changes)

    def subset(self, rows: Array | slice) -> Self:
        """The trajectories with these row numbers."""
        return self.replace(
            lines=None, _blocks=tuple(_read_only(block[rows]) for block in self._blocks)
        )

    def with_states(self, *blocks: Array) -> Self:
        """Other states, given as pieces along the time axis, under the same assumptions."""
        for block in blocks:
            block.flags.writeable = False
        return self.replace(_blocks=blocks)

    def states_of(self, rows: Array | slice) -> Array:
        """The recorded states of some trajectories, as doubles."""
        parts = [block[rows] for block in self._blocks]
        whole = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        return np.ascontiguousarray(whole, dtype="<f8")

    def _recorded(self, index: Array) -> Steps:
        runs, times = np.divmod(index, self.steps // len(self))
        x = self._states_at(runs, times)
        y = self._states_at(runs, times + 1)
        noise = radius(self.noise)
        on_x = (times > 0) * (0.0 if self.fed_back else noise)
        return Steps(
            runs, times, x, y, on_x, *(np.broadcast_to(one, len(x)) for one in (noise, -1))
        )

    def _states_at(self, rows: Array, points: Array) -> Array:
        """One recorded state of each of some trajectories, as doubles."""
        if len(points) and (points == points[0]).all():
            together = rows[-1] - rows[0] == len(rows) - 1 and (np.diff(rows) == 1).all()
            states = self.snapshots[points[0]][slice(rows[0], rows[-1] + 1) if together else rows]
        else:
            states = self._blocks[0][rows, points]
        return np.asarray(states, float)

    def _growths(self) -> tuple[Array, float]:
        """The largest growth up to each recorded state, and the shortest initial state."""
        states = self.states_of(slice(None, None, -(-len(self) // INSPECTED)))
        lengths = row_norms(states.reshape(-1, self.dimension)).reshape(len(states), -1)
        with np.errstate(over="ignore"):
            return (lengths / lengths[:, :1]).max(axis=0), float(lengths[:, 0].min())

    def chunks(self) -> Iterator[tuple[int, Array]]:
        """The states as doubles, a few trajectories at a time, each with its first row number."""
        size = max(1, 2**17 // sum(block[0].size for block in self._blocks))
        for start in range(0, len(self), size):
            yield start, self.states_of(slice(start, start + size))

    def digest(self) -> str:
        """SHA-256 of the shape and of the states as little-endian doubles, with −0 as 0."""
        digest = hashlib.sha256(f"{len(self)},{len(self.snapshots)},{self.dimension};".encode())
        for _, chunk in self.chunks():
            digest.update((chunk + 0.0).data)
        return digest.hexdigest()


def _state_array(states: Any) -> Array:
    if isinstance(states, list | tuple) and all(hasattr(run, "__len__") for run in states):
        for index, run in enumerate(states):
            if len(run) != len(states[0]):
                raise InputError(
                    f"The trajectories are ragged: trajectory {index} has {len(run)} states, but "
                    f"trajectory 0 has {len(states[0])}. Give every trajectory the same length."
                )
    array = checks.real_array(states, "states")
    if array.ndim != 3 or array.shape[1] < 2 or not array.size:
        raise InputError(
            f"states must have shape (N, length + 1, n), with N, length and n at least 1, "
            f"not {array.shape}. For two (N, n) arrays use Trajectories.from_pairs."
        )
    return array


def _read_only(array: Array) -> Array:
    small = array.flags.writeable and array.nbytes <= COPY_LIMIT
    kept = array.astype(float, order="C") if small else array.view()
    kept.flags.writeable = False
    return kept


def _check_values(chunk: Array, start: int) -> None:
    if not np.isfinite(chunk).all():
        row, step, _ = np.argwhere(~np.isfinite(chunk))[0]
        raise InputError(
            f"Trajectory {start + row} holds NaN or inf in state number {step} (both counted from "
            "0). Repair it or run it again: dropping it would bias the bound."
        )
    if not chunk[:, 0, 0].all() and not (moving := chunk[:, 0].any(axis=1)).all():
        raise InputError(
            f"Trajectory {start + int(moving.argmin())} (counted from 0) has a zero initial "
            "state, which has no direction. Start every trajectory away from the origin."
        )


# Part of a data set, seen as pairs `(x, y)` with `|x| = 1` and read in chunks.


@attrs.frozen(eq=False)
class Selection:
    """Which trajectories: those in `only`, or else `start` to `stop` without those in `without`."""

    start: int = 0
    stop: int = 0
    without: Array = attrs.field(factory=lambda: np.empty(0, int))  # sorted
    only: Array | None = None

    @classmethod
    def of(cls, numbers: Array) -> "Selection":
        """Of sorted numbers, in the shorter form."""
        span = np.arange(numbers[0], numbers[-1] + 1)
        if len(span) > 2 * len(numbers):
            return cls(only=numbers)
        return cls(int(span[0]), int(span[-1]) + 1, np.setdiff1d(span, numbers, assume_unique=True))

    def __len__(self) -> int:
        return self.stop - self.start - len(self.without) if self.only is None else len(self.only)

    def check(self, count: int) -> None:
        """Refuse a selection that repeats a row or leaves a data set of `count` rows."""
        listed = self.without if self.only is None else np.sort(self.only)
        low, high = (self.start, self.stop) if self.only is None else (0, count)
        inside = not listed.size or low <= listed.min() <= listed.max() < high
        numbers = listed.ndim == 1 and listed.dtype.kind == "i" and (np.diff(listed) > 0).all()
        if not (numbers and inside and 0 <= low <= high <= count):
            raise InputError("the split names rows that are repeated or are not in the data.")

    def pieces(self, size: int) -> Iterator[slice | Array]:
        """Non-empty indexes that together cover the selection."""
        if self.only is not None:
            yield from (self.only[i : i + size] for i in range(0, len(self.only), size))
            return
        for start in range(self.start, self.stop, size):
            stop = min(start + size, self.stop)
            first, last = np.searchsorted(self.without, [start, stop])
            if first == last:
                yield slice(start, stop)
            elif last - first < stop - start:
                yield np.delete(np.arange(start, stop), self.without[first:last] - start)

    def holds(self, rows: Array) -> bool:
        """Whether all of these rows are selected."""
        if self.only is not None:
            return bool(np.isin(rows, self.only).all())
        return bool(
            ((rows >= self.start) & (rows < self.stop) & ~np.isin(rows, self.without)).all()
        )

    def others(self, count: int) -> list["Selection"]:
        """The rows of a data set of `count` that are not selected."""
        if self.only is not None:
            return [Selection(0, count, np.sort(self.only))]
        return [Selection(0, self.start), Selection(only=self.without), Selection(self.stop, count)]

    def spread(self, most: int) -> Array:
        """The row numbers, thinned evenly to about `most` if there are more."""
        if self.only is not None:
            return self.only[:: -(-len(self.only) // most) or 1]
        rows = np.arange(self.start, self.stop, -(-len(self) // most) or 1)
        return rows[~np.isin(rows, self.without)] if len(self.without) else rows


class Chunk(NamedTuple):
    """Pairs scaled to `|x| = 1`. The true `y` is within `noise` of it, and `x` within `blur`."""

    rows: Array
    x: Array
    y: Array
    noise: Array
    blur: Array | float = 0.0


@attrs.frozen(eq=False, slots=False)
class Pairs:
    """The ends of some trajectories, in the coordinates `basis @ x` if a basis is given.

    With `first_step`, `y` is the first state recorded after `x`, in place of the last.
    """

    data: Trajectories
    rows: Selection
    basis: Array | None = None
    first_step: bool = False

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def single_step(self) -> bool:
        """Whether `y` is the first state recorded after `x`."""
        return self.first_step or self.data.fed_back

    @property
    def length(self) -> int:
        """Number of steps between `x` and `y`."""
        return self.data.stride if self.single_step else self.data.length

    @property
    def weight(self) -> float:
        """Least probability of a mode sequence of that length, times the least density."""
        return self.data.assumed.weight(self.length)

    @cached_property
    def extremes(self) -> tuple[float, float, float]:
        """Largest `|y|`, largest `|y|` plus its noise, and largest noise."""
        peaks = np.zeros(3)
        for chunk in self.chunks():
            norms = row_norms(chunk.y)
            peaks = np.maximum(peaks, [norms.max(), (norms + chunk.noise).max(), chunk.noise.max()])
        if not math.isfinite(peaks[1]):
            raise InputError("A state grows by more than 1e308. Use shorter trajectories.")
        return float(peaks[0]), float(peaks[1]), float(peaks[2])

    def chunks(self, size: int = CHUNK) -> Iterator[Chunk]:
        """All the pairs, `size` at a time."""
        return map(self.take, self.rows.pieces(size))

    def take(self, index: slice | Array) -> Chunk:
        """The pairs of the given rows of the data."""
        steps = self.unscaled(index)
        x, y, noise = steps.x, steps.y, steps.y_noise
        blur = steps.x_noise if self.data.allowance.rounding else None
        if self.basis is not None:
            x, y = x @ self.basis.T, y @ self.basis.T
            undeclared = noise - self.data.assumed.noise_radius
            stretch = np.linalg.norm(self.basis, 2)
            noise = reach(self.data.noise, self.basis) + undeclared * stretch
            blur = None if blur is None else blur * stretch
        lengths = row_norms(x)
        with np.errstate(over="ignore"):
            x /= lengths[:, None]
            y /= lengths[:, None]
            return Chunk(steps.runs, x, y, noise / lengths, 0.0 if blur is None else blur / lengths)

    def unscaled(self, index: slice | Array) -> Steps:
        """The same pairs as they were recorded."""
        data = self.data
        final = data.snapshots[1] if self.single_step else data.final
        # Column-major chunks let numpy run along the samples, not along the few states.
        x = np.array(data.initial[index], dtype=float, order="F")
        y = np.array(final[index], dtype=float, order="F")
        rows = np.arange(index.start, index.stop) if isinstance(index, slice) else index
        zero, noise, hidden = (np.broadcast_to(one, len(x)) for one in (0, radius(data.noise), -1))
        steps = Steps(rows, zero, x, y, zero, noise, hidden)
        misfit = data.allowance.step if self.single_step else data.allowance.ends
        return data.with_allowance(steps, misfit) if data.allowance else steps
