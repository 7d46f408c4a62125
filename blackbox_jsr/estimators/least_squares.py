"""Least squares, one label at a time."""

import numpy as np

from .._arrays import Array, row_norms
from .._parts import built_in
from .._regression import refined_least_squares
from ..data.rows import Rows
from ..registry import register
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
