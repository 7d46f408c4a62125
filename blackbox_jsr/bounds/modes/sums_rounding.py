"""Lost digits in a sum of steps: those of the states cancel, and those of the inputs do not."""

import attrs
import numpy as np

from ..._arrays import Array
from ...data.noise import enlarged
from ...data.precision import INSPECTED, column_formats
from ...data.record import Record
from ...data.rounding import are_multiples, ends_at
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
        alike = [half for half in of_states if half and ends_at(values, 2 * half)]
        half = max(absolute[0], relative[0] * np.abs(values).max(), *alike)
        halves.append(0.0 if are_multiples(values, 1.0) else half)
    return np.asarray(halves * log.input_scales)


def rounding_as_noise(errors: StepErrors) -> StepErrors:
    """The same errors, with the states' lost decimals in `noise`, where a sum can cancel them.

    What a number of significant digits loses beyond those stays with each step.
    """
    if errors.decimals_as_noise:
        return errors
    log, inputs = errors.log, tuple(rounding_of_inputs(errors.log).tolist())
    if (rounding := log.allowance.rounding) is None:
        return StepErrors(_decimals_out_of_the_misfit(log), errors.scaling, inputs)
    decimals = np.maximum(rounding.before.absolute[: log.dimension], rounding.after.absolute)
    log = log.replace(noise=enlarged(log.noise, decimals))
    return StepErrors(log, errors.scaling, inputs, decimals_as_noise=True)


def _decimals_out_of_the_misfit(log: Record) -> Record:
    """For a certificate of format 4, whose allowance holds an estimate of their effect."""
    allowed = log.allowance.step
    chained = log.steps > len(log)  # otherwise the first states may have been taken as exact
    if not (chained and allowed and 0 < (lost := log.digits_misfit().absolute) <= allowed.absolute):
        return log
    rest = attrs.evolve(allowed, absolute=allowed.absolute - lost)
    noise = enlarged(log.noise, rounding_of_states(log))
    return log.replace(noise=noise, allowance=attrs.evolve(log.allowance, step=rest))
