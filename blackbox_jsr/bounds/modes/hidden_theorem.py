"""Where one of several hidden modes must be: by thickness, or by the majority of steps."""

import math
from collections.abc import Collection
from typing import NamedTuple

import attrs
import numpy as np

from ..._arrays import AT_REST, EPSILON, Array, length, row_norms, triangular_root
from ...data.steps import Steps
from ...region import Region
from ...templates.monomials import lift_size
from .bands import no_band_holds
from .labelled_theorem import Placement, labelled_region
from .step_errors import StepErrors, is_well_scaled, moving_columns, on_all_columns
from .thickness import thickness

MOST_MONOMIALS = 1000  # in the thickness, whose cost is their cube


class UnitSteps(NamedTuple):
    """At each of these unit vectors, the true mode's error is at most `misfit + noise·distance`."""

    directions: Array  # u
    misfits: Array  # c
    noise: Array  # b

    @classmethod
    def of(cls, errors: StepErrors, steps: Steps, whitening: Array, misfits: Array) -> "UnitSteps":
        """Along `z = whitening·φ`, with the misfits and the error of `z` over the length of `z`.

        `whitening` has a column for each entry of `φ`.
        """
        z = steps.x @ whitening.T
        rounding = 2 * len(whitening) * EPSILON * row_norms(np.abs(steps.x) @ np.abs(whitening).T)
        noise, lengths = errors.from_noise(whitening, steps) + rounding, row_norms(z)
        return cls(z / lengths[:, None], misfits / lengths, noise / lengths)


def thick_distance(steps: UnitSteps, weights: Array, modes: int) -> float:
    """`‖ωc‖ / (s − ‖ωb‖)`: the nearest of the `modes` modes that made the steps is no further."""
    if lift_size(steps.directions.shape[1], modes) > MOST_MONOMIALS:
        return math.inf
    room = thickness(steps.directions, weights, modes) - length(weights * steps.noise)
    return length(weights * steps.misfits) / room if room > 0 else math.inf


def majority_distance(steps: UnitSteps, claimed: float, modes: int) -> float:
    """`claimed`, if the one of `modes` modes that made most of the steps is that near."""
    most = -(-len(steps.directions) // modes)
    holds = claimed > 0 and no_band_holds(
        steps.directions, steps.misfits / claimed + steps.noise, most
    )
    return claimed if holds else math.inf


def apart(first: Region, second: Region) -> bool:
    """Whether no matrix is in both regions, which have one scaling."""
    difference = first.scaling @ (first.centre - second.centre)
    root = triangular_root(np.vstack([first.shape, second.shape]))
    probe = np.linalg.solve(root, np.linalg.svd(np.linalg.solve(root.T, difference.T).T)[2][0])
    reach = length(first.shape @ probe) + length(second.shape @ probe)
    return length(difference @ probe) > reach * (1 + 1e-6)


@attrs.frozen(eq=False, kw_only=True)
class Inference(Placement):
    """A placement for steps whose modes are hidden.

    Only steps that the other regions rule out count, and the modes with no region are the *rivals*
    that can have made them. With one rival, they are as good as labelled. With more, they are
    taken in the coordinates `whitening`: by their thickness, or with a `distance` by the majority.
    A `shared` inference takes any steps instead, and its region must be apart from the others.
    """

    whitening: Array | None = None
    distance: float | None = None
    shared: bool = False

    def region(self, errors: StepErrors, others: Collection[Region]) -> Region | None:
        """The region, if it holds a true mode that none of the `others` stands for."""
        steps, weights = self.weighted_steps(errors.log, errors.log.maps)
        counted, rivals = row_norms(steps.x) > AT_REST, errors.log.maps
        for other in () if self.shared else others:
            counted, rivals = counted & (errors.excess(other, steps) > 0), rivals - 1
        if rivals < 1 or not counted.any():
            return None
        found = self._among(rivals, errors, steps.pick(counted), weights[counted])
        if found is None or not np.isfinite(found.shape).all():
            return None
        return found if not self.shared or all(apart(found, other) for other in others) else None

    def _among(
        self, rivals: int, errors: StepErrors, steps: Steps, weights: Array
    ) -> Region | None:
        if self.whitening is None:
            return labelled_region(errors, self.centre, steps, weights) if rivals == 1 else None
        columns = moving_columns(steps)
        if not (is_well_scaled(self.whitening) and len(self.whitening) == columns.sum()):
            return None
        residuals = errors.residuals(self.centre, steps, accurate=True)
        misfits = row_norms(residuals) + errors.sizes(self.centre, steps)
        units = UnitSteps.of(errors, steps, on_all_columns(self.whitening, columns), misfits)
        if self.distance is None:
            distance = thick_distance(units, weights, rivals)
        else:
            distance = majority_distance(units, self.distance, rivals)
        if distance < math.inf:
            return errors.region(self.centre, distance * self.whitening, columns)
        return None
