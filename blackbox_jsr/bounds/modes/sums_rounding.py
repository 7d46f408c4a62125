"""Lost digits in a sum of steps: those of the states cancel, and those of the inputs do not."""

import attrs
import numpy as np

from ..._arrays import Array
from ...data.noise import Noise, radius
from ...data.precision import INSPECTED, column_formats
from ...data.record import Record
from ...data.steps import spread
from .step_errors import StepErrors

LOOKED_AT = 4096  # steps, all over the log: a held input has few values in its first rows


def rounding_of_states(log: Record) -> Array:
    """For each state, half a unit of the last decimal that was kept; 0 at full precision."""
    return column_formats(log.steps_at(np.arange(min(log.steps, INSPECTED))).y)[0]


def rounding_of_inputs(log: Record) -> Array:
    """The same for each input, in step units. Whole numbers count as commands, which are exact.

    A few short values are meant as they stand, unless they have just the decimals of the states.
    """
    inputs = log.steps_at(spread(log.steps, LOOKED_AT)).x[:, log.dimension :] / log.input_scales
    of_states, halves = rounding_of_states(log), []
    for values in map(np.unique, inputs.T):
        absolute, relative = column_formats(values[spread(len(values), INSPECTED), None])
        alike = [half for half in of_states if half and _ends_at(values, 2 * half)]
        half = max(absolute[0], relative[0] * np.abs(values).max(), *alike)
        halves.append(0.0 if _are_multiples(values, 1.0) else half)
    return np.asarray(halves * log.input_scales)


def _ends_at(values: Array, unit: float) -> bool:
    return _are_multiples(values, unit) and not _are_multiples(values, 10 * unit)


def _are_multiples(values: Array, unit: float) -> bool:
    return bool(np.abs(values / unit - np.rint(values / unit)).max() < 1e-6)


def rounding_as_noise(errors: StepErrors) -> StepErrors:
    """The same errors, with the lost decimals as noise on the states and on the inputs.

    They then leave the allowance, which could not cancel. A stated `noise` that is large enough is
    taken to cover those of the states, but it cannot cover those of the inputs.
    """
    log, allowed = errors.log, errors.log.allowance.step
    chained = log.steps > len(log)  # otherwise the first states may have been taken as exact
    if (
        chained
        and allowed.absolute
        and 0 < (lost := log.digits_misfit().absolute) <= allowed.absolute
    ):
        box = tuple(rounding_of_states(log).tolist())
        is_box = isinstance(log.noise, tuple) or not log.noise
        noise: Noise = (
            tuple(np.add(log.noise, box).tolist()) if is_box else radius(log.noise) + radius(box)
        )
        rest = attrs.evolve(allowed, absolute=allowed.absolute - lost)
        log = log.replace(noise=noise, allowance=attrs.evolve(log.allowance, step=rest))
    return StepErrors(log, errors.scaling, tuple(rounding_of_inputs(errors.log).tolist()))
