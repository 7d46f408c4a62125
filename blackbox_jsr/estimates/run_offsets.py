"""A regression in which each of many short runs has an offset of its own.

Subtracting each run's mean would pull the poles down by about `2/T`, for runs of `T` steps. So the
offset is taken to be linear in the run's first state, plus a random part whose variance is `λ`
times that of the errors. For each `λ`, the likeliest modes are the least-squares fit to rows from
which a share `1 − (1 + λT)^(−1/2)` of their run's mean is taken. Each label has its own offsets.

References
----------
Nickell, Econometrica 49, 1981, for the bias. Blundell, Smith, Ann. Écon. Stat. 20/21, 1991.
"""

from typing import Self

import attrs
import numpy as np

from .._arrays import Array
from ..data.rows import Rows
from ..diagnostics.residuals import group_sums
from ..estimators.least_squares import LeastSquares
from ..estimators.predictor import labels_of
from .fit import Draws
from .model import Model, Signals, with_inputs
from .regression_fit import RegressionFit

RATIOS = np.append(0, np.geomspace(1e-2, 1e4, 48))  # of `λT`, each a third over the last


@attrs.frozen(eq=False, slots=False)
class RunOffsetsFit(RegressionFit):
    """Its rows have lost that share of their means."""

    volumes: Array  # what that took from each row's log likelihood
    others: Array  # the blocks `A` under each `λ`
    weights: Array  # in proportion to their likelihoods

    @classmethod
    def of(cls, model: Model, signals: Signals) -> Self:
        """With the likeliest `λ`."""
        rows, model = signals.rows, model.but(estimator=LeastSquares())
        n, outputs = rows.y.shape[1], rows.outputs.shape[1]
        rows = with_inputs(rows, rows.x[np.arange(len(rows)) - rows.history, :n])
        runs = np.cumsum(rows.history == 0)
        cells = np.unique(runs * model.modes + labels_of(rows), return_inverse=True)[1]
        lengths = np.bincount(cells)[cells]

        def means(values: Array) -> Array:
            return np.asarray(group_sums(values, cells, cells.max() + 1)[cells] / lengths[:, None])

        x_means, y_means = means(rows.x), means(rows.y)

        def under(ratio: float) -> tuple[RegressionFit, Array]:
            kept = (1 + ratio * lengths / lengths.mean())[:, None] ** -0.5
            x, y = rows.x - (1 - kept) * x_means, rows.y - (1 - kept) * y_means
            moved: Rows = attrs.evolve(rows, x=x, y=y)
            modes = LeastSquares().fit(moved, model.modes)
            volumes = outputs * np.log(kept[:, 0]) / lengths
            return RegressionFit(model, signals._replace(rows=moved), modes), volumes

        everything, likelihoods, others = np.arange(len(rows)), [], []
        for fit, volumes in map(under, RATIOS):
            likelihoods.append(float((fit.log_likelihoods(everything) + volumes).sum()))
            others.append(fit.matrices)
        best, volumes = under(RATIOS[np.argmax(likelihoods)])
        weights = np.exp(np.array(likelihoods) - max(likelihoods))
        return cls(model, best.signals, best.modes, volumes, np.array(others), weights)

    def log_likelihoods(self, own: Array) -> Array:
        """Of the rows as they were recorded."""
        return np.asarray(super().log_likelihoods(own) + self.volumes[own])

    def draws(self, count: int, rng: np.random.Generator) -> Draws:
        """Each has a `λ` of its own."""
        others = rng.choice(self.others, count, p=self.weights / self.weights.sum())
        return Draws(super().draws(count, rng).errors + others - self.matrices)
