"""A record as single steps, whichever run they belong to."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Array, row_norms
from .trajectories import Trajectories

CHUNK = 12_000


class Steps(NamedTuple):
    """Some mode maps a state within `blur` of each row of `x` to one within `slack` of `y`."""

    runs: Array
    times: Array  # of `x` in its run
    x: Array
    y: Array
    blur: Array
    slack: Array

    def pick(self, index: Array | slice) -> "Steps":
        """Some of the steps."""
        return Steps(*(column[index] for column in self))

    def place(self, row: int) -> str:
        """Where a step is, for a message."""
        return f"step {self.times[row]} of run {self.runs[row]} (both counted from 0)"


def joined(parts: Iterable[Steps]) -> Steps:
    """One batch from several."""
    return Steps(*map(np.concatenate, zip(*parts, strict=True)))


class Scale(NamedTuple):
    """How large the states of a record are."""

    length: float  # of a typical initial state
    growth: float  # in a typical step
    peak: float  # the largest growth in a step

    def sizes(self, steps: Steps) -> Array:
        """What a misfit is measured against: no less than a run's start, however it decays."""
        sizes: Array = np.maximum(row_norms(steps.x), self.length) * max(1.0, self.growth)
        return sizes


def scale_of(data: Trajectories) -> Scale:
    """From the first steps of up to about 500 trajectories."""
    every = -(-len(data) // 512)
    before, after = (row_norms(np.asarray(part[::every], float)) for part in data.snapshots[:2])
    with np.errstate(over="ignore"):
        growths = np.sort(np.minimum(after / before, 1e300))
    middle = len(before) // 2
    return Scale(float(np.sort(before)[middle]), float(growths[middle]), float(growths[-1]))


def steps_of(data: Trajectories, rows: Array | slice, start: int = 0) -> Steps:
    """The steps of some trajectories, from their step `start` on."""
    states = data.states_of(rows)[:, start:]
    count, points, n = states.shape
    numbers = np.arange(*rows.indices(len(data))) if isinstance(rows, slice) else rows
    times = np.broadcast_to(np.arange(start, start + points - 1), (count, points - 1)).ravel()
    x, y = states[:, :-1].reshape(-1, n), states[:, 1:].reshape(-1, n)
    blur = (times > 0) * (0.0 if data.fed_back else data.noise)
    slack = data.noise + (data.allowance.step.at(row_norms(x)) if data.allowance else 0.0)
    runs = np.repeat(numbers, points - 1) if points > 2 else numbers
    return Steps(runs, times, x, y, blur, np.broadcast_to(slack, len(x)))


def all_steps(data: Trajectories, start: int = 0, most: int | None = None) -> Iterator[Steps]:
    """Every step from `start` on, in chunks; or those of evenly spread runs, about `most`."""
    each = len(data.snapshots) - 1 - start
    if each > 0:
        every = 1 if most is None else max(1, len(data) // max(most // each, 16))
        span = max(1, CHUNK // each) * every
        for first in range(0, len(data), span):
            yield steps_of(data, slice(first, first + span, every), start)


def some_steps(data: Trajectories, most: int) -> Steps:
    """About `most` steps, of which half are first steps: later ones may crowd or die out."""
    first = data.with_states(*(part[:, None] for part in data.snapshots[:2]))
    if len(data.snapshots) == 2:
        return thinned(joined(all_steps(first, most=most)), most)
    parts = all_steps(first, most=most // 2), all_steps(data, 1, most // 2)
    return joined(thinned(joined(part), most // 2) for part in parts)


def thinned(steps: Steps, most: int) -> Steps:
    """At most `most` of the steps, spread with no period that runs could fall in with."""
    count = len(steps.x)
    if count <= most:
        return steps
    return steps.pick(np.unique((np.arange(most) * 0.6180339887498949 % 1 * count).astype(int)))
