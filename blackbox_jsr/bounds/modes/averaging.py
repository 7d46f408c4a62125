"""The bound for labelled modes under random disturbances, which average out."""

import math

import numpy as np

from ..._arrays import Array, length
from ..._parts import built_in
from ...data.record import Record
from ...data.steps import Steps
from ...errors import InputError
from ...region import Region, in_units
from ...registry import register
from .base import ModeBound
from .step_errors import StepErrors, inverse_root


def mixture_radius(eigenvalues: Array, ridge: float, states: int, risk: float) -> float:
    """`β = sqrt(n·log det(I + M/λ) + 2·log(1/α))`, for disturbances with `σ = 1`."""
    return math.sqrt(states * float(np.log1p(eigenvalues / ridge).sum()) - 2 * math.log(risk))


def averaged_region(
    errors: StepErrors, centre: Array, steps: Steps, units: Array, ridge: float, risk: float
) -> Region | None:
    """For the mode that made all the steps, except with `risk`. None if a direction is open.

    The disturbances have `σ = 1` in the scaling of `errors`. The prior `ridge·I` (`λI`) is on the
    regressors `units·φ`, and is fixed beforehand.
    """
    if (factors := inverse_root(steps.x @ units.T)) is None:
        return None
    span, root = factors
    _, values, directions = np.linalg.svd(root)  # those of M^(−1/2)
    shape = (np.sqrt(1 + ridge * values**2) * values)[:, None] * directions @ units  # (M + λ)^½·M⁻¹
    beta = mixture_radius(values**-2 * (1 + 1e-6), ridge, len(centre), risk)
    offset = length(span.T @ errors.residuals(centre, steps))  # of least squares from the centre
    bounded = length(errors.sizes(centre, steps))
    room = 1 - length(errors.from_noise(shape, steps))
    if room > 0:
        return Region(centre, (beta + offset + bounded) / room * shape, errors.scaling)
    return None


def unit_disturbances(log: Record) -> StepErrors:
    """In the scaling in which no disturbance has a standard deviation above 1."""
    deviations = np.broadcast_to(log.disturbance_std, log.dimension).astype(float)
    least = deviations[deviations > 0].min()
    return StepErrors(log, np.diag(1 / np.where(deviations > 0, deviations, least)))


@register("averaging")
@built_in
class AveragingBound(ModeBound):
    """For labelled modes under `disturbance_std`. Its error falls as `1/√N`.

    References
    ----------
    Abbasi-Yadkori, Pál, Szepesvári, 2011, for the method of mixtures. The proofs page of the
    manual, under "Random disturbances".
    """

    handles_rounding = True
    title = "labelled, by averaging"

    def check(self, log: Record) -> None:
        """It needs labels, and the size of the disturbances."""
        if log.mode_codes is None or not log.disturbance_std:
            raise InputError("The bound by averaging needs labels and disturbance_std.")

    def regions(self, log: Record, centres: Array, risk: float) -> list[Region | None]:
        """The modes share the risk. The prior follows from what is assumed, not from the states."""
        errors, scales, regions = unit_disturbances(log), log.regressor_scales, []
        units = np.diag(np.append(errors.scaling.diagonal(), 1 / log.input_scales))
        for mode, centre in enumerate(centres / scales):
            steps = log.steps_at(np.flatnonzero(log.mode_codes == mode))
            region = averaged_region(
                errors, centre, steps, units, log.steps / log.modes, risk / log.modes
            )
            regions.append(in_units(region, scales))
        return regions
