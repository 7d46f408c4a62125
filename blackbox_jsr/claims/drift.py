"""The test of sums of steps under bounded errors: one that is too small for a step adds up."""

import numpy as np

from ..bounds.modes.base import ModeBound
from ..bounds.modes.sums import Sums
from ..bounds.modes.sums_rounding import rounding_as_noise
from ..data.noise import radius
from ..data.steps import Scale
from .knowledge import Knowledge
from .refutation import Conflict


def drift_conflict(bound: ModeBound, known: Knowledge, scale: Scale) -> Conflict | None:
    """The sum that fits its region worst, among the modes that the bound has placed by sums.

    All of its excess counts as that of one step, so that an allowance for it is ample.
    """
    log, conflicts = known.errors.log, []
    for mode in sorted(bound.summed_modes):
        if not (region := known.regions[mode]):
            continue
        sums = Sums.of_mode(log, mode)
        excess = sums.excess(rounding_as_noise(known.errors), region)
        shares = np.nan_to_num(excess / scale.sizes(sums.steps)[sums.starts], nan=0.0)
        if shares[worst := int(shares.argmax())] > 0:
            first = sums.steps.pick(sums.starts[[worst]])
            seen = (
                f"over {sums.lengths[worst]} steps from {first.where(0)}, the states drift further "
                "than the stated errors allow"
            )
            conflicts.append(Conflict(seen, float(shares[worst]), radius(log.noise), first, True))
    return max(conflicts, key=lambda conflict: conflict.share, default=None)
