"""The allowance for what a record cannot show: lost digits, underflow and arithmetic.

These are estimates. The norm of the modes over `t` steps is taken from the largest growth seen.
"""

import numpy as np

from .._arrays import EPSILON, Array, row_norms
from .allowance import Allowance, Misfit
from .log import Log
from .noise import radius
from .rounding import FEW, INSPECTED, column_formats
from .steps import Record, Scale, steps_at
from .trajectories import Trajectories

TINY = float(np.finfo(float).tiny)
NEGLIGIBLE = 1e-13  # of the last states: every bound allows ten times as much anyway


def digits_misfit(data: Record, scale: Scale) -> Misfit:
    """How far the digits that were kept can put one step off.

    Short initial states beside later ones at full precision are taken as the true ones.
    """
    if isinstance(data, Log):
        steps = steps_at(data, np.arange(min(data.steps, INSPECTED)))
        inputs = data.input_rows[:INSPECTED]
        carried = (
            column_formats(inputs)[0] * data.input_scales[: inputs.shape[1]] if inputs.size else 0
        )
        initial, later, extra = (
            steps.x[:, : data.dimension],
            steps.y,
            float(np.linalg.norm(carried)),
        )
    else:
        (initial, later), extra = data.snapshots[:2], 0.0
    before, after = (_largest_error(states) for states in (initial, later))
    if not after and len(np.unique(np.abs(later[:INSPECTED]))) < FEW:
        after = before  # they have been rounded to almost nothing
    if not after:
        return Misfit()
    if data.steps > len(data):
        before |= after
    absolute = after.absolute + scale.peak * (before.absolute + extra)
    relative = scale.peak * (after.relative + before.relative)
    absolute *= absolute > radius(data.noise)
    return Misfit(absolute, relative, _shape(initial, later) if relative else None)


def arithmetic_allowance(data: Record) -> Allowance:
    """Rounding at large states between the ends, and states that underflow."""
    if isinstance(data, Log):
        return Allowance()  # its bounds take one step at a time, and allow for both
    growths, shortest = _growths(data)
    unit = 4 * data.dimension * EPSILON * growths[1] if len(growths) > 2 else 0.0
    ends = _carried(Misfit(TINY, unit), growths)
    rounding = ends.relative if ends.relative > NEGLIGIBLE * growths[-1] else 0.0
    last = growths[-1] * shortest
    vanished = data.length > 1 or last > 0 or shortest < 1e-200  # else, the modes are zero
    underflow = ends.absolute if vanished and ends.absolute > NEGLIGIBLE * last else 0.0
    step = TINY if underflow and growths[1] * shortest < TINY / NEGLIGIBLE else 0.0
    return Allowance(Misfit(step), Misfit(underflow, rounding))


def allowance_for(data: Record, misfit: Misfit) -> Allowance:
    """The allowance for this misfit at every step."""
    if isinstance(data, Log) or not misfit:
        return Allowance(misfit)
    return Allowance(misfit, _carried(misfit, _growths(data)[0]))


def _largest_error(states: Array) -> Misfit:
    absolute, relative = column_formats(states)
    return Misfit(float(row_norms(absolute[None])[0]), float(relative.max()))


def _shape(before: Array, after: Array) -> tuple[float, ...] | None:
    """If the states have very different sizes, then so do the errors of their last digits."""
    before, after = (np.asarray(states[:INSPECTED], float) for states in (before, after))
    lengths = np.maximum(row_norms(before), row_norms(after)).clip(TINY)
    sizes = (np.abs(after) / lengths[:, None]).max(axis=0)
    return (
        tuple(np.minimum(8 * sizes / sizes.max(), 1.0).tolist())
        if 64 * sizes.min() < sizes.max()
        else None
    )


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
