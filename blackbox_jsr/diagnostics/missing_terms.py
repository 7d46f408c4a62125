"""Whether a record lacks a term of its model: an offset, or states that are not recorded."""

import numpy as np

from ..common.arrays import row_norms
from ..common.reason import Reason
from ..data.noise import Allowance
from ..data.record import Record
from ..data.rows import Steps
from . import reasons
from .conflicts import SMALL
from .least_noise import model_conflict
from .misfit import (
    EXACT,
    LENIENT,
    MOST_PARAMETERS,
    ROWS,
    excesses,
    fits,
    quick_fit,
    with_noise_times,
)
from .obstacles import under_lags, unexcited
from .orders import higher_order

MORE_LAGS = 3  # that are tried
BEYOND_NOISE = (
    8  # times the stated noise: stacked outputs excuse up to so much more than plain ones
)
FAR = 3  # times its range: a state that stays so far from 0 has not been seen to decay towards it


def missing_term(data: Record) -> Reason | None:
    """The term with which the stated modes fit, and far better than they do without it."""
    if data.has_random_errors or not 0 < data.maps * data.dimension <= MOST_PARAMETERS:
        return None
    data = data.replace(allowance=Allowance(data.digits_misfit()))
    steps = data.some_steps(ROWS)
    matrices, sizes = quick_fit(steps, data.maps, data.scale).matrices, data.scale.sizes(steps)
    share, clear_share = (
        float((excesses(matrices, with_noise_times(steps, factor)) / sizes).max())
        for factor in (LENIENT, BEYOND_NOISE)
    )
    if share > EXACT and not data.offset and _offset_fits(data, steps, share):
        return reasons.OffsetFits("certify them as a Log with" if data.random_starts else "pass")
    if data.random_starts or data.unfolding or (share if data.lags else clear_share) <= EXACT:
        return None
    # A search for hidden modes can fail, so the misfit must be proved before a state is blamed.
    return _more_states(data, share) if model_conflict(data) else None


def far_state(log: Record) -> str | None:
    """A state that stays far from 0, though no offset is stated and no input can hold it there."""
    x = log.some_steps(ROWS).x
    is_far = np.abs(x).min(axis=0) > FAR * np.ptp(x, axis=0)
    if log.offset or not is_far.any() or is_far[log.dimension :].any():
        return None
    return log.names[int(is_far.argmax())]


def _offset_fits(data: Record, steps: Steps, share: float) -> bool:
    """The states are centred first: beside a large offset, a fit takes all motion for noise."""
    centre = np.median(steps.y, axis=0)
    states, inputs = steps.x[:, : data.dimension] - centre, steps.x[:, data.dimension :]
    if not (size := min(float(row_norms(states).max()), data.scale.length)):
        return False
    x = np.column_stack([states, inputs * size / data.scale.length, np.full(len(states), size)])
    centred, scale = steps._replace(x=x, y=steps.y - centre), data.scale._replace(length=size)
    return fits(centred, data.maps, scale, share * data.scale.length / size)


def _more_states(log: Record, share: float) -> Reason | None:
    """The fewest further lags under which the modes fit; or else the order of a hidden state."""
    stated = log.lags or 1
    for lags in range(stated + 1, stated + MORE_LAGS + 1):
        other = under_lags(log, lags)
        if other is None or ((conflict := model_conflict(other)) and conflict.share > SMALL):
            continue  # that takes no fit
        if not fits(steps := other.some_steps(ROWS), other.modes, other.scale, share):
            continue
        if unexcited(other, steps, "") is None:
            return reasons.TooFewLags(lags) if log.lags else reasons.Unrecorded("lags", lags)
        if log.lags:
            return reasons.NoLagsWork(lags)
        break
    order = None if log.lags else higher_order(log, log.dimension)
    return None if order is None else reasons.Unrecorded("order", order)
