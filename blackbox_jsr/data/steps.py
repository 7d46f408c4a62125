"""A record as single steps, whichever run they belong to."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

import attrs
import numpy as np

from .._arrays import Array, row_norms
from ..errors import InputError
from .log import Log
from .noise import radius
from .rows import Rows, streaks
from .trajectories import Trajectories

CHUNK = 12_000


Record: TypeAlias = Trajectories | Log


class Steps(NamedTuple):
    """Some mode maps a state within `blur` of each row of `x` to one within `slack` of `y`.

    After the state, a row of `x` holds any inputs and the 1 of an offset, times their scales.
    """

    runs: Array
    times: Array  # of `x` in its run
    x: Array
    y: Array
    blur: Array
    slack: Array
    labels: Array  # −1 where the mode is hidden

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
    noisy_starts: bool = False  # whether noise would be on initial states too

    def sizes(self, steps: Steps) -> Array:
        """What a misfit is measured against: no less than a run's start, however it decays."""
        sizes: Array = np.maximum(row_norms(steps.x), self.length) * max(1.0, self.growth)
        return sizes


def scale_of(data: Record) -> Scale:
    """From about 500 steps: first ones, or in a log those that have not died out."""
    if isinstance(data, Log):
        firsts = data.first_steps[:-1][np.diff(data.starts) > 1]
        batches = (
            steps_at(data, index)
            for index in (firsts[spread(len(firsts), 256)], spread(data.steps, 256))
        )
        starts, others = ((row_norms(steps.x), row_norms(steps.y)) for steps in batches)
        length = max(np.median(starts[0]), np.median(others[0])) or np.abs(data.states).max() or 1.0
        before, after = np.hstack([starts, others])
        before, after = (
            np.append(before[before > length / 10], length),
            np.append(after[before > length / 10], length),
        )
    else:
        every = -(-len(data) // 512)
        before, after = (row_norms(np.asarray(part[::every], float)) for part in data.snapshots[:2])
        length = np.sort(before)[len(before) // 2]
    with np.errstate(over="ignore"):
        growths = np.sort(np.minimum(after / before, 1e300))
    return Scale(
        float(length), float(growths[len(growths) // 2]), float(growths[-1]), isinstance(data, Log)
    )


def steps_at(data: Record, index: Array) -> Steps:
    """The steps with these numbers, counted through all the runs in their order."""
    if (
        index.ndim != 1
        or index.dtype.kind != "i"
        or not ((index >= 0) & (index < data.steps)).all()
    ):
        raise InputError("the steps that are named are not in the data.")
    labels = np.broadcast_to(-1, len(index))
    if isinstance(data, Log):
        firsts = data.first_steps
        runs = np.searchsorted(firsts, index, side="right") - 1
        times, x, y = index - firsts[runs], data.states[index + runs], data.states[index + runs + 1]
        others = np.column_stack([data.input_rows[index], np.ones((len(index), int(data.offset)))])
        x = np.hstack([x, others * data.input_scales])
        blur, slack = (
            np.broadcast_to(radius(data.noise), len(index)),
            radius(data.noise) + radius(data.disturbance),
        )
        labels = labels if data.mode_codes is None else data.mode_codes[index]
    else:
        runs, times = np.divmod(index, data.steps // len(data))
        x, y = (data.states_at(runs, times + later) for later in (0, 1))
        slack = radius(data.noise)
        blur = (times > 0) * (0.0 if data.fed_back else slack)
    misfit = data.allowance.step.at(row_norms(x)) if data.allowance else 0.0
    return Steps(runs, times, x, y, blur, np.broadcast_to(slack + misfit, len(x)), labels)


def all_steps(data: Record, start: int = 0, most: int | None = None) -> Iterator[Steps]:
    """In chunks, every step, or about `most` of them. Trajectories may skip their first `start`."""
    each = 1 if isinstance(data, Log) else data.steps // len(data)
    count = data.steps // each * (each - start)
    for places in _chunks(count, most):
        runs, times = (places, 0) if each - start == 1 else np.divmod(places, each - start)
        yield steps_at(data, runs * each + times + start)


def some_steps(data: Record, most: int) -> Steps:
    """About `most` steps. Up to half are early ones, since later ones may crowd or die out."""
    return steps_at(data, some_numbers(data, most))


def some_numbers(data: Record, most: int) -> Array:
    """The numbers of those steps."""
    if data.steps == len(data):
        return spread(data.steps, most)
    runs = spread(len(data), most // 2)
    firsts = data.first_steps[runs] if isinstance(data, Log) else runs * (data.steps // len(data))
    early = (firsts[:, None] + np.arange(max(1, most // 2 // len(runs)))).ravel()
    return np.union1d(early[early < data.steps], spread(data.steps, most - len(early)))


def spread(count: int, most: int) -> Array:
    """At most `most` of the numbers under `count`, with no period that runs could fall in with."""
    if count <= most:
        return np.arange(count)
    return np.unique((np.arange(most) * 0.6180339887498949 % 1 * count).astype(int))


def _chunks(count: int, most: int | None) -> Iterator[Array]:
    if most is None or count <= most:
        yield from (np.arange(first, min(first + CHUNK, count)) for first in range(0, count, CHUNK))
    else:
        places = spread(count, most)
        yield from (places[first : first + CHUNK] for first in range(0, len(places), CHUNK))


def regressor_scales(data: Record) -> Array:
    """What each entry of `φ` is multiplied by in `Steps.x`."""
    return np.append(np.ones(data.dimension), data.input_scales if isinstance(data, Log) else [])


def rows_of(data: Record, steps: Steps, errors: Array | None) -> Rows:
    """Some steps as an estimator takes them: in the units of the record."""
    follows = (np.diff(steps.runs, prepend=-1) == 0) & (np.diff(steps.times, prepend=0) == 1)
    labels = steps.labels if steps.labels.max(initial=-1) >= 0 else None
    rows = Rows(steps.x / regressor_scales(data), steps.y, labels, streaks(follows), errors)
    if isinstance(data, Log):
        return attrs.evolve(rows, lags=data.lags or 1, offset=data.offset)
    return rows
