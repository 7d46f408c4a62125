"""Which other model would explain a record that refutes the stated one."""

from itertools import permutations

import numpy as np

from ..common.arrays import Array, least_squares, residuals, row_norms
from ..common.display import two_digits
from ..common.reason import Reason
from ..data.audit import flatness
from ..data.noise import radius
from ..data.record import Record
from ..data.rows import Scale, Steps, joined
from ..data.trajectories import Trajectories
from ..errors import InputError
from . import reasons
from .conflicts import SMALL, Conflict
from .logging_faults import logging_fault
from .misfit import EXACT, MOST_PARAMETERS, ROWS, excesses, fits, quick_fit, with_noise_times
from .missing_terms import missing_term
from .strays import stray_steps

AXES = ("trajectory", "step", "state")
MOST_ENTRIES = 2**22  # of an array whose axes are tried in other orders
HOPELESS = 0.3  # of the states' size: no noise level is worth suggesting for such a misfit


def likely_cause(data: Record, conflict: Conflict) -> Reason:
    """The first other model that fits; failing any, the noise that the best fit needs."""
    if cause := swapped_axes(data):
        return cause
    if not 0 < data.maps * data.dimension <= MOST_PARAMETERS:
        return reasons.UnstatedNoise()
    return _other_model(data, joined([data.some_steps(ROWS), conflict.steps]), conflict)


def _other_model(data: Record, steps: Steps, conflict: Conflict) -> Reason:
    modes, scale = data.maps, data.scale
    matrices, share = quick_fit(steps, modes, scale, conflict.share)
    first = steps.pick(steps.times == 0)
    hidden = steps._replace(labels=np.full(len(steps.x), -1))
    if share <= EXACT:
        return reasons.UnluckyDraw()
    if fault := logging_fault(data, share) or missing_term(data) or stray_steps(data, steps):
        return fault
    if len(first.x) < len(steps.x) and fits(first, modes, scale, share):
        return reasons.LaterStepsMisfit()
    if steps.labelled and fits(hidden, modes, scale, share):
        return reasons.WrongLabels()
    if fits(hidden, modes + 1, scale, share):
        return reasons.OneMoreMode(modes + 1)
    if _grows_with_amplitude(steps, modes, scale, matrices):
        return reasons.Saturation()
    if share >= HOPELESS:
        return reasons.UnstatedNoise()
    exact = (with_noise_times(one, 0) for one in data.all_steps())
    worst = max(conflict.noise, *(excesses(matrices, one).max() for one in exact))
    return reasons.NeedsNoise(two_digits(1.5 * worst, up=True))


def swapped_axes(data: Record) -> Reason | None:
    """Another order of the axes of recorded trajectories, in which the modes fit."""
    if not isinstance(data, Trajectories) or data.stride > 1 or data.origin != "recorded":
        return None
    if len(data) * len(data.snapshots) * data.dimension > MOST_ENTRIES or is_explained(data):
        return None
    for order in list(permutations(range(3)))[1:]:
        try:
            other = Trajectories(data.states.transpose(order), data.modes, noise=radius(data.noise))
        except InputError:
            continue
        if is_explained(other):
            return reasons.SwappedAxes(",".join(AXES[axis] for axis in np.argsort(order)), order)
    return None


def is_explained(data: Record) -> bool:
    """Whether a cheap fit of the stated modes explains some of the steps."""
    if not 0 < data.dimension * data.modes <= MOST_PARAMETERS or data.stride > 1:
        return False
    if isinstance(data, Trajectories) and flatness(data):
        return False  # states in a subspace would fit for that reason alone
    return fits(data.some_steps(ROWS), data.modes, data.scale)


def _grows_with_amplitude(steps: Steps, modes: int, scale: Scale, matrices: Array) -> bool:
    """Whether small steps fit far better than large ones, or cubic terms halve the misfit."""
    lengths = row_norms(steps.x)
    moving = np.flatnonzero(lengths > 1e-3 * scale.length)
    steps, lengths = steps.pick(moving), lengths[moving]
    if len(moving) < 12 * modes * steps.x.shape[1]:
        return False
    small, *_, large = np.array_split(np.argsort(lengths), 3)
    gentle = quick_fit(steps.pick(small), modes, scale).matrices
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
