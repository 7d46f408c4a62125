"""Fits for labelled modes: least squares, and instrumental variables."""

import numpy as np

from ..common.arrays import Array, least_squares, orthonormaliser, refined_least_squares, row_norms
from ..data.rows import Rows
from ..registry import built_in, register
from .base import ModeEstimator


@register("least-squares")
@built_in
class LeastSquares(ModeEstimator):
    """One matrix for each label, or one for all the steps if there are no labels.

    Steps are weighted by their errors where those are known. It is the best fit under white
    disturbances. Sensor noise pulls its poles towards zero, that is towards "stable".
    """

    def fit(self, rows: Rows, modes: int, rng: np.random.Generator | None = None) -> Array:
        """It draws nothing from `rng`."""
        x, y = rows.x, rows.outputs
        if rows.errors is not None:
            no_overflow = 1e100 / row_norms(x).clip(1e-200)
            weights = np.minimum(1 / rows.errors.min(axis=1), no_overflow)[:, None]
            x, y = x * weights, y * weights
        fits = [refined_least_squares(x[own], y[own]) for own in rows.by_mode(modes)]
        return rows.with_shift(np.array(fits))


# Instrumental variables: a fit that sensor noise does not bias.


PILOT_LAGS = 3  # times the model's: a longer past averages more of the noise out of a prediction
FEEDBACK = 3.0  # standard errors: to clear an input that needs none would only add scatter
STEPS_FOR_EACH = 20  # parameter of the pilot; with fewer, it would fit the noise that it must avoid


@register("instruments")
@built_in
class InstrumentalVariables(ModeEstimator):
    """One matrix for each label, or for a single mode, without the bias of sensor noise.

    The instrument of a step is its regressor `φ`, with the state replaced by a prediction from
    before the step: that is close to the true state, and free of the noise on the recorded one.
    An input that feeds a recorded state back is cleared of it likewise; with lags the inputs must
    not depend on the noise. A mode whose steps have too little past falls back on least squares.

    References
    ----------
    The page "A log from a real rig" of the manual, under "How it works".
    """

    def fit(self, rows: Rows, modes: int, rng: np.random.Generator | None = None) -> Array:
        """`Θ̂ = (Σ y·zᵀ)·(Σ φ·zᵀ)⁻¹` for each label. It draws nothing from `rng`."""
        z = self.instruments(rows, modes)
        fits = [_solve(rows.x[own], rows.outputs[own], z[own]) for own in rows.by_mode(modes)]
        return rows.with_shift(np.array(fits))

    def instruments(self, rows: Rows, modes: int) -> Array:
        """The rows `z`. They are 0 for the first steps of a run, which have no prediction."""
        lags, n = _pilot_lags(rows, modes), rows.y.shape[1]
        pilot = LeastSquares().fit(rows.with_lags(lags), modes)[:, : rows.stack.outputs]
        z, known = rows.predicted(lags, pilot), rows.history >= lags
        for own in rows.by_mode(modes):
            if np.count_nonzero(known[own]) < z.shape[1]:
                z[own] = rows.x[own]
            elif rows.lags == 1 and z.shape[1] > n + rows.offset:
                surprises = (rows.x[own, :n] - z[own, :n]) * known[own, None]
                z[own, n:] -= _fed_back(surprises, z[own])
        return z


def _pilot_lags(rows: Rows, modes: int) -> int:
    """As many as the runs can afford. A recorded state needs no past."""
    wanted = rows.lags * PILOT_LAGS if rows.lags > 1 and rows.stack.is_whole else 1
    affordable = len(rows) // (STEPS_FOR_EACH * modes * len(rows.columns(0)))
    return max(rows.lags, min(wanted, affordable, int(np.median(rows.history)) // 2))


def _fed_back(surprises: Array, z: Array) -> Array:
    """The part of each input that clearly answers what was not predicted of the state."""
    n, basis = surprises.shape[1], surprises @ orthonormaliser(surprises)
    inputs = z[:, n:] - z[:, :n] @ least_squares(z[:, :n], z[:, n:]).T
    answers = basis @ (basis.T @ inputs)
    chance = (inputs**2).mean(axis=0) * (n**0.5 + FEEDBACK) ** 2
    return np.asarray(answers * ((answers**2).sum(axis=0) > chance))


def _solve(x: Array, y: Array, z: Array) -> Array:
    """In orthonormal coordinates of both, since lags of a slow signal nearly repeat each other."""
    basis, z = orthonormaliser(x), z @ orthonormaliser(z)
    return np.asarray((basis @ np.linalg.lstsq(z.T @ (x @ basis), z.T @ y)[0]).T)
