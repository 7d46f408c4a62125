"""Part of a data set, seen as pairs `(x, y)` with `|x| = 1` and read in chunks."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from .._arrays import Array, row_norms
from ..errors import InputError
from .noise import radius, reach
from .steps import CHUNK, Steps
from .trajectories import Trajectories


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
