"""Cheap trials of what would explain a record: a little noise, or another model."""

from collections.abc import Iterable
from itertools import permutations
from typing import NamedTuple

import numpy as np

from .._arrays import Array, residuals, row_norms, spectral_norms
from .._regression import least_squares
from ..claims.refutation import SMALL
from ..data.allowance import Misfit
from ..data.audit import flatness
from ..data.noise import radius
from ..data.rows import Rows
from ..data.steps import Record, Scale, Steps, scale_of, some_steps
from ..data.trajectories import Trajectories
from ..errors import InputError
from ..estimators.hidden import HiddenModes

ROWS = 1500
MOST_PARAMETERS = 120  # in one row of all the modes together; a larger fit is not cheap
AXES = ("trajectory", "step", "state")


class Trial(NamedTuple):
    """Modes fitted to some steps, and the largest misfit that they leave, over the states' size."""

    matrices: Array
    share: float


def excesses(matrices: Array, steps: Steps) -> Array:
    """How far each step is from its mode, or else from the nearest, beyond its noise."""
    norms = spectral_norms(matrices[..., : steps.y.shape[1]])[:, None]
    beyond = residuals(matrices, steps.x, steps.y) - norms * steps.blur - steps.slack
    if steps.labels.max(initial=-1) < 0:
        return np.asarray(beyond.min(axis=0))
    return np.asarray(beyond[steps.labels, np.arange(len(steps.x))])


def try_modes(
    steps: Steps, modes: int, scale: Scale, hint: float = 0.0, *, once: bool = False
) -> Trial:
    """The best of a few fits. `hint` is a share of the states' size that the misfit exceeds."""
    sizes, rng = scale.sizes(steps), np.random.default_rng(0)
    stated = steps.slack + max(1.0, scale.growth) * steps.blur
    best = Trial(np.zeros((1, steps.y.shape[1], steps.x.shape[1])), np.inf)
    labels = steps.labels if steps.labels.max(initial=-1) >= 0 else None
    shares = [min(max(30 * hint, 1e-12), SMALL), SMALL / 10] if labels is None else []
    for share in dict.fromkeys([*shares, SMALL]):
        errors = np.broadcast_to((stated + share * sizes)[:, None], steps.y.shape)
        rows = Rows(steps.x, steps.y, labels, 0 * steps.times, errors)
        matrices = HiddenModes(attempts=1).fit(rows, modes, rng)
        found = Trial(matrices, float((excesses(matrices, steps) / sizes).max()))
        best = min(best, found, key=lambda trial: trial.share)
        if once or best.share <= share:
            break
    return best


def misfit_of(matrices: Array, batches: Iterable[Steps], scale: Scale) -> tuple[float, Misfit]:
    """The largest misfit over the states' size, and an allowance that covers every step."""
    share = relative = 0.0
    for steps in batches:
        beyond = excesses(matrices, steps)
        share = max(share, float((beyond / scale.sizes(steps)).max()))
        with np.errstate(all="ignore"):
            relative = max(
                relative, float((beyond / row_norms(steps.x)).max(where=beyond > 0, initial=0))
            )
    gain = max(1.0, scale.growth)
    if relative <= 2 * share * gain:  # it shrinks with the states
        return share, Misfit(0.0, relative)
    absolute = max(0.0, share * gain * scale.length)
    return share, Misfit(absolute, share * gain)


def likely_cause(steps: Steps, modes: int, scale: Scale, trial: Trial) -> str | None:
    """The first other model that fits, in words. `trial` is the fit with `modes` modes."""
    first = steps.pick(steps.times == 0)
    with_one = steps._replace(x=np.column_stack([steps.x, np.full(len(steps.x), scale.length)]))
    if len(first.x) < len(steps.x) and _fits(first, modes, scale, trial.share):
        return (
            "only later steps misfit, as when a state is not recorded or the system drifts. "
            "Record every state"
        )
    if _fits(with_one, modes, scale, trial.share):
        way = "pass" if scale.noisy_starts else "certify them as a Log with"
        return f"an offset fits. Subtract the equilibrium, or {way} offset=True (--offset)"
    hidden = steps._replace(labels=np.full(len(steps.x), -1))
    if steps.labels.max() >= 0 and _fits(hidden, modes, scale, trial.share):
        return (
            "the modes fit without their labels, so some labels are wrong. The label beside a "
            "state must be the mode that acts on it"
        )
    if _fits(hidden, modes + 1, scale, trial.share):
        return f"one more mode fits. Try modes={modes + 1}"
    if _grows_with_amplitude(steps, modes, scale, trial.matrices):
        return "the misfit grows with amplitude, as under saturation. Keep the states smaller"
    return None


def swapped_axes(data: Trajectories) -> str | None:
    """In words, another order of the array's axes in which the modes fit; or None."""
    if data.stride > 1 or len(data) * len(data.snapshots) * data.dimension > 2**22:
        return None
    if data.origin != "recorded" or is_explained(data):
        return None
    for order in list(permutations(range(3)))[1:]:
        try:
            other = Trajectories(data.states.transpose(order), data.modes, noise=radius(data.noise))
        except InputError:
            continue
        if is_explained(other):
            names = ",".join(AXES[axis] for axis in np.argsort(order))
            return (
                f"the array's axes are swapped: it fits as {names}. Transpose it by {order}, or "
                "name the axes of its file with axes= (--axes)"
            )
    return None


def is_explained(data: Record) -> bool:
    """Whether a cheap fit of the stated modes explains some of the steps."""
    if data.dimension * data.modes > MOST_PARAMETERS or not data.modes or data.stride > 1:
        return False
    if isinstance(data, Trajectories) and flatness(data):
        return False  # states in a subspace would fit for that reason alone
    return _fits(some_steps(data, ROWS), data.modes, scale_of(data), np.inf)


def _fits(steps: Steps, modes: int, scale: Scale, before: float) -> bool:
    """Whether modes with rows to spare explain the steps, and far better than `before`."""
    parameters = modes * steps.x.shape[1]
    if parameters > MOST_PARAMETERS or len(steps.x) < 2 * parameters + 4:
        return False
    # Least squares does not minimise the largest residual, so the stated noise counts twice.
    lenient = steps._replace(blur=2 * steps.blur, slack=2 * steps.slack)
    return try_modes(lenient, modes, scale).share <= min(SMALL, before / 10)


def _grows_with_amplitude(steps: Steps, modes: int, scale: Scale, matrices: Array) -> bool:
    """Whether small steps fit far better than large ones, or cubic terms halve the misfit."""
    lengths = row_norms(steps.x)
    moving = np.flatnonzero(lengths > 1e-3 * scale.length)
    steps, lengths = steps.pick(moving), lengths[moving]
    if len(moving) < 12 * modes * steps.x.shape[1]:
        return False
    small, *_, large = np.array_split(np.argsort(lengths), 3)
    gentle = try_modes(steps.pick(small), modes, scale).matrices
    relative = residuals(gentle, steps.x, steps.y).min(axis=0) / lengths
    if np.quantile(relative[large], 0.8) > max(5 * np.quantile(relative[small], 0.8), SMALL):
        return True
    misses = residuals(matrices, steps.x, steps.y)
    owners, left = misses.argmin(axis=0), 0.0
    for mode in np.unique(owners):
        x, y = (part[owners == mode] / scale.length for part in (steps.x, steps.y))
        images = x @ matrices[mode].T
        terms = np.hstack([x, x**3, images**3, images * row_norms(x)[:, None] ** 2])
        spare = len(x) - terms.shape[1]
        if spare < len(x) / 2:
            return False
        left += ((y - terms @ least_squares(terms, y).T) ** 2).sum() * len(x) / spare
    return bool(left < ((misses.min(axis=0) / scale.length) ** 2).sum() / 3)
