"""The abstract source of trajectories."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Array, Seed
from ..data.model import Model
from ..data.noise import check_states
from ..data.trajectories import Trajectories
from ..errors import InputError, SimulatorError
from ..sphere import uniform_directions


class Sampler(ABC):
    """A black box that can be run from chosen initial states.

    A subclass calls this constructor and fills `simulate`. The arguments after `dimension`
    mean what they do for `Trajectories`.
    """

    _kind: ClassVar[str] = "sampler"

    def __init__(
        self,
        dimension: int,
        modes: int,
        *,
        noise: ArrayLike = 0.0,
        min_mode_probability: float | None = None,
        min_density: float = 1.0,
    ) -> None:
        self.dimension = _checks.whole_number(dimension, "dimension")
        self.assumed = Model(modes, noise, min_mode_probability, min_density)
        check_states(self.assumed.noise, self.dimension)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.dimension} states, at most {self.modes} modes>"

    @property
    def modes(self) -> int:
        """The upper bound on the number of modes."""
        return self.assumed.modes

    @cached_property
    def feeds_noise_back(self) -> bool:
        """Optional hook: True if each step starts from the noisy state that the last one gave.

        The error then grows along a run, so only first steps judge a bound.
        """
        return False

    @abstractmethod
    def simulate(self, initial: Array, length: int, rng: np.random.Generator) -> Array:
        """Hook: the states, shape `(N, length + 1, n)`, of runs from the rows of `initial`.

        Index 0 of the middle axis is the initial state. All randomness comes from `rng`.
        """

    def draw(self, samples: int, length: int = 1, rng: Seed = None) -> Trajectories:
        """Run `samples` trajectories of `length` steps from uniform unit initial states."""
        count = _checks.whole_number(samples, "samples")
        source = self.resolve_rng(rng)
        runs = np.random.default_rng(source.integers(2**63))
        data = self.run(uniform_directions(count, self.dimension, source), length, runs)
        return data.replace(origin="sampled")

    def run(self, initial: ArrayLike, length: int = 1, rng: Seed = None) -> Trajectories:
        """Run one trajectory of `length` steps from each row of `initial`."""
        length = _checks.whole_number(length, "length")
        start = _checks.real_array(initial, "initial").astype(float)
        if start.ndim != 2 or start.shape[1] != self.dimension or not np.isfinite(start).all():
            raise InputError(
                f"initial must be finite, with shape (N, {self.dimension}); "
                f"its shape is {start.shape}."
            )
        states = np.asarray(self.simulate(start.copy(), length, self.resolve_rng(rng)))
        expected = (len(start), length + 1, self.dimension)
        if states.shape != expected:
            raise SimulatorError(
                f"{type(self).__name__}.simulate returned shape {states.shape}, not {expected}. "
                "It must return every trajectory, with its initial state."
            )
        if not same_states(states[:, 0], start).all():
            raise SimulatorError(
                f"{type(self).__name__}.simulate did not start from the given initial states."
            )
        if not (finite := np.isfinite(states).all(axis=(1, 2))).all():
            raise SimulatorError(
                f"The run from the initial state {start[finite.argmin()].tolist()} reached NaN or "
                "inf. If the states overflow, use shorter trajectories."
            )
        data = Trajectories(states, **attrs.asdict(self.assumed))
        return data.replace(fed_back=True) if self.feeds_noise_back and length > 1 else data

    def recall_choice(self, key: str, choice: Array) -> Array:
        """What a certifier chose under `key` before the run was resumed; or else `choice`."""
        return choice

    def resolve_rng(self, rng: Seed) -> np.random.Generator:
        """The generator that `rng` stands for in this sampler."""
        return _checks.generator(rng)


def same_states(first: Array, second: Array) -> Array:
    """For each row, whether they differ by no more than two machines' arithmetic does."""
    axes = tuple(range(1, first.ndim))
    same: Array = np.abs(first - second).max(axis=axes) <= 1e-6 * np.abs(second).max(axis=axes)
    return same
