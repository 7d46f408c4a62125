"""The two tests of a model against its record. Both are proofs, and need no fit."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from .._arrays import Array, residuals, row_norms, spectral_norms
from ..bounds.thickness import least_multiple, sharper_weights, thickness, thinnest_polynomial
from ..data.log import Log
from ..data.precision import TINY
from ..data.steps import Record, Scale, Steps, all_steps, joined, some_steps, spread, steps_at
from ..templates.monomials import lift_size, polynomial_values

SMALL = 1e-3  # of the states' size: up to here a misfit is rounding or a solver's tolerance
ARITHMETIC = 1e-12  # of the largest image that a state could have
MOST_LIFTED, MOST_DEGREE = 500, 16
SCANNED = 2**19  # lifted entries, in the search for steps that the first look missed
STRAYS = 12  # from each chunk
ROUNDS = 12


class Conflict(NamedTuple):
    """What the record shows against a model."""

    seen: str
    share: float  # the misfit beyond the stated noise, over the states' size
    noise: float  # no less noise explains it
    steps: Steps  # those that show it


def products_of(data: Record) -> int:
    """How many matrices there can be between two recorded states, up to about a million."""
    return int(min(data.modes ** min(data.stride, 20), 2**20))


def model_conflict(data: Record, scale: Scale) -> Conflict | None:
    """The first test: whether any system with so many modes explains the steps."""
    modes, width = products_of(data), data.dimension + 1
    if isinstance(data, Log):
        width += len(data.input_scales)
        if data.disturbance_std or data.auto_lags or not modes:
            return None
        if data.mode_codes is not None:
            return _labelled_conflict(data, scale, width)
    size = lift_size(width, min(modes, MOST_DEGREE + 1))
    if modes > MOST_DEGREE or size > MOST_LIFTED:
        return None
    steps = some_steps(data, 2 * size + 128)
    rest = all_steps(data, most=SCANNED // size) if data.steps > len(steps.x) else ()
    return least_noise(steps, modes, scale, rest)


def _labelled_conflict(log: Log, scale: Scale, width: int) -> Conflict | None:
    """The same for one label at a time."""
    conflicts = []
    for code, name in enumerate(log.mode_names):
        own = np.flatnonzero(log.mode_codes == code)
        few, many = (own[spread(len(own), most)] for most in (2 * width + 128, SCANNED // width))
        few = np.union1d(few, own[: width + 16])
        if found := least_noise(
            steps_at(log, few), 1, scale, [steps_at(log, many)] if len(own) else []
        ):
            conflicts.append(
                found._replace(seen=f"no linear map explains the steps labelled {name!r}")
            )
    return max(conflicts, key=lambda conflict: conflict.share, default=None)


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
    elif np.linalg.norm(own) <= np.linalg.norm(points.weights * points.allowed) / 16:
        return None  # the thickness is at most the size of any polynomial on the points
    thick = thickness(points.units, points.weights, modes)
    if not least_multiple(thick, points.weights, points.allowed / 16, points.sizes):
        return None  # better weights would not make up so much
    share = noise = 0.0
    for direction in (mixed, *np.eye(n)[: 8 * (n > 1)]):
        points = _Points.of(steps, direction, scale)
        weights = sharper_weights(points.units, points.weights, modes, ROUNDS)
        thick = thickness(points.units, weights, modes)
        share = max(share, least_multiple(thick, weights, points.allowed, points.sizes))
        noise = max(noise, least_multiple(thick, weights, 0 * points.allowed, points.per_noise))
    seen = f"no linear system with {modes} mode{'s' * (modes > 1)} explains the recorded steps"
    return Conflict(seen, share, noise, steps) if share else None


def claim_conflict(
    excesses: Iterable[tuple[Steps, Array]], scale: Scale, wording: Callable[[Steps], str]
) -> Conflict | None:
    """The second test. An excess is the noise on `y` that a step needs, beyond what it has."""
    worst: Conflict | None = None
    for steps, excess in excesses:
        beyond = excess - _arithmetic(steps, scale)
        if not (beyond > 0).any():
            continue
        shares = np.nan_to_num(beyond / scale.sizes(steps), nan=0.0)
        row = int(shares.argmax())
        if worst is None or shares[row] > worst.share:
            one = steps.pick(np.array([row]))
            later = (
                bool(one.times[0]) or scale.noisy_starts
            )  # then noise on x helps to explain it too
            noise = float(excess[row] + one.slack[0]) / (1 + later * scale.peak)
            worst = Conflict(wording(one), float(shares[row]), noise, one)
    return worst


def fit_conflict(
    matrices: Array, distance: float, batches: Iterable[Steps], scale: Scale
) -> Conflict | None:
    """The second test, for the claim that each true mode is within `distance` of a fitted one."""
    norms = spectral_norms(matrices)[:, None]

    def excess(steps: Steps) -> Array:
        allowed = distance * row_norms(steps.x) + (norms + distance) * steps.blur + steps.slack
        least: Array = (residuals(matrices, steps.x, steps.y) - allowed).min(axis=0)
        return least

    def wording(step: Steps) -> str:
        return (
            f"{step.place(0)} is {residuals(matrices, step.x, step.y).min():.3g} from what any "
            f"fitted mode makes of it, though they were validated to {distance:.2g}"
        )

    return claim_conflict(((steps, excess(steps)) for steps in batches), scale, wording)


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
        allowed = np.hypot(steps.blur, (steps.slack + _arithmetic(steps, scale)) / gain)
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


def _arithmetic(steps: Steps, scale: Scale) -> Array:
    with np.errstate(over="ignore"):
        return ARITHMETIC * scale.peak * row_norms(steps.x) + TINY
