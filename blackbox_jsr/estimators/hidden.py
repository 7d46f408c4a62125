"""Hidden modes: a search for rows that depend on each other, and EM where noise hides those."""

from typing import NamedTuple

import attrs
import numpy as np

from ..common import checks
from ..common.arrays import AT_REST, Array, residuals, row_norms, state_sizes, whitening
from ..data.rows import Rows
from ..registry import built_in, register
from .base import ModeEstimator
from .markov_switching import most_likely
from .peeling import EXACT, peel_modes, refit
from .regression import LeastSquares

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
        checks.whole_number(self.attempts, "attempts")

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


# The search for hidden modes in steps of any sizes, whose errors are known.


SEARCHED_ROWS = 1500  # unless the modes need more; the refit uses all
HOPELESS = 0.5  # a step whose error is this share of its image says nothing
EMPTY_DIRECTION = 1e-9  # of the widest one
NARROW = 12  # regressors, up to which a search is cheap enough to repeat
FUTILE = 0.98  # if so much of a long log is left unexplained, the errors are larger than stated
MANY_MODES = 8  # beyond these, repairs of a mode or two cannot mend a fit that is futile
REFITS = 4


class _UnitSteps(NamedTuple):
    """Steps scaled to `|x| = 1`. The true image is within `errors` of `y`."""

    x: Array
    y: Array
    errors: Array

    def pick(self, rows: Array) -> "_UnitSteps":
        return _UnitSteps(*(column[rows] for column in self))

    def unexplained(self, matrices: Array) -> Array:
        """The rows that are further from every matrix than a fit to noisy rows can be."""
        allowed = 2 * self.errors + EXACT * row_norms(self.y).max()
        return np.flatnonzero(residuals(matrices, self.x, self.y).min(axis=0) > allowed)

    def loss(self, matrices: Array) -> float:
        """0 if every row is explained. It grows slowly, so that a few strays do not rule it."""
        if not len(self.unexplained(matrices)):
            return 0.0
        relative = residuals(matrices, self.x, self.y).min(axis=0) / self.errors
        return float(np.log1p(relative**2).mean())

    def refit(self, matrices: Array) -> Array:
        """By least squares, with each row weighted by its error."""
        least = self.errors.min()
        weights = (least / self.errors)[:, None]
        return refit(matrices, self.x * weights, self.y * weights, REFITS, least)

    def peel(self, most: int, rng: np.random.Generator) -> Array:
        """`peel_modes`, within the subspace that the rows span."""
        widths, directions = np.linalg.svd(self.x, full_matrices=False)[1:]
        span = directions[widths > EMPTY_DIRECTION * widths[0]]
        return np.asarray(peel_modes(self.x @ span.T, self.y, self.errors, most, rng) @ span)


def search_modes(
    x: Array, y: Array, errors: Array, most: int, rng: np.random.Generator, attempts: int
) -> Array:
    """At most `most` matrices, for rows whose residuals should be within `errors`, all positive."""
    width = x.shape[1]
    if not len(strongest := strongest_steps(x, errors, most)):
        return np.zeros((1, y.shape[1], width))
    stride = -(-len(strongest) // (20 * width + 200))  # so many rows fix the spread of directions
    transform = whitening(x[strongest[::stride]])
    steps, strongest = _unit_steps(x @ transform.T, y, errors, most)
    fits = list[Array]()
    for _ in range(attempts if width <= NARROW else 1):
        searched = rng.permutation(strongest)[: max(SEARCHED_ROWS, 6 * most * width)]
        found = steps.refit(steps.pick(searched).peel(most, rng))
        is_futile = len(steps.unexplained(found)) > FUTILE * len(steps.x)
        if is_futile and (len(steps.x) > SEARCHED_ROWS or most > MANY_MODES):
            return np.asarray(min([found, *fits], key=steps.loss) @ transform)
        fits.append(_with_missing_modes(found, steps, most, rng))
        if not steps.loss(fits[-1]):
            break
    return np.asarray(min(fits, key=steps.loss) @ transform)


def strongest_steps(x: Array, errors: Array, modes: int) -> Array:
    """The rows that stand out of their noise nearly as far as enough of the best ones do."""
    lengths = row_norms(x)
    moving = np.flatnonzero(lengths > AT_REST)
    if not len(moving):
        return moving
    with np.errstate(over="ignore"):
        relative = errors[moving] / lengths[moving]
    ranked, parameters = np.sort(relative), modes * x.shape[1]
    ample, needed = ranked[: 15 * parameters + 50][-1], ranked[:parameters][-1]
    # Rows far noisier than the fewest that could fix the modes would drown those.
    return np.asarray(moving[relative <= min(3 * ample, 1e3 * needed)])


def _unit_steps(x: Array, y: Array, errors: Array, modes: int) -> tuple[_UnitSteps, Array]:
    """The steps that say anything, and the places of the strongest among them."""
    lengths, strongest = row_norms(x), strongest_steps(x, errors, modes)
    gain = np.quantile(row_norms(y[strongest]) / lengths[strongest], 0.9)
    usable = np.union1d(strongest, np.flatnonzero(errors < HOPELESS * gain * lengths))
    sizes = lengths[usable]
    steps = _UnitSteps(
        x[usable] / sizes[:, None], y[usable] / sizes[:, None], errors[usable] / sizes
    )
    return steps, np.searchsorted(usable, strongest)


def _with_missing_modes(
    matrices: Array, steps: _UnitSteps, most: int, rng: np.random.Generator
) -> Array:
    """Give the rows that are left over a matrix of their own, or that of the least useful one."""
    for _ in range(2 * min(most, MANY_MODES) if steps.x.shape[1] <= NARROW else 1):
        if not len(steps.unexplained(matrices)):
            break
        kept = matrices if len(matrices) < most else _most_useful(matrices, steps, rng)
        rest = steps.unexplained(kept) if len(kept) else np.arange(len(steps.x))
        added = steps.pick(rng.permutation(rest)[:SEARCHED_ROWS]).peel(most - len(kept), rng)
        matrices = min(matrices, steps.refit(np.concatenate([kept, added])), key=steps.loss)
    return matrices


def _most_useful(matrices: Array, steps: _UnitSteps, rng: np.random.Generator) -> Array:
    """Without the one or two matrices that alone explain the fewest rows."""
    explains = residuals(matrices, steps.x, steps.y) <= 2 * steps.errors
    alone = (explains & (explains.sum(axis=0) == 1)).sum(axis=1)
    dropped = 1 + rng.integers(min(2, len(matrices)))
    return np.asarray(matrices[np.argsort(alone)[dropped:]])
