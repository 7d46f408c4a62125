"""A state-space model that was fitted to outputs.

References
----------
Neyman, Scott, Econometrica 16, 1948, for the bias from a parameter for each run.
"""

import math
from functools import cached_property
from typing import Self

import attrs
import numpy as np

from ..common.arrays import Array, least_squares, row_norms, triangular_root
from ..diagnostics.residuals import Residuals, group_sums
from ..estimators.state_space import Prediction, Predictor, labels_of
from .fit import Draws, Fit, Model, Signals, multipliers, rank

FLAT = 1e-14  # of the largest curvature: a direction with less is one that no output can show
UNSEEN = 1e-7  # of a state: what an exact fit may leave of a link that is not there


@attrs.frozen(eq=False, slots=False)
class StateSpaceFit(Fit):
    """Its states are those of the `predictor`."""

    predictor: Predictor

    @classmethod
    def of(cls, model: Model, signals: Signals, predictor: Predictor) -> Self:
        """With the predictor's `[A B]` for its modes."""
        return cls(model, signals, np.concatenate([predictor.A, predictor.B], axis=2), predictor)

    @cached_property
    def prediction(self) -> Prediction:
        """The initial states are weighted by the errors that a first pass shows."""
        first = Prediction.of(self.predictor, self.rows)
        return Prediction.of(self.predictor, self.rows, first.whitener)

    @cached_property
    def residuals(self) -> Residuals:
        """The initial states take up a share of them, and correlate the rest by about twice it."""
        errors, modes = self.prediction.errors, np.arange(len(self.modes))[:, None]
        share = self.initial_states / errors.size
        return Residuals(
            self.rows, errors, labels_of(self.rows) == modes, bounded=2 * share * errors
        )

    @property
    def initial_states(self) -> int:
        """`n` for each run."""
        return self.model.order * int(np.count_nonzero(~self.prediction.follows))

    @property
    def widening(self) -> float:
        """By what factor the scatter must grow to cover the bias from the initial states.

        Each adds up to about 1 to a score whose variance is the number of outputs. So more runs
        shrink the scatter and not the bias. An interval reaches two standard errors.
        """
        bias = self.initial_states / math.sqrt(self.prediction.errors.size)  # in standard errors
        return math.hypot(1, bias / 2)

    @property
    def predicted_states(self) -> Array:
        """Those of the predictor."""
        return self.prediction.states

    def outputs_of(self, states: Array) -> Array:
        """`C·x + d`."""
        return np.asarray(states @ self.predictor.C.T + self.predictor.d)

    @property
    def parameters(self) -> int:
        """A change of basis takes `n²` of them."""
        (modes, n, columns), outputs = self.modes.shape, len(self.predictor.C)
        return int(modes * n * (columns + outputs) + outputs * n - n**2)

    @cached_property
    def unexcited_modes(self) -> list[int]:
        """As under feedback with no reference, where an input repeats the state and the error.

        A state that no output shows has any pole, and an exact fit has no scatter to reveal that.
        """
        n, signals = self.model.order, self.prediction.regressors
        unexcited = [
            mode
            for mode, own in enumerate(self.shares)
            if rank(signals[own]) < rank(signals[own, n:]) + n
        ]
        if not unexcited and self.is_exact and self._has_an_unseen_state():
            return list(range(len(self.modes)))
        return unexcited

    def _has_an_unseen_state(self) -> bool:
        """By the staircase test of observability, with states and outputs of size 1."""
        root = triangular_root(self.predicted_states)
        A, _, C, _, d = self.predictor.in_basis(np.linalg.inv(root).T)
        seen = _row_space(C / row_norms((self.rows.y - d).T).clip(1e-150)[:, None])
        for _ in range(self.model.order - 1):
            seen = _row_space(np.vstack([seen, *seen @ A]))
        return len(seen) < self.model.order

    def draws(self, count: int, rng: np.random.Generator) -> Draws:
        """The scores are the derivatives of the predictions times their errors."""
        run, n, (groups, size) = self.prediction, self.model.order, self.groups
        errors, parts = run.errors @ run.whitener.T, []
        for piece, derivatives in run.derivatives():
            flat = derivatives.reshape(errors[piece].size, -1)
            of_rows = np.einsum("ti,tik->tk", errors[piece], derivatives)
            parts.append((flat.T @ flat, group_sums(of_rows, groups[piece], size)))
        curvature, scores = (np.sum(terms, axis=0) for terms in zip(*parts, strict=True))

        sizes = np.sqrt(curvature.diagonal() + FLAT * curvature.diagonal().max() + 1e-300)
        values, axes = np.linalg.eigh(curvature / sizes / sizes[:, None])
        # The flattest n² directions only change the basis.
        values, axes = values[n * n :].clip(FLAT * values[-1]), axes[:, n * n :] / sizes[:, None]
        influences = run.changes(scores @ axes / values @ axes.T)[0][..., :n]
        influences = _without_change_of_basis(influences, self.matrices)
        # The residuals are smaller than the errors, by what the parameters took up.
        taken = self.parameters + self.initial_states
        restoring = math.sqrt(errors.size / max(errors.size - taken, 1))
        weights = 1 + restoring * self.widening * multipliers(count, size, rng)
        return Draws(np.tensordot(weights, influences, 1))


def _row_space(matrix: Array) -> Array:
    """Orthonormal rows that span it, but for rounding."""
    _, values, directions = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(directions[values > UNSEEN])


def _without_change_of_basis(changes: Array, matrices: Array) -> Array:
    """Less the nearest `T·A − A·T`. That moves no rate to first order, but does if it is large."""
    identity = np.eye(matrices.shape[1])
    commutators = np.vstack([np.kron(identity, A.T) - np.kron(A, identity) for A in matrices])
    flat = changes.reshape(len(changes), -1)
    return np.asarray(flat - least_squares(commutators, flat.T) @ commutators.T).reshape(
        changes.shape
    )
