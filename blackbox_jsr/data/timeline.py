"""How recorded rows make runs: their order, and where each run starts."""

from functools import cached_property
from typing import Self

import attrs
import numpy as np

from .._arrays import Array

SHUFFLED = 0.25  # of the steps: in a shuffle half go each way, and restarts are far fewer


@attrs.frozen(eq=False, slots=False)
class Timeline:
    """`order` lists the rows run by run. `starts` has each run's place in it, and then its size."""

    order: Array
    starts: Array

    @classmethod
    def of(cls, keys: Array, clock: Array) -> Self:
        """Rows with equal keys are a run."""
        rising = np.diff(keys)
        in_order = ((rising > 0) | ((rising == 0) & (np.diff(clock) > 0))).all()
        order = np.arange(len(keys)) if in_order else np.lexsort((clock, keys))
        return cls(order, np.flatnonzero(np.r_[True, np.diff(keys[order]) != 0, True]))

    @cached_property
    def sizes(self) -> Array:
        """The number of rows in each run."""
        return np.diff(self.starts)

    @cached_property
    def runs(self) -> Array:
        """The run at each place in the order."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def steps(self) -> Array:
        """The places in the order from which a step leads on."""
        return np.flatnonzero(np.diff(self.runs) == 0)

    @cached_property
    def ends(self) -> tuple[Array, Array]:
        """The row before each step, and the row after it."""
        return self.order[self.steps], self.order[self.steps + 1]

    @property
    def is_reordered(self) -> bool:
        """Whether some step leads to an earlier row."""
        before, after = self.ends
        return bool((after < before).any())

    def step(self, number: int) -> tuple[int, int]:
        """The rows before and after a step."""
        before, after = self.ends
        return int(before[number]), int(after[number])

    def gaps(self, values: Array) -> Array:
        """How much a column changes in each step."""
        before, after = self.ends
        return np.asarray(values[after] - values[before])

    def split(self, rows: Array) -> list[Array]:
        """The rows of each run."""
        return np.split(rows[self.order], self.starts[1:-1])

    def cut(self, lost: Array, no_state: Array, no_step: Array) -> Self:
        """Without the steps that are `lost`, that touch a row with no state, or leave one with no
        input or label. A row that is then in no step is left out."""
        before, after = self.ends
        kept = self.steps[~(lost | no_state[before] | no_state[after] | no_step[before])]
        places = np.union1d(kept, kept + 1)
        firsts = np.flatnonzero(~np.isin(places, kept + 1))
        return type(self)(self.order[places], np.append(firsts, len(places)))


def runs_of_clock(clock: Array, parts: Array) -> Array:
    """A number for each row's run. One starts with each part, and where the clock turns around.

    In each part, time runs the way that most rows go.
    """
    if not np.ptp(clock):
        return np.arange(len(clock))
    joints = np.diff(parts) != 0
    moves = np.where(joints, 0, np.sign(np.diff(clock)))
    part = np.cumsum(joints)
    ways = np.where(np.bincount(part, moves) < 0, -1, 1)
    restarts = moves * ways[part] < 0
    if restarts.mean() > SHUFFLED and len(np.unique(clock)) == len(clock):
        restarts[:] = False  # no time recurs, so the rows are only out of order
    return np.append(0, np.cumsum(restarts | joints))
