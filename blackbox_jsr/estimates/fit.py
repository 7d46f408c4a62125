"""A model fitted to a log, with what its residuals say of it."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple, Self

import attrs
import numpy as np

from .._arrays import Array, row_dots
from .._regression import error_root, orthonormaliser
from ..data.rows import Rows
from ..diagnostics.residuals import Residuals, block_groups
from .model import Model, Signals

SPARE_STEPS = 4  # with fewer residuals to go by, a fit can look far better than it is
SIGNIFICANCE = 0.01  # a sound model is doubted this often; that costs a note or a wider interval


class Draws(NamedTuple):
    """How a fit might be off, over other logs of the same system."""

    errors: Array  # of the blocks `A`, shape `(count, q, n, n)`
    of_logits: Array | None = None  # of the transition matrix, if that was fitted too


@attrs.frozen(eq=False, slots=False)
class Fit(ABC):
    """The `modes` `[A B c]` of a `model`, for which `state⁺ ≈ mode·(state, inputs, 1)`."""

    model: Model
    signals: Signals
    modes: Array

    @property
    @abstractmethod
    def residuals(self) -> Residuals:
        """What the fit leaves of the outputs."""

    @property
    @abstractmethod
    def parameters(self) -> int:
        """How many are free, apart from one covariance and the initial states."""

    @property
    @abstractmethod
    def unexcited_modes(self) -> list[int]:
        """Those whose states do not move in every direction, apart from the inputs."""

    @abstractmethod
    def draws(self, count: int, rng: np.random.Generator) -> Draws:
        """They centre on the step that would set the scores to zero, and so show a bias too."""

    def on(self, signals: Signals) -> Self:
        """The same parameters, on other rows for the same model."""
        return attrs.evolve(self, signals=signals)

    @property
    def rows(self) -> Rows:
        """Those that it was fitted to."""
        return self.signals.rows

    @property
    def matrices(self) -> Array:
        """The blocks `A`."""
        return self.modes[..., : self.modes.shape[1]]

    @property
    def inputs(self) -> Array:
        """For each row, what `[B c]` multiplies."""
        return self.rows.x[:, self.rows.y.shape[1] :]

    @property
    def predicted_states(self) -> Array:
        """After each row, from what was recorded up to its step."""
        return np.asarray(
            np.einsum("jt,jti->ti", self.shares_ahead(1), self.rows.x @ self.modes.mT)
        )

    def outputs_of(self, states: Array) -> Array:
        """Those that the states show."""
        return states[:, : self.rows.outputs.shape[1]]

    @property
    def shares(self) -> Array:
        """The probability that each mode made each row, shape `(q, N)`."""
        return self.residuals.owners

    def shares_ahead(self, steps: int) -> Array:
        """The same, as it was known so many steps before. Labels are known."""
        return self.shares

    @cached_property
    def steps_of_modes(self) -> Array:
        """How many rows each mode made."""
        return np.asarray(self.shares.sum(axis=1).round(), int)

    @cached_property
    def starved_modes(self) -> list[int]:
        """Those with too few rows left over, after their parameters, to show any scatter."""
        needed = self.modes.shape[2] + (1 if self.is_exact else SPARE_STEPS)
        return [mode for mode, steps in enumerate(self.steps_of_modes) if steps < needed]

    @property
    def is_determined(self) -> bool:
        """Whether the rows fix every block `A`, with some to spare."""
        return not (self.starved_modes or self.unexcited_modes)

    @cached_property
    def is_exact(self) -> bool:
        """Whether the residuals are mere rounding."""
        return self.residuals.are_rounding

    @cached_property
    def p_value(self) -> float:
        """The chance of so much correlation in the residuals, if the model is right."""
        return self.residuals.whiteness()

    @property
    def passes(self) -> bool:
        """Whether the residuals pass that test."""
        return self.p_value >= SIGNIFICANCE

    @property
    def excess_kurtosis(self) -> float:
        """Of the errors, the largest over the outputs. It is 0 if they are Gaussian."""
        return self.residuals.excess_kurtosis()

    @property
    def kurtosis_error(self) -> float:
        """Its standard error, if they are."""
        return math.sqrt(24 / len(self.rows))

    @property
    def innovations(self) -> Array:
        """What could not be predicted of each output."""
        return self.residuals.values

    def log_likelihoods(self, own: Array) -> Array:
        """Of each of these rows, for Gaussian innovations with the covariance that they show."""
        errors = self.innovations[own]
        root = error_root(errors.T @ errors / len(errors), self.rows.outputs)
        white = errors @ np.linalg.inv(root).T
        volume = np.log(math.sqrt(2 * math.pi) * root.diagonal()).sum()
        return np.asarray(-row_dots(white, white) / 2 - volume)

    @property
    def initial_states(self) -> int:
        """How many numbers were fitted to the starts of the runs."""
        return 0

    @cached_property
    def groups(self) -> tuple[Array, int]:
        """For each row a group whose errors are nearly independent of the others'; their count."""
        return block_groups(self.rows, max(1, int(self.steps_of_modes.min())))


def multipliers(count: int, groups: int, rng: np.random.Generator) -> Array:
    """Those of a wild bootstrap: each group's summed score is multiplied by one.

    That assumes neither a law of the errors, nor that they keep their size, nor that neighbouring
    ones are independent. The law is Student's, since few groups give only a rough variance.
    """
    freedom = max(groups - 1, 1)
    normal = rng.standard_normal((count, groups))
    return normal / np.sqrt(rng.chisquare(freedom, (count, 1)) / freedom)


def rank(columns: Array) -> int:
    """How many of them are independent, whatever their units."""
    return int(orthonormaliser(columns).shape[1])
