"""How far any true mode is from the fitted ones, when some may never have shown.

Each mode must have a least probability at every step. Derived in docs/proofs.md, under "Logs".
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from .._arrays import Array, row_norms
from ..data.steps import Steps
from .base import least_samples
from .regions import GENEROUS, Frame, thick_distance, unit_steps

FIRST_SHARE = 0.9  # of the risk, for the case that the fit misses no step


def group_count(missed: int, probability: float, risk: float) -> int:
    """`G`: except with `risk`, fewer steps than this could have shown a mode far from the fit."""
    share = FIRST_SHARE if not missed else (1 - FIRST_SHARE) / (missed * (missed + 1))

    def enough(count: int) -> bool:
        return bool(special.betaincc(missed + 1, count - missed, probability) <= share * risk)

    return least_samples(enough, missed + 1) or 10**18


def tolerances(
    frame: Frame, centres: Array, right: Array, slope: float, steps: Steps
) -> tuple[Array, Array]:
    """`a`, within which a step counts as explained; and `τ`, which adds the true mode's error."""
    errors = np.max([frame.errors(centre, steps, GENEROUS / 100) for centre in centres], axis=0)
    explained = slope * row_norms(steps.x @ right.T) + errors
    return explained, explained + errors


def first_distance(frame: Frame, right: Array, steps: Steps, tau: Array, modes: int) -> float:
    """A true mode's distance to the nearest fitted one, if some is within `τ` at each step."""
    units, misfits, blurs = unit_steps(frame, steps, right, tau)
    return thick_distance(units, misfits, blurs, misfits.min() / misfits, modes)


def only_nearest(
    frame: Frame,
    centres: Array,
    nearest: int,
    right: Array,
    steps: Steps,
    tau: Array,
    distance: float,
) -> Array:
    """The steps on which only `nearest` can be within `τ` of a mode that is so near to it."""
    reach = tau + distance * (
        row_norms(steps.x @ right.T) + (steps.blur > 0) * frame.leverage(right)
    )
    others = np.delete(centres, nearest, axis=0)
    gaps = [row_norms(steps.x @ (frame.left @ (other - centres[nearest])).T) for other in others]
    return (
        np.asarray(np.min(gaps, axis=0, initial=math.inf) > reach * (1 + 1e-6))
        if gaps
        else np.ones(len(tau), bool)
    )


def are_groups(groups: Sequence[Array], needed: int) -> bool:
    """Whether there are enough groups, none empty, and no step is in two of them."""
    if len(groups) < needed or not all(map(len, groups)):
        return False
    rows = np.concatenate(groups)
    return len(np.unique(rows)) == len(rows)
