"""The poles that decide the rate, as an engineer reads them."""

import cmath
import math
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._checks import Label
from ..whitebox.cycles import cycle_products

MOST_POLES, LISTED_STEPS = 3, 5
NEARLY_AS_SLOW = 3.0  # a pole whose time constant is within this factor of the slowest one's


class Pole(NamedTuple):
    """An eigenvalue for each step, of one mode or of a cycle of modes. A pair is listed once.

    Attributes
    ----------
    modes
        The labels of the cycle, in order of time.
    size
        Its growth for each step.
    frequency
        Of its oscillation, in cycles for each unit of `dt`, or else for each step.
    damping
        The damping ratio: 1 if it decays and does not oscillate, and negative if it grows.
    time_constant
        In which it falls by a factor e, in the same unit. It is negative if it grows so.
    """

    modes: tuple[Label, ...]
    size: float
    frequency: float
    damping: float
    time_constant: float


def cycle_in_words(labels: Sequence[Label]) -> str:
    """Short enough for the label of an axis."""
    if len(labels) <= LISTED_STEPS:
        return f"[{', '.join(map(str, labels))}]"
    intervals = [f"{len(list(steps))} × {label}" for label, steps in groupby(labels)]
    return f"[{', '.join(intervals)}]" if len(intervals) == 2 else f"a cycle of {len(labels)} steps"


def poles_along(sets: Array, cycle: Sequence[int]) -> Array:
    """For each set of modes, the eigenvalues of the cycle's product, as roots for one step."""
    products, logs = cycle_products(sets, cycle)
    values = np.linalg.eigvals(products).astype(complex)
    return np.asarray(values ** (1 / len(cycle)) * np.exp(logs / len(cycle))[..., None])


def deciding_poles(
    matrices: Array, cycles: Sequence[Sequence[int]], labels: Sequence[Label], dt: float
) -> tuple[Pole, ...]:
    """The largest of these cycles, and those that are nearly as slow or that grow."""
    poles = [
        _pole(value, tuple(labels[mode] for mode in cycle), dt)
        for cycle in cycles
        for value in poles_along(matrices, cycle).tolist()
        if value and value.imag >= 0
    ]
    poles.sort(key=lambda pole: -pole.size)
    least = min(poles[0].size, 1 / poles[0].size) ** NEARLY_AS_SLOW if poles else 0.0
    return tuple(pole for pole in poles[:MOST_POLES] if pole.size >= least)


def _pole(value: complex, modes: tuple[Label, ...], dt: float) -> Pole:
    continuous = cmath.log(value) / dt
    return Pole(
        modes=modes,
        size=abs(value),
        frequency=continuous.imag / (2 * math.pi),
        damping=-continuous.real / abs(continuous) if continuous else 0.0,
        time_constant=-1 / continuous.real if continuous.real else math.inf,
    )
