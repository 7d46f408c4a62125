"""The second test of a model: every recorded step must obey what an upper end rests on."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, row_norms
from ...data.noise import TINY
from ...data.rows import Scale, Steps

SMALL = 1e-3  # of the states' size: up to here a misfit is rounding or a solver's tolerance
ARITHMETIC = 1e-12  # of the largest image that a state could have


class Conflict(NamedTuple):
    """What the record shows against a model."""

    seen: str
    share: float  # the misfit beyond the stated noise, over the states' size
    noise: float  # no less noise explains it
    steps: Steps  # those that show it
    summed: bool = False  # they are sums of steps, of which no single one shows it


def claim_conflict(
    batches: Iterable[Steps],
    excess_of: Callable[[Steps], Array],
    scale: Scale,
    wording: Callable[[Steps], str],
) -> Conflict | None:
    """The worst step. Its excess is the noise on `y` that a step needs, beyond what it has."""
    worst: Conflict | None = None
    for steps in batches:
        excess = excess_of(steps)
        beyond = excess - arithmetic_error(steps, scale)
        if not (beyond > 0).any():
            continue
        shares = np.nan_to_num(beyond / scale.sizes(steps), nan=0.0)
        row = int(shares.argmax())
        if worst is None or shares[row] > worst.share:
            one = steps.pick(np.array([row]))
            later = bool(one.times[0]) or scale.noisy_starts  # then noise on x helps explain it too
            noise = float(excess[row] + one.y_noise[0]) / (1 + later * scale.peak)
            worst = Conflict(wording(one), float(shares[row]), noise, one)
    return worst


def arithmetic_error(steps: Steps, scale: Scale) -> Array:
    """What rounding may add to the residual of each step."""
    with np.errstate(over="ignore"):
        return ARITHMETIC * scale.peak * row_norms(steps.x) + TINY
