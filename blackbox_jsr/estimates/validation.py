"""How well the model predicts a part of the log that its fit has not seen."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array, row_norms
from ..diagnostics.residuals import ROUNDING
from .fit import Fit
from .fitter import Fitter

HELD_OUT = 0.3  # of the log: the rest still gives nearly the same fit
HORIZON = 20  # steps: one step ahead, any model of a fast-sampled rig looks perfect
MOST_ROWS = 50_000  # of a longer log, an excerpt serves
LARGEST = 1e100  # a forecast that diverges must not overflow


class Validation(NamedTuple):
    """The arrays have a column for each output."""

    numbers: Array  # of the steps that were held out
    forecasts: Array  # of their outputs, `HORIZON` steps ahead
    percents: dict[int, tuple[float, ...]]  # for 1 and for `HORIZON` steps ahead


def validate(fit: Fit, fitter: Fitter) -> Validation | None:
    """Fit the model again without the end of the log, and predict that end. None if it cannot."""
    if not fit.is_determined or fit.signals.has_many_offsets(fit.model):
        return None
    signals = fitter.signals.excerpt(MOST_ROWS)
    if fit.model.run_offsets:  # the end of each run, whose offset must be known
        lengths = np.bincount(fitter.signals.runs)[signals.runs]
        is_held_out = signals.times >= (1 - HELD_OUT) * lengths
    else:
        is_held_out = signals.numbers >= (1 - HELD_OUT) * signals.total
    training = Fitter(signals.pick(np.flatnonzero(~is_held_out)), fitter.rng)
    if (
        not training.can_fit(fit.model)
        or not (shorter := training.fit(fit.model, fit)).is_determined
    ):
        return None
    whole = shorter.on(signals.for_model(fit.model))
    own = np.isin(whole.signals.numbers, signals.numbers[is_held_out])
    if own.sum() < 2:
        return None
    found = {ahead: forecasts(whole, ahead)[own] for ahead in (1, HORIZON)}
    percents = {ahead: fit_percent(whole.rows.outputs[own], one) for ahead, one in found.items()}
    return Validation(whole.signals.numbers[own], found[HORIZON], percents)


def forecasts(fit: Fit, ahead: int) -> Array:
    """Each row's outputs, from those at most so many steps before, and the inputs and labels."""
    follows = (fit.rows.history > 0)[:, None]
    states = first = fit.predicted_states
    for steps in range(2, ahead + 1):
        regressors = np.hstack([np.roll(states, 1, axis=0), fit.inputs])
        later = np.einsum("jt,jti->ti", fit.shares_ahead(steps), regressors @ fit.modes.mT)
        states = np.where(follows, later.clip(-LARGEST, LARGEST), first)
    return fit.outputs_of(states)


def fit_percent(measured: Array, predicted: Array) -> tuple[float, ...]:
    """`100·(1 − |y − ŷ| / |y − ȳ|)` for each output. At 0, the mean does as well."""
    least = ROUNDING * row_norms(measured.T) + 1e-150  # for an output that is constant
    spreads = row_norms((measured - measured.mean(axis=0)).T).clip(least)
    return tuple((100 * (1 - row_norms((measured - predicted).T) / spreads)).tolist())
