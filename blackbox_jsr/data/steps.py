"""Single steps of a record, whichever run they belong to."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._arrays import Array, row_norms

CHUNK = 12_000  # steps held at a time: enough to keep numpy busy, and few enough for the cache
GOLDEN_RATIO = 0.6180339887498949


class Steps(NamedTuple):
    """Some mode maps a point within `x_noise` of each row of `x` to within `y_noise` of `y`.

    A row of `x` is the regressor `φ` in *step units*: the state, and then any inputs and the 1 of
    an offset, scaled to the size of the states.
    """

    runs: Array
    times: Array  # of `x` in its run
    x: Array
    y: Array
    x_noise: Array
    y_noise: Array
    labels: Array  # −1 where the mode is hidden

    @property
    def labelled(self) -> bool:
        """Whether the mode of any step is known."""
        return bool(self.labels.max(initial=-1) >= 0)

    def pick(self, index: Array | slice) -> "Steps":
        """Some of the steps."""
        return Steps(*(column[index] for column in self))

    def where(self, row: int) -> str:
        """The place of a step, for a message."""
        return f"step {self.times[row]} of run {self.runs[row]} (both counted from 0)"


def joined(parts: Iterable[Steps]) -> Steps:
    """One batch from several."""
    return Steps(*map(np.concatenate, zip(*parts, strict=True)))


class Scale(NamedTuple):
    """How large the states of a record are."""

    length: float  # of a typical initial state
    growth: float  # in a typical step
    peak: float  # the largest growth in a step
    noisy_starts: bool  # whether noise would be on initial states too

    @classmethod
    def of(cls, length: float, before: Array, after: Array, *, noisy_starts: bool) -> "Scale":
        """From the lengths of the states before and after some steps."""
        with np.errstate(over="ignore"):
            growths = np.sort(np.minimum(after / before, 1e300))
        typical, peak = growths[[len(growths) // 2, -1]].tolist()
        return cls(float(length), typical, peak, noisy_starts)

    def sizes(self, steps: Steps) -> Array:
        """What a misfit is measured against: no less than a run's start, however it decays."""
        return np.asarray(np.maximum(row_norms(steps.x), self.length) * max(1.0, self.growth))


def spread(count: int, most: int) -> Array:
    """At most `most` of the numbers under `count`, with no period that runs could fall in with."""
    if count <= most:
        return np.arange(count)
    return np.unique((np.arange(most) * GOLDEN_RATIO % 1 * count).astype(int))


def chunks(count: int) -> Iterable[Array]:
    """The numbers under `count`, a chunk at a time."""
    return (np.arange(first, min(first + CHUNK, count)) for first in range(0, count, CHUNK))
