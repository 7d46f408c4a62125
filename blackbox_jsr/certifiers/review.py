"""Holds the model and the claims against the record, before a certificate is issued."""

import decimal
from typing import NamedTuple

from .._arrays import Array
from ..claims.base import Claim, Finding, false_override
from ..claims.refutation import ARITHMETIC, SMALL, Conflict, model_conflict, products_of
from ..data.allowance import Allowance, Misfit
from ..data.log import Log
from ..data.noise import Noise, radius, spelled
from ..data.precision import allowance_for, arithmetic_allowance, digits_misfit
from ..data.steps import Record, Scale, Steps, all_steps, joined, scale_of, some_steps
from .explaining import (
    MOST_PARAMETERS,
    ROWS,
    Trial,
    excesses,
    likely_cause,
    misfit_of,
    swapped_axes,
    try_modes,
)

MARGIN = 1.1  # the largest misfit seen is a little under the largest there can be
HARMLESS = 1e-6  # of the states' size: such rounding is allowed for without a second look
EXACT = 1e-11


class Outcome(NamedTuple):
    """What is to be allowed for, with a note on it; or why no bracket may be issued."""

    allowance: Allowance = Allowance()
    notes: tuple[str, ...] = ()
    refutation: str = ""


class Review:
    """The two tests of one data set."""

    def __init__(self, data: Record) -> None:
        self._data, self._scale, self._modes = data, scale_of(data), products_of(data)

    def of_the_model(self) -> Outcome:
        """The first test, after allowing for the digits that were lost."""
        data, scale = self._data, self._scale
        found = Outcome(arithmetic_allowance(data))
        digits = digits_misfit(data, scale)
        if found.allowance.ends.absolute > digits.absolute:
            found = found._replace(notes=("Some states underflow. That is allowed for as noise.",))
        share = self._share(digits)
        if share > HARMLESS and self._is_exact():
            digits, share = Misfit(), 0.0
        coarse = share > 2 * SMALL * data.dimension**0.5  # each value is off by over SMALL
        if coarse and (conflict := model_conflict(data, scale)):
            noise = _two_digits(digits.at(scale.length) + radius(data.noise), decimal.ROUND_CEILING)
            cause = f"the values are rounded. Record more digits, or pass noise={noise}"
            return Outcome(refutation=_refutation(conflict, data.noise, cause))
        found = self._allowing(found, digits, "The values are rounded")
        conflict = model_conflict(data.replace(allowance=found.allowance), scale)
        return found if conflict is None else self._settle(found, conflict)

    def of_the_fit(self, found: Outcome, centres: Array) -> Outcome:
        """Allow for a small misfit of fitted modes, which the first test can be too weak for."""
        steps = all_steps(self._data.replace(allowance=found.allowance))
        share, misfit = misfit_of(centres, steps, self._scale)
        if not (ARITHMETIC * self._scale.peak < share <= SMALL):
            return found
        misfit = Misfit(MARGIN * misfit.absolute, MARGIN * misfit.relative)
        return self._allowing(found, misfit, "The steps do not fit the modes exactly")

    def of_the_claim(self, found: Outcome, claim: Claim, finding: Finding) -> Outcome:
        """The second test, for a claim that was evaluated with the allowance found so far."""
        data = self._data.replace(allowance=found.allowance)
        if flat := false_override(claim, data):
            return Outcome(
                refutation=f"the record refutes that the initial states are uniform: {flat}. "
                "Start some runs off that subspace"
            )
        conflict = claim.conflict(data, finding, self._scale)
        if conflict is None:
            return found
        if conflict.share > SMALL:
            return self._refuted(conflict, None)
        each = MARGIN * conflict.share * max(1.0, self._scale.growth)
        misfit = Misfit(each * self._scale.length, each)
        return self._allowing(found, misfit, "A recorded step slightly exceeds the bound")

    def _settle(self, found: Outcome, conflict: Conflict) -> Outcome:
        """Allow for the misfit if modes can be found that leave only a small one."""
        data, trial = self._data.replace(allowance=found.allowance), self._trial(conflict)
        if conflict.share <= SMALL:
            share, misfit = misfit_of(trial.matrices, all_steps(data), self._scale)
            if share <= SMALL:
                misfit = Misfit(MARGIN * misfit.absolute, MARGIN * misfit.relative)
                return self._allowing(found, misfit, "The steps do not fit the modes exactly")
        return self._refuted(conflict, trial)

    def _allowing(self, found: Outcome, misfit: Misfit, what: str) -> Outcome:
        if not misfit:
            return found
        note = (
            f"{what}, by about {self._share(misfit):.0e} of the states' size. That is allowed for "
            "as noise."
        )
        return Outcome(found.allowance + allowance_for(self._data, misfit), (*found.notes, note))

    def _refuted(self, conflict: Conflict, trial: Trial | None) -> Outcome:
        data = self._data
        if isinstance(data, Log) and data.disturbance_std:
            cause: str | None = (
                "larger disturbances than stated, wrong labels, or a missing input or offset"
            )
            return Outcome(refutation=_refutation(conflict, data.noise, cause))
        cause = None if isinstance(data, Log) else swapped_axes(data)
        if cause is None and self._modes and self._modes * self._data.dimension <= MOST_PARAMETERS:
            trial = trial or self._trial(conflict)
            steps = joined([some_steps(self._data, ROWS), conflict.steps])
            cause = trial_cause(steps, self._modes, self._scale, trial)
        if isinstance(data, Log) and data.lags:
            lags = f"too few lags. Try more, as in lags={data.lags + 1}"
            cause = lags if cause is None else f"{lags}. Or {cause}"
        return Outcome(refutation=_refutation(conflict, data.noise, cause))

    def _trial(self, conflict: Conflict) -> Trial:
        steps = joined([some_steps(self._data, ROWS), conflict.steps])
        return try_modes(steps, self._modes, self._scale, conflict.share)

    def _is_exact(self) -> bool:
        """Whether the short values are the true ones: rounded ones would not fit exactly."""
        steps, parameters = some_steps(self._data, ROWS), self._modes * self._data.dimension
        if (
            self._data.noise
            or not self._modes
            or not 2 * parameters <= min(len(steps.x), 2 * MOST_PARAMETERS)
        ):
            return False
        matrices, share = try_modes(steps, self._modes, self._scale, once=True)
        return share <= EXACT and bool(matrices.any(axis=(1, 2)).all())

    def _share(self, misfit: Misfit) -> float:
        typical = max(misfit.absolute / self._scale.length, misfit.relative)
        return typical / max(1.0, self._scale.growth)


def trial_cause(steps: Steps, modes: int, scale: Scale, trial: Trial) -> str | None:
    """The likely cause of a misfit; failing any other, the noise that the best fit needs."""
    if trial.share <= EXACT:
        return "an unlucky draw, or a mode that is rarer than stated. The number of modes does fit"
    misses = excesses(trial.matrices, steps._replace(blur=0 * steps.blur, slack=0 * steps.slack))
    noise = _two_digits(1.5 * float(misses.max()), decimal.ROUND_CEILING)
    advice = f". The best fit found needs noise={noise}" * (trial.share < 0.3)
    unknown = f"noise that was not stated, or several more modes{advice}"
    return likely_cause(steps, modes, scale, trial) or unknown


def _refutation(conflict: Conflict, stated: Noise, cause: str | None) -> str:
    least = _two_digits(conflict.noise, decimal.ROUND_FLOOR)
    text = (
        f"the record shows that an assumption is false: {conflict.seen}. No noise under {least} "
        f"could explain that, and noise={spelled(stated)} is stated"
    )
    return text if cause is None else f"{text}. Likely cause: {cause}"


def _two_digits(value: Array | float, rounding: str) -> str:
    return f"{float(decimal.Context(2, rounding).create_decimal_from_float(float(value))):g}"
