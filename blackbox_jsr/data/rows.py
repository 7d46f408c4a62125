"""The steps of a record: as a theorem takes them, and as a regression for an estimator."""

from collections.abc import Iterable, Iterator
from functools import cache
from typing import NamedTuple, Self

import attrs
import numpy as np

from ..common.arrays import Array, row_norms


class Stack(NamedTuple):
    """Entry `i` of a state is the output `sources[i]`, as it was `delays[i]` steps ago.

    The latest come first. An output is in it at every delay up to its last, so all but the latest
    entries of the next state repeat entries of this one. A recorded state has no delays.
    """

    delays: tuple[int, ...]
    sources: tuple[int, ...]

    @staticmethod
    @cache
    def whole(outputs: int, lags: int) -> "Stack":
        """All the outputs at each of the last `lags` steps."""
        delays, sources = np.divmod(np.arange(outputs * lags), outputs)
        return Stack(tuple(delays.tolist()), tuple(sources.tolist()))

    @property
    def lags(self) -> int:
        """How many steps it spans."""
        return self.delays[-1] + 1

    @property
    def outputs(self) -> int:
        """How many entries are new at each step."""
        return self.delays.count(0)

    @property
    def is_whole(self) -> bool:
        """Whether every output is in it for all of its steps."""
        return len(self.delays) == self.outputs * self.lags

    def at(self, delay: int) -> Array:
        """The entries with this delay."""
        return np.flatnonzero(np.equal(self.delays, delay))

    def shift(self, width: int) -> Array:
        """The rows of every mode that only move entries one step back, for `width` regressors."""
        entries = list(zip(self.delays, self.sources, strict=True))
        earlier = [entries.index((delay - 1, source)) for delay, source in entries if delay]
        return np.asarray(np.eye(width)[earlier])

    def with_shift(self, coefficients: Array) -> Array:
        """A whole mode, or several, from the rows that give the new outputs."""
        shift = self.shift(coefficients.shape[-1])
        rows = np.broadcast_to(shift, (*coefficients.shape[:-2], *shift.shape))
        return np.concatenate([coefficients, rows], axis=-2)


# Single steps of a record, whichever run they belong to.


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


# A record as a regression: what an estimator fits the modes to.


STRETCHES = 5  # of an excerpt: enough to span a log, and each still long beside a slow pole


@attrs.frozen(eq=False, repr=False)
class Rows:
    """One row for each step, with `y ≈ Θ·x` for the `Θ = [A B c]` of that step's mode.

    Attributes
    ----------
    x
        The regressors `φ`, shape `(N, k)`: the state, the inputs, and a 1 with an offset.
    y
        The next states, shape `(N, n)`.
    labels
        The mode of each step, counted from 0 in the sorted order of the log's labels; or None if
        the modes are hidden. Where a graph's nodes leave the mode of a step open, it is −1.
    history
        How many of the rows just above each row are the earlier steps of its run.
    errors
        How far each entry of `y` is expected to be off, shape `(N, n)`; or None if nobody knows.
    offset
        Whether the last column of `x` is the 1 of an offset.
    stack
        Which past outputs make up a state. A recorded state has none.
    """

    x: Array
    y: Array
    labels: Array | None
    history: Array
    errors: Array | None = None
    offset: bool = False
    stack: Stack = attrs.field()

    @stack.default
    def _recorded_state(self) -> Stack:
        return Stack.whole(self.y.shape[1], 1)

    def __len__(self) -> int:
        return len(self.x)

    def __repr__(self) -> str:
        kind = "hidden" if self.labels is None else "labelled"
        return f"<Rows: x {self.x.shape}, y {self.y.shape}, {kind} modes>"

    @property
    def lags(self) -> int:
        """How many steps a state spans. It is 1 for a recorded state."""
        return self.stack.lags

    @property
    def outputs(self) -> Array:
        """The columns of `y` that are new. With lags, the others only repeat `x`."""
        return self.y[:, : self.stack.outputs]

    def pick(self, index: Array) -> Self:
        """The rows with these rising numbers."""
        follows = np.append(False, np.diff(index) == 1) & (self.history[index] > 0)
        return attrs.evolve(
            self,
            x=self.x[index],
            y=self.y[index],
            labels=None if self.labels is None else self.labels[index],
            history=streaks(follows),
            errors=None if self.errors is None else self.errors[index],
        )

    def by_mode(self, modes: int) -> Iterator[Array | slice]:
        """An index of the rows of each label. Hidden modes count as one."""
        if self.labels is None:
            yield slice(None)
        else:
            yield from (np.flatnonzero(self.labels == mode) for mode in range(modes))

    def earlier(self, values: Array, steps: int) -> Array:
        """For each row, the row of `values` that many steps before it; 0 before its run began."""
        shifted = np.roll(values, steps, axis=0)
        shifted[self.history < steps] = 0
        return shifted

    def columns(self, lag: int) -> Array:
        """The columns of `x` with the output and the input of `lag` steps ago."""
        n, k = self.y.shape[1], self.x.shape[1] - self.offset
        return np.concatenate([self.stack.at(lag), np.arange(n, k).reshape(self.lags, -1)[lag]])

    def with_lags(self, lags: int) -> Self:
        """The same outputs under other lags. Steps with too short a past are left out."""
        if lags == self.lags:
            return attrs.evolve(self, errors=None)
        kept = np.flatnonzero(self.history >= lags - self.lags)
        count, oldest = self.outputs.shape[1], self.lags - 1
        blocks = [
            self.x[:, self.columns(min(lag, oldest))][kept - max(lag - oldest, 0)]
            for lag in range(lags)
        ]
        past = [block[:, :count] for block in blocks]
        inputs = [block[:, count:] for block in blocks]
        return attrs.evolve(
            self.pick(kept),
            x=np.hstack([*past, *inputs, np.ones((len(kept), int(self.offset)))]),
            y=np.hstack([self.outputs[kept], *past[:-1]]),
            errors=None,
            stack=Stack.whole(count, lags),
        )

    def with_shift(self, coefficients: Array) -> Array:
        """Whole modes, from their rows for `outputs`: the others move each output one lag back."""
        return self.stack.with_shift(coefficients)

    def predicted(self, lags: int, pilot: Array) -> Array:
        """`x`, with each state predicted from before its oldest output; 0 where there is no past.

        `pilot` has the rows for `outputs` of each mode of a model with so many `lags`. It is run
        forward on the recorded inputs and labels.
        """
        longer, z = self.with_lags(lags), self.x * (self.history >= lags)[:, None]
        n, now = longer.y.shape[1], np.flatnonzero(longer.history >= self.lags)
        states, shift = longer.x[now - self.lags, :n], longer.stack.shift(n)
        for ago in range(self.lags, 0, -1):
            x = np.hstack([states, longer.x[now - ago, n:]])
            outputs = x @ pilot[0].T
            for mode in range(1, len(pilot)):
                assert longer.labels is not None
                own = longer.labels[now - ago] == mode
                outputs[own] = x[own] @ pilot[mode].T
            states = np.hstack([outputs, states @ shift.T])
        z[self.history >= lags, : self.y.shape[1]] = states[:, : self.y.shape[1]]
        return np.asarray(z)


def stretches(count: int, most: int) -> Array:
    """All of `count` numbers; or `most` of them, in stretches that are spread evenly."""
    if count <= most:
        return np.arange(count)
    length = most // STRETCHES
    firsts = np.linspace(0, count - length, STRETCHES).astype(int)
    return np.asarray((firsts[:, None] + np.arange(length)).ravel())


def excerpt(rows: Rows, most: int) -> Rows:
    """The rows; or about `most` of them, in stretches."""
    return rows if len(rows) <= most else rows.pick(stretches(len(rows), most))


def streaks(follows: Array) -> Array:
    """For each entry, how many entries in a row are True up to it."""
    places = np.arange(len(follows))
    return np.asarray(places - np.maximum.accumulate(np.where(follows, 0, places)))
