"""Excuses held inputs from the test for inputs that merely follow the state.

The state settles where a held input puts it, so the input seems to follow the state. What remains
of it moves one step by less than the noise, as if it were rounding. In a sum it stands out.
"""

import numpy as np

from ...data.record import Record
from .envelope import largest_noise
from .excitation import acting_inputs
from .summed_instruments import WINDOWS
from .sums import separate_sums
from .sums_rounding import rounding_of_states
from .sums_theorem import can_sum


def inputs_acting_in_sums(log: Record, mode: int) -> set[int]:
    """Those that have acted under this label, beyond what follows the other regressors."""
    found = set[int]()
    for count in WINDOWS if can_sum(log) else ():
        x, y = separate_sums(log, mode, count)
        noise = count * (np.add(largest_noise(log), rounding_of_states(log)))
        found |= acting_inputs(x / log.regressor_scales, y, tuple(noise.tolist()))
    return found
