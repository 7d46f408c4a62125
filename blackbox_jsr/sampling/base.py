"""The abstract source of trajectories, and the two that need no simulator."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ..common import checks
from ..common.arrays import Array, Seed
from ..common.probability import uniform_directions
from ..data.noise import check_states
from ..data.trajectories import Model, Trajectories
from ..errors import InputError, SimulatorError
from ..registry import register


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
        self.dimension = checks.whole_number(dimension, "dimension")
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
        count = checks.whole_number(samples, "samples")
        source = self.resolve_rng(rng)
        runs = np.random.default_rng(source.integers(2**63))
        data = self.run(uniform_directions(count, self.dimension, source), length, runs)
        return data.replace(origin="sampled")

    def run(self, initial: ArrayLike, length: int = 1, rng: Seed = None) -> Trajectories:
        """Run one trajectory of `length` steps from each row of `initial`."""
        length = checks.whole_number(length, "length")
        start = checks.real_array(initial, "initial").astype(float)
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
        return checks.generator(rng)


def same_states(first: Array, second: Array) -> Array:
    """For each row, whether they differ by no more than two machines' arithmetic does."""
    axes = tuple(range(1, first.ndim))
    same: Array = np.abs(first - second).max(axis=axes) <= 1e-6 * np.abs(second).max(axis=axes)
    return same


# A black box made of known matrices.


@register("matrix")
class MatrixSampler(Sampler):
    """Known modes, hidden from everything downstream.

    Parameters
    ----------
    matrices
        The modes, each `n × n`.
    probabilities
        How often each mode is drawn. The default is equally often.
    modes
        The bound on the number of modes to state. The default is the true number.
    noise
        Each recorded state after the first gets an error, uniform in the ball of this radius, or
        in the box with one half-width for each state.
    """

    def __init__(
        self,
        matrices: ArrayLike,
        *,
        probabilities: ArrayLike | None = None,
        modes: int | None = None,
        noise: ArrayLike = 0.0,
        min_mode_probability: float | None = None,
        min_density: float = 1.0,
    ) -> None:
        self._matrices = checks.mode_matrices(matrices)
        count, dimension, _ = self._matrices.shape
        stated = count if modes is None else checks.whole_number(modes, "modes", least=count)
        self._probabilities = np.full(count, 1 / count)
        if probabilities is not None:
            self._probabilities = _distribution(probabilities, count)
            if min_mode_probability is None:
                min_mode_probability = min(float(self._probabilities.min()), 1 / stated)
        super().__init__(
            dimension,
            stated,
            noise=noise,
            min_mode_probability=min_mode_probability,
            min_density=min_density,
        )
        if self.assumed.mode_probability > self._probabilities.min() * (1 + 1e-9):
            raise InputError("min_mode_probability is above the least of the probabilities.")

    def simulate(self, initial: Array, length: int, rng: np.random.Generator) -> Array:
        """Apply a random mode at each step."""
        count = len(initial)
        states = np.empty((count, length + 1, self.dimension))
        states[:, 0] = initial
        for step in range(length):
            chosen = rng.choice(len(self._matrices), size=count, p=self._probabilities)
            for mode, matrix in enumerate(self._matrices):
                rows = chosen == mode
                with np.errstate(over="ignore", invalid="ignore"):
                    states[rows, step + 1] = states[rows, step] @ matrix.T
        if isinstance(self.assumed.noise, tuple):
            states[:, 1:] += rng.uniform(-1, 1, states[:, 1:].shape) * self.assumed.noise
        elif self.assumed.noise:
            errors = uniform_directions(count * length, self.dimension, rng)
            errors *= self.assumed.noise * rng.random((count * length, 1)) ** (1 / self.dimension)
            states[:, 1:] += errors.reshape(count, length, self.dimension)
        return states


def _distribution(probabilities: ArrayLike, count: int) -> Array:
    values = checks.real_array(probabilities, "probabilities").astype(float)
    if values.shape != (count,) or not (values > 0).all() or abs(values.sum() - 1) > 1e-9:
        raise InputError(f"probabilities must be {count} positive numbers that add up to 1.")
    return values


# Recorded data behind the sampler interface.


CANNOT_CHOOSE = (
    "Recorded data cannot be run from chosen initial states. Use a SimulatorSampler, or a "
    "certifier that takes the data as it is: auto, surrogate, scenario or sequential."
)


@register("recorded")
class RecordedSampler(Sampler):
    """Draws random subsets of recorded trajectories. Separate draws may overlap."""

    def __init__(self, data: Trajectories) -> None:
        if not isinstance(data, Trajectories):
            raise InputError(f"RecordedSampler takes Trajectories, not {type(data).__name__}.")
        super().__init__(data.dimension, **attrs.asdict(data.assumed))
        self.data = data

    def simulate(self, initial: Array, length: int, rng: np.random.Generator) -> Array:
        """Always refused: a record cannot be started anywhere else."""
        raise InputError(CANNOT_CHOOSE)

    def draw(self, samples: int, length: int | None = None, rng: Seed = None) -> Trajectories:
        """`samples` of the trajectories, drawn without replacement."""
        count = check_request(self.data, samples, length)
        rows = self.resolve_rng(rng).choice(len(self.data), size=count, replace=False)
        return self.data.subset(rows)


def check_request(data: Trajectories, samples: int | None, length: int | None) -> int:
    """The number of trajectories asked for, if the record can supply them."""
    count = len(data) if samples is None else checks.whole_number(samples, "samples")
    if count > len(data):
        raise InputError(f"samples is {count}, but only {len(data)} trajectories are recorded.")
    if length not in (None, data.length):
        raise InputError(f"length is {length}, but the record has length {data.length}.")
    return count
