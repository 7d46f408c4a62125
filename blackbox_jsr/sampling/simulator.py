"""A black box that is a Python function."""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import closing
from itertools import islice
from typing import Any, get_args

import numpy as np

from .. import _checks
from .._arrays import Array, Seed
from .._files import PathLike
from .._progress import progress_bar
from ..errors import InputError, JSRError, SimulatorError
from ..registry import register
from .base import Sampler
from .batch import Batch, Kind
from .checkpoint import Checkpoint

IN_FLIGHT = 256  # batches handed to an executor at one time
VECTOR_BATCH = 1024


@register("simulator")
class SimulatorSampler(Sampler):
    """A simulator that picks its own modes, with all its randomness taken from `rng`.

    Parameters
    ----------
    function
        By `kind`: `"step"`, `function(x, rng)` gives the next state; `"trajectory"`,
        `function(x, length, rng)` gives the `length` later states, with or without `x` in
        front; `"vectorized"`, `function(xs, rng)` gives the next state of each row of `xs`,
        with a mode drawn separately for each row.
    executor
        Any `concurrent.futures.Executor`. The samples do not depend on it.
    batch_size
        Trajectories in one task. Only a vectorised simulator's samples depend on it.
    checkpoint
        A file that keeps each finished batch. The same call resumes from it. When no `rng`
        is given, the file also supplies the seed.
    progress
        Whether long runs show a bar on a terminal or in a notebook.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        dimension: int,
        modes: int,
        *,
        kind: Kind = "step",
        executor: Executor | None = None,
        batch_size: int | None = None,
        checkpoint: PathLike | None = None,
        progress: bool = True,
        noise: float = 0.0,
        min_mode_probability: float | None = None,
        min_density: float = 1.0,
    ) -> None:
        super().__init__(
            dimension,
            modes,
            noise=noise,
            min_mode_probability=min_mode_probability,
            min_density=min_density,
        )
        if not callable(function):
            raise InputError(f"The simulator must be a function, not {function!r}.")
        if kind not in get_args(Kind):
            raise InputError(f"kind must be one of {', '.join(get_args(Kind))}, not {kind!r}.")
        if executor is not None and not isinstance(executor, Executor):
            raise InputError(
                f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}. "
                "For a Dask client, pass client.get_executor()."
            )
        self._function, self._form, self._executor = function, kind, executor
        self._batch_size = (
            batch_size if batch_size is None else _checks.whole_number(batch_size, "batch_size")
        )
        self._checkpoint, self._progress = checkpoint, progress

    def simulate(self, initial: Array, length: int, rng: np.random.Generator) -> Array:
        """Run the function in batches, skipping those that the checkpoint holds."""
        count, seed = len(initial), int(rng.integers(2**63))
        states = np.empty((count, length + 1, self.dimension))
        states[:, 0] = initial
        size = self._batch_size or min(256, math.ceil(count / 128))
        run = f"{seed}/{length}"
        if self._form == "vectorized":
            size = self._batch_size or VECTOR_BATCH
            run += f"/{count}/{size}"
        with closing(self._open()) as checkpoint:
            missing = np.flatnonzero(~checkpoint.restore(run, states))
            batches = (
                Batch(self._function, self._form, rows, initial[rows], length, seed)
                for rows in (missing[i : i + size] for i in range(0, len(missing), size))
            )
            done = count - len(missing)
            with progress_bar(count, " runs", enabled=self._progress, done=done) as bar:
                for rows, result in self._finish(batches):
                    checkpoint.store(run, rows, result)
                    states[rows] = result
                    bar.update(len(rows))
        return states

    def _finish(self, batches: Iterable[Batch]) -> Iterator[tuple[Array, Array]]:
        if self._executor is None:
            yield from ((batch.rows, batch.run()) for batch in batches)
            return
        pending: dict[Future[Array], Batch] = {}
        try:
            while True:
                for batch in islice(batches, IN_FLIGHT - len(pending)):
                    pending[self._executor.submit(batch.run)] = batch
                if not pending:
                    return
                finished, _ = wait(pending, return_when=FIRST_COMPLETED)
                for future in sorted(finished, key=lambda done: done.exception() is not None):
                    yield pending[future].rows, _result(future, pending.pop(future))
        finally:
            for future in pending:
                future.cancel()

    def _open(self) -> Checkpoint:
        named = getattr(self._function, "func", self._function)  # looks through functools.partial
        name = getattr(named, "__qualname__", type(named).__qualname__)
        return Checkpoint(self._checkpoint, f"{name} ({self._form}, {self.dimension} states)")

    def resolve_rng(self, rng: Seed) -> np.random.Generator:
        """With no `rng`, a checkpoint supplies the seed."""
        if rng is None and self._checkpoint is not None:
            with closing(self._open()) as checkpoint:
                rng = checkpoint.seed
        return super().resolve_rng(rng)


def _result(future: Future[Array], batch: Batch) -> Array:
    try:
        return future.result()
    except JSRError:
        raise
    except Exception as error:
        raise SimulatorError(
            f"The executor failed with {error!r} on the batch that starts at the initial state "
            f"{batch.initial[0].tolist()}. A worker died, or the function cannot be sent to it."
        ) from error
