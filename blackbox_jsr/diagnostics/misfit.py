"""How far recorded steps are from linear modes, beyond their stated errors.

In order: the tests of whether a step fits a mode; quick fits, which bound the misfit from above;
and the least noise that any system would need, which bounds it from below and needs no fit.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array, residuals, row_norms, spectral_norms, triangular_root
from ..common.display import counted
from ..data.noise import TINY, Misfit
from ..data.record import Record
from ..data.rows import Rows, Scale, Steps, joined, spread
from ..estimators.hidden import HiddenModes
from ..proof.logs.hidden_modes import thickness
from ..proof.logs.step_errors import StepErrors
from ..templates.monomials import lift, lift_size, polynomial_values

FALSE = "the record shows that an assumption is false"  # opens each refutation

SMALL = 1e-3  # of the states' size: up to here a misfit is rounding or a solver's tolerance
ARITHMETIC = 1e-12  # of the largest image that a state could have
ROUNDING = 1e-9  # relative: a direction or a residual this small is no sign of anything
ROWS = 1500  # of a cheap fit
MOST_PARAMETERS = 120  # in one row of all the modes together; a larger fit is not cheap
EXACT = 1e-11  # of the states' size: a misfit this small is arithmetic
LENIENT = 2  # times the stated noise, since least squares does not minimise the largest residual


class Conflict(NamedTuple):
    """What the record shows against a model."""

    seen: str
    share: float  # the misfit beyond the stated noise, over the states' size
    noise: float  # no less noise explains it
    steps: Steps  # those that show it
    summed: bool = False  # they are sums of steps, of which no single one shows it


# Whether a step fits a mode. Against a set-membership ellipsoid the test is `StepErrors.excess`,
# which is part of the proofs.


def own_or_least(table: Array, labels: Array) -> Array:
    """From a row for each mode and a column for each step: its label's entry, or else the least."""
    return np.where(labels < 0, table.min(axis=0), table[labels, np.arange(len(labels))])


def arithmetic_error(steps: Steps, scale: Scale) -> Array:
    """What rounding may add to the residual of each step."""
    with np.errstate(over="ignore"):
        return ARITHMETIC * scale.peak * row_norms(steps.x) + TINY


def excesses(matrices: Array, steps: Steps, distance: float = 0.0) -> Array:
    """How far each step is from its mode, or else from the nearest, beyond its noise.

    The true modes may be `distance` from the matrices, in the spectral norm.
    """
    norms = spectral_norms(matrices[..., : steps.y.shape[1]])[:, None] + distance
    beyond = residuals(matrices, steps.x, steps.y) - norms * steps.x_noise - steps.y_noise
    if distance:
        beyond -= distance * row_norms(steps.x)
    return own_or_least(beyond, steps.labels)


def fit_no_mode(
    errors: StepErrors, centres: Array, steps: Steps, slack: float = 3.0, rounding: float = 0.0
) -> Array:
    """For each step, whether it misses every centre by over `slack` times its errors.

    Those are all that the log states, in the scaling of `errors`, and any further `rounding`. The
    slack is for the error of the centres themselves, which no region bounds yet.
    """
    allowed = np.array([errors.sizes(centre, steps, ROUNDING) for centre in centres]) + rounding
    return np.asarray((errors.misses(centres, steps) > slack * allowed).all(axis=0))


def without_labels(steps: Steps) -> Steps:
    """The same steps, with their modes hidden."""
    return steps._replace(labels=np.full(len(steps.x), -1))


def with_noise_times(steps: Steps, factor: float) -> Steps:
    """The same steps, with a multiple of their noise."""
    return steps._replace(x_noise=factor * steps.x_noise, y_noise=factor * steps.y_noise)


def misfit_of(matrices: Array, batches: Iterable[Steps], scale: Scale) -> tuple[float, Misfit]:
    """The largest misfit over the states' size, and an allowance that covers every step."""
    share = relative = 0.0
    for steps in batches:
        beyond = excesses(matrices, steps)
        share = max(share, float((beyond / scale.sizes(steps)).max()))
        with np.errstate(all="ignore"):
            ratios = beyond / row_norms(steps.x)
        relative = max(relative, float(ratios.max(where=beyond > 0, initial=0)))
    gain = max(1.0, scale.growth)
    if relative <= 2 * share * gain:  # it shrinks with the states
        return share, Misfit(0.0, relative)
    return share, Misfit(max(0.0, share * gain * scale.length), share * gain)


# Quick fits of some steps.


class QuickFit(NamedTuple):
    """Modes fitted to some steps, and the largest misfit that they leave, over the states' size."""

    matrices: Array
    share: float


def quick_fit(
    steps: Steps, modes: int, scale: Scale, hint: float = 0.0, *, once: bool = False
) -> QuickFit:
    """The best of a few fits. `hint` is a share of the states' size that the misfit exceeds."""
    sizes, rng, fits = scale.sizes(steps), np.random.default_rng(0), []
    stated = steps.y_noise + max(1.0, scale.growth) * steps.x_noise
    finer = [] if steps.labelled else [min(max(30 * hint, 1e-12), SMALL), SMALL / 10]
    for share in dict.fromkeys([*finer, SMALL]):
        errors = np.broadcast_to((stated + share * sizes)[:, None], steps.y.shape)
        rows = Rows(
            steps.x, steps.y, steps.labels if steps.labelled else None, 0 * steps.times, errors
        )
        matrices = HiddenModes(attempts=1).fit(rows, modes, rng)
        fits.append(QuickFit(matrices, float((excesses(matrices, steps) / sizes).max())))
        if once or min(fit.share for fit in fits) <= share:
            break
    return min(fits, key=lambda fit: fit.share)


def fits(steps: Steps, modes: int, scale: Scale, before: float = np.inf) -> bool:
    """Whether a quick fit explains the steps, far better than the share `before`."""
    return quick_fit(with_noise_times(steps, LENIENT), modes, scale).share <= _goal(before)


def cannot_fit(steps: Steps, modes: int, scale: Scale, before: float = np.inf) -> bool:
    """Whether the least noise proves that `fits` would fail, which is far cheaper than a search."""
    size = lift_size(steps.x.shape[1] + 1, min(modes, MOST_DEGREE + 1))
    if steps.labelled or modes > MOST_DEGREE or size > MOST_SCREENED_MONOMIALS:
        return False
    some = steps.pick(spread(len(steps.x), 2 * size + 128))
    conflict = least_noise(with_noise_times(some, LENIENT), modes, scale)
    return conflict is not None and conflict.share > _goal(before)


def _goal(before: float) -> float:
    """The share under which a misfit counts as explained."""
    return min(SMALL, before / 10)


# The first test of a model: the least noise that any system with so many modes would need.


MOST_TESTED_MONOMIALS, MOST_DEGREE = 500, 16  # beyond these the test is slow, and too weak
MOST_SCREENED_MONOMIALS = 130  # beyond these it is no cheaper than a quick fit
SCANNED = 2**19  # lifted entries, in the search for steps that the first look missed
STRAYS = 12  # from each chunk
ROUNDS = 12
BEST_GAIN = 16  # better weights raise the thickness by no more than about this


def model_conflict(data: Record) -> Conflict | None:
    """Whether any system with so many modes explains the steps."""
    modes, width, scale = data.maps, data.regressors + 1, data.scale
    if data.has_random_errors or data.order or data.auto_lags or not modes:
        return None
    if data.mode_codes is not None:
        found = (_labelled_conflict(data, code, width) for code in range(len(data.mode_names)))
        return max(filter(None, found), key=lambda conflict: conflict.share, default=None)
    size = lift_size(width, min(modes, MOST_DEGREE + 1))
    if modes > MOST_DEGREE or size > MOST_TESTED_MONOMIALS:
        return None
    steps = data.some_steps(2 * size + 128)
    rest = data.all_steps(SCANNED // size) if data.steps > len(steps.x) else ()
    return least_noise(steps, modes, scale, rest)


def is_refuted(data: Record) -> bool:
    """Whether every system with so many modes misfits by more than rounding can."""
    conflict = model_conflict(data)
    return conflict is not None and conflict.share > SMALL


def _labelled_conflict(log: Record, code: int, width: int) -> Conflict | None:
    """The same for the steps of one label."""
    own = np.flatnonzero(log.mode_codes == code)
    few, many = (own[spread(len(own), most)] for most in (2 * width + 128, SCANNED // width))
    steps = log.steps_at(np.union1d(few, own[: width + 16]))
    found = least_noise(steps, 1, log.scale, [log.steps_at(many)] if len(own) else [])
    seen = f"no linear map explains the steps labelled {log.mode_names[code]!r}"
    return found and found._replace(seen=seen)


def least_noise(
    steps: Steps, modes: int, scale: Scale, rest: Iterable[Steps] = ()
) -> Conflict | None:
    """With `modes` modes, each `(x, v·y)` is near one of that many hyperplanes, for any `v`.

    `rest` is searched for steps that stand out, which then join the others.
    """
    n = steps.y.shape[1]
    if len(steps.x) < lift_size(steps.x.shape[1] + 1, modes):
        return None
    mixed = np.cos(1.0 + np.arange(n) ** 2)
    mixed /= np.linalg.norm(mixed)
    points = _Points.of(steps, mixed, scale)
    polynomial = thinnest_polynomial(points.units, points.weights, modes)
    own = np.abs(polynomial_values(polynomial, points.units, modes)) * points.weights
    usual = max(1.5 * own.max(), ARITHMETIC)
    strays = []
    for part in rest:
        values = _values(part, mixed, scale, polynomial, modes)
        if len(rows := np.flatnonzero(values > usual)):
            strays.append(part.pick(rows[np.argsort(-values[rows])[:STRAYS]]))
    if strays:
        steps = joined([steps, *strays])
        points = _Points.of(steps, mixed, scale)
    elif np.linalg.norm(own) <= np.linalg.norm(points.weights * points.allowed) / BEST_GAIN:
        return None  # the thickness is at most the size of any polynomial on the points
    thick = thickness(points.units, points.weights, modes)
    if not least_multiple(thick, points.weights, points.allowed / BEST_GAIN, points.sizes):
        return None  # better weights would not make up so much
    share = noise = 0.0
    for direction in (mixed, *np.eye(n)[: 8 * (n > 1)]):
        points = _Points.of(steps, direction, scale)
        weights = sharper_weights(points.units, points.weights, modes, ROUNDS)
        thick = thickness(points.units, weights, modes)
        share = max(share, least_multiple(thick, weights, points.allowed, points.sizes))
        noise = max(noise, least_multiple(thick, weights, 0 * points.allowed, points.per_noise))
    seen = f"no linear system with {counted(modes, 'mode')} explains the recorded steps"
    return Conflict(seen, share, noise, steps) if share else None


class _Points(NamedTuple):
    """The vectors `(x, v·y / g)` at length 1, with distances from a hyperplane in that unit."""

    units: Array
    weights: Array
    allowed: Array  # by the stated noise
    sizes: Array  # for a misfit as large as the states
    per_noise: Array  # for a noise of 1

    @classmethod
    def of(cls, steps: Steps, direction: Array, scale: Scale) -> "_Points":
        units, weights, lengths = _directions(steps, direction, scale)
        gain = _gain(scale)
        sizes = scale.sizes(steps) / gain
        # The normal (−θ, 1)/|·| takes (blur, slack) to at most the length of that pair.
        allowed = np.hypot(steps.x_noise, (steps.y_noise + arithmetic_error(steps, scale)) / gain)
        per_noise = np.hypot((steps.times > 0) | scale.noisy_starts, 1 / gain)
        return cls(units, weights, allowed / lengths, sizes / lengths, per_noise / lengths)


def _values(steps: Steps, direction: Array, scale: Scale, polynomial: Array, degree: int) -> Array:
    """The polynomial at each step's unit vector, weighted."""
    units, weights, _ = _directions(steps, direction, scale)
    values: Array = np.abs(polynomial_values(polynomial, units, degree)) * weights
    return values


def _directions(steps: Steps, direction: Array, scale: Scale) -> tuple[Array, Array, Array]:
    """The unit vectors along `(x, v·y / g)`, their weights, and their lengths before."""
    gain = _gain(scale)
    points = np.empty((len(steps.x), steps.x.shape[1] + 1), order="F")
    points[:, :-1], points[:, -1] = steps.x, steps.y @ (direction / gain)
    lengths, sizes = row_norms(points), scale.sizes(steps) * min(1.0, 1 / gain)
    usable = lengths > np.maximum(1e-30 * sizes, TINY)
    lengths = np.where(usable, lengths, sizes)
    points /= lengths[:, None]
    return points, np.minimum(usable * lengths / sizes, 4.0), lengths


def _gain(scale: Scale) -> float:
    return min(max(scale.growth, 1e-100), 1e100) if scale.growth else 1.0


def thinnest_polynomial(units: Array, weights: Array, degree: int) -> Array:
    """The coefficients, of length 1, of the polynomial that is nearest to zero on the points."""
    rows = lift(units, degree) * weights[:, None]
    root = triangular_root(rows)
    pivots = np.abs(root.diagonal())
    if root.shape[0] == root.shape[1] and pivots.min() < 1e-12 * pivots.max():
        # The points do lie on one, and back substitution from the first zero pivot finds it.
        last = int(np.argmax(pivots < 1e-12 * pivots.max()))
        found = np.eye(1, len(root), last)[0]
        found[:last] = np.linalg.solve(root[:last, :last], -root[:last, last])
        return np.asarray(found / np.linalg.norm(found))
    coefficients: Array = np.linalg.svd(root)[2][-1]
    return coefficients


def sharper_weights(units: Array, weights: Array, degree: int, rounds: int) -> Array:
    """Weights moved to the points that no polynomial fits (Lawson's iteration)."""
    lifted, shares = lift(units, degree) * weights[:, None], np.ones(len(units))
    for _ in range(rounds):
        values = np.abs(lifted @ thinnest_polynomial(units, weights * np.sqrt(shares), degree))
        shares *= values + 0.1 * values.mean() + 1e-300
        shares /= shares.max()
    sharper: Array = weights * np.sqrt(shares)
    return sharper


def least_multiple(thick: float, weights: Array, allowed: Array, extra: Array) -> float:
    """The least `t` for which each unit vector can be within `allowed + t·extra` of a hyperplane.

    There are as many hyperplanes as the degree at which the thickness `thick` was taken.
    """
    spent, each = row_norms(np.array([weights * allowed, weights * extra]))
    return max(0.0, float((thick - spent) / each)) if each > 0 else 0.0
