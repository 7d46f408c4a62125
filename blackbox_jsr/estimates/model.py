"""What a fit assumes, and the rows of a log as it needs them."""

from typing import Literal, NamedTuple, Self

import attrs
import numpy as np

from .._arrays import Array
from ..data.rows import Rows, stretches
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
