"""The bound for labelled modes under random disturbances, which average out."""

import math

import attrs
import numpy as np

from ..._arrays import Array
from ..._parts import built_in
from ...data.record import Record
from ...errors import InputError
from ...region import Region, in_units
from ...registry import register
from .base import ModeBound
from .mixtures import mixture_region, regions_after_pilot
from .step_errors import StepErrors

PILOT_SHARE, PILOT_EACH = 0.1, 30  # of the steps; and for each regressor: a rough prior will do


@register("averaging")
@built_in
class AveragingBound(ModeBound):
    """For labelled modes under `disturbance_std`. Its error falls as `1/√N`.

    Parameters
    ----------
    pilot
        The first few steps fix the prior, which then has no units. With False the prior is a
        multiple of the identity, as in release 0.2.0: all the steps count, and so do the units of
        the inputs.

    References
    ----------
    The proofs page of the manual, under "Random errors".
    """

    handles_rounding = averages_errors = needs_only_excitation = True
    title = "labelled, by averaging"

    pilot: bool = attrs.field(default=True, kw_only=True)

    def check(self, log: Record) -> None:
        """It needs labels and the size of the disturbances. Random sensor noise would bias it."""
        if log.mode_codes is None or not log.has_random_errors or log.noise_std:
            raise InputError(
                "The bound by averaging needs labels and disturbance_std, and takes no noise_std."
            )

    def regions(self, log: Record, centres: Array, risk: float) -> list[Region | None]:
        """Around least squares: each regressor is its own instrument. The modes share the risk."""
        x = log.steps_at(np.arange(log.steps)).x
        pilot = min(math.ceil(PILOT_SHARE * log.steps), PILOT_EACH * x.shape[1])
        found = (
            regions_after_pilot(log, x, pilot, pilot, risk)
            if self.pilot
            else _without_pilot(log, risk)
        )
        return [in_units(region, log.regressor_scales) for region in found]


def _without_pilot(log: Record, risk: float) -> list[Region | None]:
    """`Λ = (N/m)·I`, for states in units of their disturbances and inputs in those of the log."""
    stated = np.broadcast_to(log.disturbance_std, log.dimension)
    deviations = np.where(stated > 0, stated, stated[stated > 0].min())
    errors, regions = StepErrors(log, np.diag(1 / deviations)), []
    units = np.append(deviations, log.input_scales)
    prior = np.diag(units) * math.sqrt(log.steps / log.modes)
    for mode in range(len(log.mode_names)):
        steps = log.steps_at(np.flatnonzero(log.mode_codes == mode))
        regions.append(mixture_region(errors, steps, steps.x, prior, risk / log.modes))
    return regions
