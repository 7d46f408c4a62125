"""A black box made of known matrices."""

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Array
from ..errors import InputError
from ..registry import register
from ..sphere import uniform_directions
from .base import Sampler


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
        self._matrices = _checks.mode_matrices(matrices)
        count, dimension, _ = self._matrices.shape
        stated = count if modes is None else _checks.whole_number(modes, "modes", least=count)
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
    values = _checks.real_array(probabilities, "probabilities").astype(float)
    if values.shape != (count,) or not (values > 0).all() or abs(values.sum() - 1) > 1e-9:
        raise InputError(f"probabilities must be {count} positive numbers that add up to 1.")
    return values
