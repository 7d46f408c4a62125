"""The allowance for what a record cannot show: lost digits, underflow and arithmetic.

These are estimates. The norm of the modes over `t` steps is taken from the largest growth seen.
"""

import numpy as np

from .._arrays import EPSILON, Array, row_norms
from .allowance import Allowance, Misfit
from .rounding import FEW, INSPECTED, column_formats
from .steps import Scale
from .trajectories import Trajectories

TINY = float(np.finfo(float).tiny)
NEGLIGIBLE = 1e-13  # of the last states: every bound allows ten times as much anyway


def digits_misfit(data: Trajectories, scale: Scale) -> Misfit:
    """How far the digits that were kept can put one step off.

    Short initial states beside later ones at full precision are taken as the true ones.
    """
    initial, later = data.snapshots[:2]
    before, after = (_largest_error(states) for states in (initial, later))
    if not after and len(np.unique(np.abs(later[:INSPECTED]))) < FEW:
        after = before  # they have been rounded to almost nothing
    if not after:
        return Misfit()
    if len(data.snapshots) > 2:
        before |= after
    absolute = after.absolute + scale.peak * before.absolute
    relative = scale.peak * (after.relative + before.relative)
    return Misfit(absolute if absolute > data.noise else 0.0, relative)


def arithmetic_allowance(data: Trajectories) -> Allowance:
    """Rounding at large states between the ends, and states that underflow."""
    growths, shortest = _growths(data)
    unit = 4 * data.dimension * EPSILON * growths[1] if len(growths) > 2 else 0.0
    ends = _carried(Misfit(TINY, unit), growths)
    rounding = ends.relative if ends.relative > NEGLIGIBLE * growths[-1] else 0.0
    last = growths[-1] * shortest
    vanished = data.length > 1 or last > 0 or shortest < 1e-200  # else, the modes are zero
    underflow = ends.absolute if vanished and ends.absolute > NEGLIGIBLE * last else 0.0
    step = TINY if underflow and growths[1] * shortest < TINY / NEGLIGIBLE else 0.0
    return Allowance(Misfit(step), Misfit(underflow, rounding))


def allowance_for(data: Trajectories, misfit: Misfit) -> Allowance:
    """The allowance for this misfit at every step."""
    return Allowance(misfit, _carried(misfit, _growths(data)[0])) if misfit else Allowance()


def _largest_error(states: Array) -> Misfit:
    absolute, relative = column_formats(states)
    return Misfit(float(row_norms(absolute[None])[0]), float(relative.max()))


def _growths(data: Trajectories) -> tuple[Array, float]:
    """The largest growth up to each recorded state, and the shortest initial state."""
    states = data.states_of(slice(None, None, -(-len(data) // INSPECTED)))
    lengths = row_norms(states.reshape(-1, data.dimension)).reshape(len(states), -1)
    with np.errstate(over="ignore"):
        return (lengths / lengths[:, :1]).max(axis=0), float(lengths[:, 0].min())


def _carried(misfit: Misfit, growths: Array) -> Misfit:
    """The error of each step, grown by the steps after it and summed at the last."""
    carriers = np.append(2 * growths[-2:0:-1], 1.0)
    with np.errstate(over="ignore", under="ignore"):
        totals = np.minimum([carriers.sum(), carriers @ growths[:-1]], 1e300).tolist()
    return Misfit(min(misfit.absolute * totals[0], 1e300), min(misfit.relative * totals[1], 1e300))
