"""Modes that act on a recorded state or on past outputs, where the mode of each row is known.

References
----------
Bell, McCaffrey, Survey Methodology 28, 2002, for the leverage of a group.
"""

from functools import cached_property
from typing import Self

import attrs
import numpy as np

from ..common import checks
from ..common.arrays import Array, orthonormaliser
from ..data.rows import Rows
from ..diagnostics.excitation import following_input
from ..diagnostics.residuals import Residuals, group_sums, left_over
from ..errors import InputError
from ..estimators.base import ModeEstimator
from ..estimators.regression import LeastSquares
from ..estimators.state_space import labels_of
from .fit import Draws, Fit, Model, Signals, multipliers, rank, with_inputs

SOME_CHANCE = 0.01  # a hidden mode learns next to nothing from a row with less
SOLE_WITNESS = 1e-6  # keeps the correction finite where one group alone excites a direction
NOISE_MEMORY = 4  # earlier residuals for each lag, which predict most of what sensor noise adds


@attrs.frozen(eq=False, slots=False)
class RegressionFit(Fit):
    """With lags, all but the first rows of each mode only move the outputs one lag back."""

    @cached_property
    def residuals(self) -> Residuals:
        """With the estimator's instruments, if it has any."""
        assert isinstance(self.model.estimator, ModeEstimator)
        rows = self.rows
        z = self.model.estimator.instruments(rows, len(self.modes))
        if z is not None and (z := checks.real_array(z, "instruments")).shape != rows.x.shape:
            raise InputError(f"instruments has shape {z.shape}, and rows.x {rows.x.shape}.")
        return attrs.evolve(Residuals.of(rows, self.modes), instruments=z)

    @cached_property
    def innovations(self) -> Array:
        """Instruments allow for sensor noise, which earlier residuals predict in part."""
        values = self.residuals.values.copy()
        if self.residuals.instruments is not None:
            memory = range(1, NOISE_MEMORY * self.rows.lags + 1)
            earlier = np.hstack([self.rows.earlier(values, ago) for ago in memory])
            for own in self.shares:
                if own.sum() > 10 * earlier.shape[1]:  # with fewer rows, it would fit the noise
                    values[own] = left_over(earlier[own], values[own])
        return values

    @cached_property
    def parameters(self) -> int:
        """Of the independent regressors. Sensor noise adds a moving average."""
        outputs, has_noise = self.rows.stack.outputs, self.residuals.instruments is not None
        noise = has_noise * self.rows.lags * outputs
        return len(self.modes) * outputs * (rank(self.rows.x) + noise)

    @cached_property
    def unexcited_modes(self) -> list[int]:
        """Also those whose instruments do not, or in which an input follows from the state."""
        n, found = self.modes.shape[1], []
        for mode, own in enumerate(self.shares > SOME_CHANCE):
            x, z = self.rows.x[own], self.residuals.instruments
            moving = rank(x) if z is None else min(rank(x), rank(z[own]))
            follows = following_input(x, self.rows.y[own], 0.0, of_the_state=True)
            found += [mode] * (moving < rank(x[:, n:]) + n or follows is not None)
        return found

    def draws(self, count: int, rng: np.random.Generator) -> Draws:
        """The scores are the instruments times the residuals."""
        each = [self._influences(own) for own in self.shares > 0.5]
        influences, step = (np.stack(parts, axis=-3) for parts in zip(*each, strict=True))
        weights = multipliers(count, self.groups[1], rng)
        return Draws(self._of_states(step) + np.tensordot(weights, self._of_states(influences), 1))

    def _of_states(self, coefficients: Array) -> Array:
        """Changes of the blocks `A`, from those of the outputs' coefficients."""
        n, outputs = self.modes.shape[1], coefficients.shape[-2]
        padding = [(0, 0)] * (coefficients.ndim - 2) + [(0, n - outputs), (0, 0)]
        return np.pad(coefficients[..., :n], padding)

    def _influences(self, own: Array) -> tuple[Array, Array]:
        """What each group adds to one mode's coefficients, shape `(groups, p, k)`; and the step.

        With orthonormal instruments `Z` that is `(ZᵀX)⁻¹·(I − Z_gᵀZ_g)^(−1/2)·Z_gᵀr_g`. The middle
        factor restores the residuals of a group that the fit leans on, and so bends towards.
        """
        groups, size = self.groups
        order = np.flatnonzero(own)[np.argsort(groups[own], kind="stable")]
        x, instruments = self.rows.x[order], self.residuals.instruments
        z = x if instruments is None else instruments[order]
        basis, z = orthonormaliser(x), z @ orthonormaliser(z)
        ends = np.searchsorted(groups[order], np.arange(1, size))
        values = self.residuals.values[order]
        parts = list(zip(np.split(z, ends), np.split(values, ends), strict=True))
        scores = np.array([z_g.T @ r_g for z_g, r_g in parts])
        leverages, axes = np.linalg.eigh([z_g.T @ z_g for z_g, _ in parts])
        restoring = axes / np.sqrt((1 - leverages).clip(SOLE_WITNESS))[:, None] @ axes.mT
        solving = basis @ np.linalg.pinv(z.T @ x @ basis)
        return (solving @ restoring @ scores).mT, (solving @ scores.sum(axis=0)).T


# A regression in which each of many short runs has an offset of its own.
#
# Subtracting each run's mean would pull the poles down by about `2/T`, for runs of `T` steps. So
# the offset is taken to be linear in the run's first state, plus a random part whose variance is
# `λ` times that of the errors. For each `λ`, the likeliest modes are the least-squares fit to rows
# from which a share `1 − (1 + λT)^(−1/2)` of their run's mean is taken. Each label has its own
# offsets.
#
# References: Nickell, Econometrica 49, 1981, for the bias. Blundell, Smith, Ann. Écon. Stat. 20/21,
# 1991.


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
