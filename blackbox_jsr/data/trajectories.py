"""Recorded trajectories, with what is assumed of them."""

import hashlib
from collections.abc import Iterator, Sequence
from typing import Any, Literal, Self, get_args

import attrs
import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Array, Seed, row_norms
from .._files import PathLike
from ..errors import InputError
from . import precision, storage
from .model import Model
from .noise import check_states, radius
from .record import Record
from .shuffle import Shuffle
from .steps import Scale, Steps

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
        first, last = _checks.real_array(x, "x"), _checks.real_array(y, "y")
        if first.ndim != 2 or first.shape != last.shape or not first.size:
            raise InputError(
                f"x and y must both have shape (N, n) with N, n ≥ 1, not {first.shape} "
                f"and {last.shape}."
            )
        data = cls.__new__(cls)
        length = _checks.whole_number(length, "length")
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
        labels = _checks.state_names(names, dimension)
        check_states(model.noise, dimension)
        kept = tuple(map(_read_only, blocks))
        uniform, odds = _checks.flag(assume_uniform, "assume_uniform"), model.mode_probability
        self.__attrs_init__(
            kept,
            model,
            "recorded",
            length,
            uniform,
            odds,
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
        count = round(_checks.probability(share, "share") * len(self))
        if not 0 < count < len(self):
            raise InputError(
                f"A share of {share:g} of {len(self)} trajectories leaves one part empty."
            )
        source = _checks.generator(0 if rng is None and self.dimension > 1 else rng)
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

    def digits_misfit(self) -> precision.Misfit:
        """From first steps."""
        chained, noise = self.steps > len(self), radius(self.noise)
        before, after = self.snapshots[:2]
        return precision.digits_misfit(before, after, self.scale.peak, chained=chained, noise=noise)

    def arithmetic_allowance(self) -> precision.Allowance:
        """For rounding at large states between the ends, and for states that underflow."""
        return precision.arithmetic_allowance(*self._growths(), self.dimension, self.length)

    def allowance_for(self, misfit: precision.Misfit) -> precision.Allowance:
        """The misfit of each step, and what it adds up to between the ends."""
        ends = precision.carried(misfit, self._growths()[0]) if misfit else precision.Misfit()
        return precision.Allowance(misfit, ends)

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
        states = self.states_of(slice(None, None, -(-len(self) // precision.INSPECTED)))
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
    array = _checks.real_array(states, "states")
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
