"""Labelled modes under random disturbances."""

import math
from typing import ClassVar

import attrs
import numpy as np

from .._arrays import Array
from ..bounds.averaging import averaged_region, largest_energy
from ..bounds.regions import Frame, inverse_root, length
from ..data.log import Log
from ..data.steps import Record, Scale, steps_at
from ..errors import InputError
from .base import Finding
from .labelling import Labelling
from .modes import Knowledge, ModesClaim
from .refutation import Conflict

FALSE_ALARM = 1e-9


@attrs.frozen(eq=False, kw_only=True)
class AveragedClaim(ModesClaim):
    """Least squares on all the steps of each label. The modes share the risk."""

    kind: ClassVar[str] = "averaged"

    @property
    def method(self) -> str:
        """How many modes there are."""
        return f"labelled, by averaging ({self._counted()})"

    def regions(self, data: Record, frame: Frame, labelling: Labelling) -> Knowledge:
        """The coordinates and the ridge follow from what is assumed, and not from the states."""
        if not (isinstance(data, Log) and data.disturbance_std and labelling.codes is not None):
            raise InputError("this bound needs labels and disturbance_std.")
        if not np.array_equal(self.left, unit_disturbances(data)) or not self.risk > 0:
            raise InputError("the coordinates are not those of disturbance_std.")
        right = np.diag(np.append(self.left.diagonal(), 1 / data.input_scales))
        ridge, risk = data.steps / labelling.modes, self.risk / labelling.modes
        regions = [
            averaged_region(
                frame,
                centre,
                steps_at(data, np.flatnonzero(labelling.codes == code)),
                right,
                ridge,
                risk,
            )
            for code, centre in enumerate(self.centres)
        ]
        complete = sum(one is not None for one in regions) == labelling.modes == len(regions)
        return Knowledge(frame, labelling, regions, True, complete)

    def conflict(self, data: Record, finding: Finding, scale: Scale) -> Conflict | None:
        """The residuals of least squares cannot hold more energy than the disturbances."""
        known: Knowledge = finding.evidence
        assert isinstance(data, Log)
        driven = np.count_nonzero(np.broadcast_to(data.disturbance_std, data.dimension))
        driven = (
            driven // data.lags
            if data.lags and not isinstance(data.disturbance_std, tuple)
            else driven
        )
        for code, region in enumerate(known.regions):
            steps = steps_at(data, np.flatnonzero(known.labelling.codes == code))
            if region is None or (factors := inverse_root(steps.x)) is None:
                continue
            residuals = known.frame.residuals(region.centre, steps)
            found = length(residuals - factors[0] @ (factors[0].T @ residuals))
            bounded = length(
                known.frame.errors(region.centre, steps) + known.frame.leverage(region.shape)
            )
            allowed = math.sqrt(largest_energy(len(steps.x) * int(driven), FALSE_ALARM))
            if found > allowed + bounded:
                seen = (
                    f"the steps labelled {known.labelling.names[code]!r} scatter at least "
                    f"{(found - bounded) / allowed:.3g} times as much as disturbance_std allows"
                )
                excess = (
                    (found - allowed)
                    / math.sqrt(len(steps.x))
                    / float(self.left.max())
                    / (1 + scale.peak)
                )
                return Conflict(seen, math.inf, excess, steps.pick(slice(0)))
        return None


def unit_disturbances(log: Log) -> Array:
    """Coordinates in which no disturbance has a standard deviation above 1."""
    deviations = np.broadcast_to(log.disturbance_std, log.dimension).astype(float)
    return np.diag(1 / np.where(deviations > 0, deviations, deviations[deviations > 0].min()))
