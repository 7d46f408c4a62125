"""Hidden modes: a search for rows that depend on each other, and EM where noise hides those."""

import attrs
import numpy as np

from .. import _checks
from .._arrays import AT_REST, Array, residuals, row_norms
from .._parts import built_in
from .._regression import state_sizes
from ..data.rows import Rows
from ..registry import register
from .base import ModeEstimator
from .least_squares import LeastSquares
from .markov_switching import most_likely
from .search import search_modes

# Relative errors to try where none is known: full precision, single precision, a few digits.
TOLERANCES = (1e-13, 1e-8, 1e-5, 1e-3 / 3)
WIDE = 30  # regressors, above which a search is too slow to repeat at each tolerance


@register("hidden-modes")
@built_in
class HiddenModes(ModeEstimator):
    """The fewest modes that explain steps with no labels. With labels it is least squares.

    The vectors `(x, y)` of one mode lie in a subspace, so it looks for sets of them that are
    dependent. If the errors are unknown and that search leaves steps unexplained, it maximises the
    likelihood of a Markov-switching regression by EM, and keeps the number of modes that BIC
    prefers.

    Parameters
    ----------
    attempts
        How often a search that fails may start over, if there are at most 12 regressors.
    """

    attempts: int = attrs.field(default=3, kw_only=True)

    def __attrs_post_init__(self) -> None:
        _checks.whole_number(self.attempts, "attempts")

    def fit(self, rows: Rows, modes: int, rng: np.random.Generator) -> Array:
        """The search runs in units in which the columns have similar sizes."""
        if rows.labels is not None:
            return LeastSquares().fit(rows, modes)
        x_scales, y_scales = _input_scales(rows), _output_scales(rows)
        x, y = rows.x * x_scales, rows.y * y_scales
        if rows.errors is not None:
            errors = (rows.errors * y_scales).max(axis=1)
            found, explained = search_modes(x, y, errors, modes, rng, self.attempts), True
        else:
            found, explained = self._search_without_errors(x, y, modes, rng)
        found = found * x_scales / y_scales[:, None]
        if explained:
            return np.asarray(found)
        start = found[:, : rows.outputs.shape[1]]
        return rows.with_shift(most_likely(rows, modes, rng, [start]).modes)

    def _search_without_errors(
        self, x: Array, y: Array, modes: int, rng: np.random.Generator
    ) -> tuple[Array, bool]:
        """The best fit at ever larger tolerances, and whether it is within one of them."""
        sizes, fits = image_sizes(x, y), list[tuple[float, Array]]()
        for tolerance in TOLERANCES[: 1 if x.shape[1] > WIDE else None]:
            attempts = 1 if fits else self.attempts
            found = search_modes(x, y, tolerance * sizes, modes, rng, attempts)
            worst = float((residuals(found, x, y).min(axis=0) / sizes).max())
            fits.append((worst, found))
            if worst <= max(4 * tolerance, 1e-10):  # least squares does not minimise the worst
                break
        worst, found = min(fits, key=lambda fit: fit[0])
        return found, worst <= 4 * TOLERANCES[-1]


def typical_gain(x: Array, y: Array) -> float:
    """The median of `|y| / |x|`."""
    lengths = row_norms(x)
    moving = lengths > AT_REST
    return float(np.median(row_norms(y[moving]) / lengths[moving])) if moving.any() else 1.0


def image_sizes(x: Array, y: Array) -> Array:
    """What a relative error of each row is relative to: `|y|`, unless that happens to be small."""
    return np.maximum(np.maximum(row_norms(y), typical_gain(x, y) * row_norms(x)), AT_REST)


def _input_scales(rows: Rows) -> Array:
    """Powers of two that bring each input, and the 1 of an offset, to the size of the states."""
    peaks, n = np.abs(rows.x).max(axis=0), rows.y.shape[1]
    peaks[:n] = state_size = np.quantile(np.abs(rows.y).max(axis=1), 0.99) or 1.0
    return np.asarray(np.ldexp(1.0, (np.frexp(state_size)[1] - np.frexp(peaks)[1]).clip(-500, 500)))


def _output_scales(rows: Rows) -> Array:
    """Factors that make the errors of all states about equally large."""
    if rows.errors is None:
        sizes = state_sizes(rows.x * _input_scales(rows), rows.y)
    else:
        sizes = rows.errors.max(axis=0)
    return np.asarray(sizes.min() / sizes)
