"""A model, its fit to a log, and whether that beats another."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Literal, NamedTuple, Self

import attrs
import numpy as np

from ..common.arrays import Array, error_root, orthonormaliser, row_dots
from ..data.rows import Rows, stretches
from ..diagnostics.residuals import Residuals, block_groups, group_sums
from ..estimators.base import ModeEstimator
from ..estimators.state_space import StateSpaceEstimator

FEW_RUNS = 20  # up to so many, each run's offset is the weight of an input of its own


@attrs.frozen(kw_only=True)
class Model:
    """A state-space model if it has an `order`. Otherwise a regression on `lags` outputs."""

    modes: int
    estimator: ModeEstimator | StateSpaceEstimator = attrs.field(eq=type)
    lags: int = 1  # also for a recorded state
    order: int = 0
    free: Literal["lags", "order"] | None = None  # what BIC is still to choose
    keeps_modes: bool = False  # even hidden ones that BIC would drop
    offset: bool = False
    trend: int = 0  # the degree of a polynomial in time
    run_offsets: bool = False
    part: tuple[float, float] = (0.0, 1.0)  # of the log, to which it is fitted

    @property
    def is_for_the_whole_log(self) -> bool:
        """And not for a part of it."""
        return self.part == (0, 1)

    def but(self, **changes: object) -> Self:
        """A copy with other fields."""
        return attrs.evolve(self, **changes)  # type: ignore[arg-type]


class Signals(NamedTuple):
    """Some rows of a log, each with its place in it."""

    rows: Rows
    numbers: Array  # among all the steps
    runs: Array
    times: Array  # since the run began
    total: int  # the steps of the log
    run_count: int

    @classmethod
    def of(cls, rows: Rows) -> Self:
        """For all the rows of a log."""
        runs = np.cumsum(rows.history == 0) - 1
        return cls(rows, np.arange(len(rows)), runs, rows.history, len(rows), int(runs[-1]) + 1)

    def pick(self, index: Array) -> Self:
        """The rows with these rising numbers."""
        return self if len(index) == len(self.rows) else self._with(self.rows.pick(index), index)

    def excerpt(self, most: int) -> Self:
        """All the rows; or about `most` of them, in stretches."""
        return self.pick(stretches(len(self.rows), most))

    def with_lags(self, lags: int) -> Self:
        """Without the rows whose past is too short."""
        kept = np.flatnonzero(self.rows.history >= lags - self.rows.lags)
        return self._with(self.rows.with_lags(lags), kept)

    def has_many_offsets(self, model: Model) -> bool:
        """Whether the runs have their own, and are too many to get an input each."""
        return model.run_offsets and self.run_count > FEW_RUNS

    def for_model(self, model: Model) -> Self:
        """With its lags, its part of the log, and its offset and trend as further inputs."""
        lagged = self.with_lags(1 if model.order else model.lags)
        start, stop = (share * self.total for share in model.part)
        signals = lagged.pick(np.flatnonzero((start <= lagged.numbers) & (lagged.numbers < stop)))
        further = [signals.times ** float(power) for power in range(1, model.trend + 1)]
        if model.run_offsets and not self.has_many_offsets(model):
            further += [signals.runs == run for run in range(1, self.run_count)]
        rows = with_inputs(signals.rows, np.column_stack(further)) if further else signals.rows
        if model.offset and not rows.offset:
            rows = attrs.evolve(rows, x=np.column_stack([rows.x, np.ones(len(rows))]), offset=True)
        return signals._replace(rows=rows)

    def _with(self, rows: Rows, index: Array) -> Self:
        places = {name: getattr(self, name)[index] for name in ("numbers", "runs", "times")}
        return self._replace(rows=rows, **places)


def with_inputs(rows: Rows, inputs: Array) -> Rows:
    """With further inputs after the others. Their earlier lags are columns of zeros."""
    n, k = rows.y.shape[1], rows.x.shape[1] - rows.offset
    lags = np.split(rows.x[:, n:k], rows.lags, axis=1)
    added = [inputs, *[np.zeros(inputs.shape)] * (rows.lags - 1)]
    blocks = [block for pair in zip(lags, added, strict=True) for block in pair]
    return attrs.evolve(rows, x=np.hstack([rows.x[:, :n], *blocks, rows.x[:, k:]]))


# A model fitted to a log, with what its residuals say of it.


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


# Which of two fits is better, by Schwarz's criterion (BIC).
#
# References: Kass, Raftery, J. Am. Stat. Assoc. 90, 1995, for the scale. Hannan, Quinn, J. R. Stat.
# Soc. B 41, 1979, for the least charge that still finds the true order.


STRONG, VERY_STRONG = 6.0, 10.0  # differences in BIC
INITIAL_STATE = 2.0  # few rows inform one, so it is charged as in AIC: twice what chance gains
LEAST_CHARGE = 0.5  # of BIC's: about that of Hannan and Quinn, for thousands of steps


class Comparison(NamedTuple):
    """What a fit gains over another in twice the log likelihood, and what BIC charges it."""

    gain: float
    charge: float

    @property
    def evidence(self) -> float:
        """By how much BIC prefers it."""
        return self.gain - self.charge

    @property
    def is_better(self) -> bool:
        """Whether it does."""
        return self.evidence > 0

    @property
    def is_far_better(self) -> bool:
        """Whether very strongly."""
        return self.evidence > VERY_STRONG

    @property
    def is_about_as_good(self) -> bool:
        """Or better. BIC misses a weak state that has many parameters, so a lower charge counts."""
        return self.evidence > -STRONG or self.gain > LEAST_CHARGE * self.charge > 0


def compare(fit: Fit, other: Fit) -> Comparison:
    """On the steps that they share. A fit to a part of the log is charged for all its parameters.

    Heavy tails and slow errors inflate a gain `G`. For Gaussian errors and idle parameters, the
    squares of its parts add up to `4·G`. Where they add up to more, it is scaled down to match.
    """
    numbers = fit.signals.numbers, other.signals.numbers
    _, own, others = np.intersect1d(*numbers, assume_unique=True, return_indices=True)
    if len(own) < 2:
        return Comparison(-math.inf, 0.0)
    gains = 2 * (fit.log_likelihoods(own) - other.log_likelihoods(others))
    groups, count = block_groups(fit.rows, len(own))
    parts = group_sums((gains - gains.mean())[:, None], groups[own], count)
    gain = float(gains.sum())
    inflation = max(1.0, float((parts**2).sum()) / (4 * abs(gain) or 1.0))
    gain, further = gain / inflation, fit.parameters
    if fit.model.part == other.model.part:
        further -= other.parameters
        gain -= INITIAL_STATE * (fit.initial_states - other.initial_states)
    return Comparison(gain, further * math.log(len(own)))
