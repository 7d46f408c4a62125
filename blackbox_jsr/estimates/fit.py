"""One fit of the modes, with what its residuals say of it."""

from functools import cached_property

import attrs
import numpy as np

from .. import _checks
from .._arrays import Array
from .._regression import orthonormaliser
from ..bounds.modes.excitation import following_input
from ..data.rows import Rows
from ..diagnostics.residuals import Residuals
from ..errors import InputError
from ..estimators.base import ModeEstimator, fit_modes
from ..estimators.mixture import Mixture

SOME_CHANCE = 0.01  # a hidden mode learns next to nothing from a row with less
SPARE_STEPS = 4  # with fewer residuals to go by, a fit can look far better than it is
SIGNIFICANCE = 0.01  # a sound model is doubted this often; that costs a note or a wider interval


@attrs.frozen(eq=False, slots=False)
class Fit:
    """The `modes` that `estimator` fitted to `rows`."""

    rows: Rows
    estimator: ModeEstimator
    modes: Array

    @classmethod
    def of(
        cls, rows: Rows, estimator: ModeEstimator, count: int, rng: np.random.Generator
    ) -> "Fit":
        """With lags, only the rows of a mode that give the outputs are taken from the estimator."""
        fitted = fit_modes(estimator, rows, count, rng)
        return cls(rows, estimator, rows.with_shift(fitted[:, : rows.outputs.shape[1]]))

    @property
    def matrices(self) -> Array:
        """The blocks `A`."""
        return self.modes[..., : self.modes.shape[1]]

    @cached_property
    def mixture(self) -> Mixture | None:
        """The odds and errors of hidden modes; None if the mode of each row is known."""
        if self.rows.labels is not None or len(self.modes) == 1:
            return None
        outputs = self.rows.outputs
        return Mixture.around(self.modes[:, : outputs.shape[1]], self.rows.x, outputs)

    @cached_property
    def shares(self) -> Array:
        """The chance that each mode made each row, shape `(q, N)`."""
        if self.mixture is None:
            return self.residuals.owners
        return self.mixture.posterior(self.rows.x, self.rows.outputs)[0]

    @cached_property
    def residuals(self) -> Residuals:
        """What the modes leave of the outputs."""
        if self.mixture is not None:
            return Residuals.of(self.rows, self.modes, self.shares)
        z = self.estimator.instruments(self.rows, len(self.modes))
        if z is not None and (z := _checks.real_array(z, "instruments")).shape != self.rows.x.shape:
            raise InputError(f"instruments has shape {z.shape}, and rows.x {self.rows.x.shape}.")
        return attrs.evolve(Residuals.of(self.rows, self.modes), instruments=z)

    @cached_property
    def is_exact(self) -> bool:
        """Whether the residuals are mere rounding."""
        return self.residuals.are_rounding

    @cached_property
    def p_value(self) -> float:
        """The chance of so much correlation in the residuals, if the estimator's model is right."""
        return self.residuals.whiteness()

    @property
    def passes(self) -> bool:
        """Whether the residuals pass that test."""
        return self.p_value >= SIGNIFICANCE

    @cached_property
    def steps_of_modes(self) -> Array:
        """How many rows each mode made."""
        return np.asarray(self.shares.sum(axis=1).round(), int)

    def predictions(self, steps: int, horizon: int) -> Array:
        """The first outputs, each from a recorded state at most `horizon` steps back."""
        n, states = self.modes.shape[1], list[Array]()
        for row, mode in enumerate(self.shares[:, :steps].argmax(axis=0)):
            x = self.rows.x[row].copy()
            if self.rows.history[row] % horizon:
                x[:n] = states[-1].clip(-1e100, 1e100)
            states.append(self.modes[mode] @ x)
        return np.array(states)[:, : self.rows.outputs.shape[1]]

    @cached_property
    def starved_modes(self) -> list[int]:
        """Those with too few rows left over, after their parameters, to show any scatter."""
        needed = self.modes.shape[2] + (1 if self.is_exact else SPARE_STEPS)
        return [mode for mode, steps in enumerate(self.steps_of_modes) if steps < needed]

    @cached_property
    def unexcited_modes(self) -> list[int]:
        """Those whose states do not move in every direction, apart from the inputs."""
        n, found = self.modes.shape[1], []
        for mode, share in enumerate(self.shares):
            x = self.rows.x[share > SOME_CHANCE]
            ranks = [orthonormaliser(part).shape[1] for part in (x, x[:, n:])]
            if (z := self.residuals.instruments) is not None:
                ranks[0] = min(ranks[0], orthonormaliser(z[share > SOME_CHANCE]).shape[1])
            follows = following_input(x, self.rows.y[share > SOME_CHANCE], 0.0, of_the_state=True)
            found += [mode] * (ranks[0] < ranks[1] + n or follows is not None)
        return found

    @property
    def is_determined(self) -> bool:
        """Whether the rows fix every block `A`, with some to spare."""
        return not (self.starved_modes or self.unexcited_modes)
