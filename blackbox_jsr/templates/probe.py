"""A quick test of what every bound takes on trust from a template."""

import numpy as np

from .._arrays import Array, row_norms
from ..errors import InputError
from .function import LyapunovFunction

FACTORS = np.array([-1.0, 0.013, 0.37, 2.9])
SLACK = 1e-5  # single precision passes
STEP = 1e-3


def probe(function: LyapunovFunction, x: Array) -> None:
    """Raise unless the function is even, homogeneous and within its constants on unit rows."""
    least, most, lipschitz = function.constants
    gauges, few = function.gauges(x), x[:32]
    tame = min(1.0, 20 / function.template.degree)  # so that no power underflows
    factors = np.sign(FACTORS) * np.abs(FACTORS) ** tame
    scaled = function.gauges(np.vstack([factor * few for factor in factors]))
    misses = np.abs(scaled.reshape(len(factors), -1) / np.abs(factors)[:, None] - gauges[:32])
    slack = SLACK * most + 2 * function.rounding * most
    steep = np.abs(np.diff(gauges)) > lipschitz * row_norms(np.diff(x, axis=0)) + slack
    if function.template.full_lift_degree is None:  # whose constants the library knows
        steep = np.append(steep, _steepest_rise(function, x, gauges) > lipschitz * STEP + slack)
    name = type(function.template).__name__
    if not misses[0].max() <= slack:
        fault = f"{name} is not even: it differs at x and −x."
    elif not misses.max() <= slack:
        fault = (
            f"{name} is not homogeneous of degree {function.template.degree:g}, so what it does "
            "on the unit sphere says nothing of larger or smaller states."
        )
    elif not least - slack <= gauges.min() <= gauges.max() <= most + slack or steep.any():
        fault = (
            f"The constants of {name} do not hold on the samples: it runs from {gauges.min():.4g} "
            f"to {gauges.max():.4g} on the unit sphere, where a = {least:.4g} and b = {most:.4g}"
            f"{f', and is steeper than L = {lipschitz:.4g}' * bool(steep.any())}."
        )
    else:
        return
    raise InputError(f"{fault} For a template, blackbox_jsr.testing.check_template says more.")


def _steepest_rise(function: LyapunovFunction, x: Array, gauges: Array) -> float:
    """The largest change over one short step along the estimated gradient."""
    axes = np.eye(x.shape[1])
    gradients = np.column_stack([function.gauges(x + STEP * axis) - gauges for axis in axes])
    uphill = gradients / row_norms(gradients).clip(1e-300)[:, None]
    return float(np.abs(function.gauges(x + STEP * uphill) - gauges).max())
