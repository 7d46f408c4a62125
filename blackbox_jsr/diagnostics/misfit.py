"""Cheap fits of some steps, and how far a record is from them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array, residuals, row_norms, spectral_norms
from ..data.noise import Misfit
from ..data.rows import Rows, Scale, Steps
from ..estimators.hidden import HiddenModes
from .conflicts import SMALL, own_or_least

ROWS = 1500  # of a cheap fit
MOST_PARAMETERS = 120  # in one row of all the modes together; a larger fit is not cheap
EXACT = 1e-11  # of the states' size: a misfit this small is arithmetic
LENIENT = 2  # times the stated noise, since least squares does not minimise the largest residual


class QuickFit(NamedTuple):
    """Modes fitted to some steps, and the largest misfit that they leave, over the states' size."""

    matrices: Array
    share: float


def excesses(matrices: Array, steps: Steps) -> Array:
    """How far each step is from its mode, or else from the nearest, beyond its noise."""
    norms = spectral_norms(matrices[..., : steps.y.shape[1]])[:, None]
    beyond = residuals(matrices, steps.x, steps.y) - norms * steps.x_noise - steps.y_noise
    return own_or_least(beyond, steps.labels)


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
    """Whether modes with rows to spare explain the steps, far better than the share `before`."""
    parameters = modes * steps.x.shape[1]
    if parameters > MOST_PARAMETERS or len(steps.x) < 2 * parameters + 4:
        return False
    return quick_fit(with_noise_times(steps, LENIENT), modes, scale).share <= min(
        SMALL, before / 10
    )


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
