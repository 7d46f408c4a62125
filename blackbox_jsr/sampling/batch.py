"""Calls a simulator function on one batch of initial states, and checks what it returns."""

import os
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from .. import _checks
from .._arrays import Array
from .._choices import Kind
from ..errors import InputError, SimulatorError


@attrs.frozen(eq=False)
class Batch:
    """One task. Each trajectory has its own generator, fixed by the seed and its row number."""

    function: Callable[..., Any]
    kind: Kind
    rows: Array
    initial: Array
    length: int
    seed: int

    def run(self, stop_file: str | None = None) -> Array:
        """The trajectories. Once `stop_file` exists, nobody waits for them."""
        if self.kind == "vectorized":
            return self._states(self.initial, self.rows[0]).swapaxes(0, 1)
        runs = []
        for start, row in zip(self.initial, self.rows, strict=True):
            if stop_file is not None and os.path.exists(stop_file):
                raise SimulatorError("The run was stopped.")
            runs.append(self._states(start, row))
        return np.array(runs)

    def _states(self, start: Array, row: int) -> Array:
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(int(row),)))
        if self.kind == "trajectory":
            return self._whole(start, rng)
        states = [start]
        for _ in range(self.length):
            state = self._call(start, states[-1], rng)
            if start.ndim == 1 and np.squeeze(state).shape == np.squeeze(start).shape:
                state = state.reshape(start.shape)  # a column, or a scalar when n = 1
            if state.shape != start.shape:
                raise _failure(f"returned shape {state.shape} in place of {start.shape}", start)
            states.append(state)
        return np.array(states)

    def _whole(self, start: Array, rng: np.random.Generator) -> Array:
        states = self._call(start, start, self.length, rng)
        if states.shape == (self.length + 1, len(start)):
            if not np.allclose(states[0], start, rtol=1e-6, atol=1e-6):
                raise _failure("returned a trajectory that begins somewhere else", start)
            states = states[1:]
        if states.shape != (self.length, len(start)):
            expected = (self.length + 1, len(start))
            raise _failure(f"returned shape {states.shape} in place of {expected}", start)
        return np.vstack([start, states])

    def _call(self, start: Array, state: Array, *arguments: Any) -> Array:
        try:
            returned = self.function(state.copy(), *arguments)
        except Exception as error:
            culprit = self._culprit(start, state, *arguments) if start.ndim == 2 else start
            raise _failure(f"raised {error!r}", culprit) from error
        try:
            result = _checks.real_array(returned, "the result").astype(float)
        except InputError:
            raise _failure(f"returned {returned!r:.80}, which is no real state", start) from None
        if not np.isfinite(result).all():
            if start.ndim == 2 and result.shape == start.shape:
                start = start[np.isfinite(result).all(axis=1).argmin()]
            raise _failure("returned NaN or inf", start)
        return result

    def _culprit(self, start: Array, states: Array, *arguments: Any) -> Array:
        """The initial state of a row that makes a vectorised call raise; or else all of them."""

        def raises(rows: Array) -> bool:
            try:
                self.function(states[rows], *arguments)
            except Exception:
                return True
            return False

        rows = np.arange(len(start))
        while len(rows) > 1:
            half = next((half for half in np.array_split(rows, 2) if raises(half)), None)
            if half is None:
                return start
            rows = half
        return np.asarray(start[rows[0]])


def _failure(what: str, start: Array) -> SimulatorError:
    where = f"the initial state {start.tolist()}"
    if start.ndim == 2:
        where = f"the batch of {len(start)} that starts at the initial state {start[0].tolist()}"
    return SimulatorError(
        f"The simulator {what}, on the run from {where}. The run is stopped, because dropping "
        "a sample would bias the bound."
    )
