"""The bound for labelled modes under random sensor noise."""

import math

import attrs
import numpy as np

from ..._arrays import Array
from ..._parts import built_in
from ..._regression import refined_least_squares
from ...data import assumptions
from ...data.record import Record
from ...data.rows import Rows
from ...data.stack_choice import PILOT_SHARE
from ...errors import InputError
from ...region import Region, in_units
from ...registry import register
from .base import ModeBound
from .mixtures import regions_after_pilot
from .summed_instruments import is_worth_smoothing, smoothed_regions

PILOT_LAGS = 3  # times the log's: a longer past averages more of the noise out of a prediction
AMPLE = 20  # rows of the pilot for each parameter, with which it can afford those lags
SPARE = 2  # rows for each regressor, with which the pilot's fit of a mode is believed


@register("instruments")
@built_in
class InstrumentBound(ModeBound):
    """For labelled modes under `noise_std`, which would bias least squares. It falls as `1/√N`.

    Parameters
    ----------
    summed
        For modes near the identity, also try instruments that are summed over the last steps,
        against which the noise cancels. False is the bound of certificates before format 4.

    References
    ----------
    The proofs page of the manual, under "Random errors" and "Summed steps".
    """

    handles_rounding = averages_errors = needs_independent_noise = needs_only_excitation = True
    title = "labelled, by instruments"

    summed: bool = attrs.field(default=True, kw_only=True)

    @property
    def sums_steps(self) -> bool:
        """If it may sum its instruments."""
        return self.summed

    def check(self, log: Record) -> None:
        """It needs labels, the size of the noise, and steps that have a past."""
        if (
            log.mode_codes is None
            or not log.noise_std
            or np.diff(log.first_steps).max() <= log.stack.lags
        ):
            raise InputError(
                "The bound by instruments needs labels, noise_std, and runs of several steps."
            )

    def assumptions_for(self, log: Record) -> tuple[str, ...]:
        """The noise must not steer the system, or end a run, while it is in the stacked state."""
        return f"{assumptions.UNAWARE} (the last {log.unfolded.stack.lags})", assumptions.NO_TRIPS

    def regions(self, log: Record, centres: Array, risk: float) -> list[Region | None]:
        """Around the fit by instruments. The modes share the risk."""
        pilot, scales = math.ceil(PILOT_SHARE * log.steps), log.regressor_scales
        z = pilot_instruments(log, pilot) * scales
        first = pilot + log.stack.lags  # the noise on the pilot's last outputs is in the next rows
        smooth = self.summed and is_worth_smoothing(log, z, pilot)
        found = (smoothed_regions if smooth else regions_after_pilot)(log, z, pilot, first, risk)
        return [in_units(region, scales) for region in found]


def pilot_instruments(log: Record, pilot: int) -> Array:
    """Each regressor with its state predicted from before, by a fit to the first `pilot` steps."""
    rows, stack = log.rows(), log.stack
    long_runs = np.median(rows.history) > 4 * PILOT_LAGS * stack.lags  # lose a quarter at most
    ample = pilot > AMPLE * PILOT_LAGS * rows.x.shape[1] * log.modes
    longer = stack.lags > 1 and stack.is_whole and long_runs and ample
    lags = PILOT_LAGS * stack.lags if longer else stack.lags
    early = rows.pick(np.arange(pilot)).with_lags(lags)
    return rows.predicted(
        lags, np.array([_fit(early, own) for own in early.by_mode(len(log.mode_names))])
    )


def _fit(rows: Rows, own: Array | slice) -> Array:
    """Least squares. A mode that the pilot hardly shows is taken to keep its outputs."""
    x, y = rows.x[own], rows.outputs[own]
    return (
        refined_least_squares(x, y)
        if len(x) >= SPARE * x.shape[1]
        else np.eye(y.shape[1], x.shape[1])
    )
