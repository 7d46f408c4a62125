"""Regions that follow from the recorded steps with certainty."""

from typing import ClassVar

import attrs
import numpy as np

from .._arrays import Array
from ..bounds.regions import Frame, Region, apart, labelled_region, majority_region, thick_region
from ..data.log import Log
from ..data.steps import Record, steps_at
from ..errors import InputError
from ..templates.monomials import lift_size
from .labelling import Labelling
from .modes import Knowledge, ModesClaim

MOST_LIFTED = 1000  # monomials, in the thickness of hidden modes


@attrs.frozen(eq=False, kw_only=True)
class Inference:
    """The steps `rows` put a true mode near `centre`, and it takes the place `mode`.

    With no `right`, only one mode can have made them. With one, several can: they are then used
    with `weights` by their thickness, or with a `distance` by the majority among them. Unless
    the inference is `shared`, steps count only if the other places' modes cannot have made them.
    """

    mode: int
    centre: Array
    rows: Array
    weights: Array | None = None
    right: Array | None = None
    distance: float | None = None
    shared: bool = False

    def region(
        self, data: Record, frame: Frame, labelling: Labelling, others: list[Region]
    ) -> Region | None:
        """The region, if the inference is valid beside those of the other places."""
        steps = steps_at(data, self.rows)
        weights = np.ones(len(self.rows)) if self.weights is None else self.weights
        if weights.shape != self.rows.shape or self.centre.shape != (
            steps.y.shape[1],
            steps.x.shape[1],
        ):
            raise InputError("an inference does not match its steps.")
        valid, rivals = np.asarray(steps.x.any(axis=1)), labelling.modes
        if labelling.codes is not None:
            valid, rivals = valid & (labelling.codes[self.rows] == self.mode), 1
        elif not self.shared:
            rivals -= len(others)
            for other in others:
                valid &= frame.excess(other, steps) > 0
        if rivals < 1 or not valid.any():
            return None
        steps, weights = steps.pick(valid), np.abs(weights[valid])
        if self.right is None:
            found = labelled_region(frame, self.centre, steps, weights) if rivals == 1 else None
        elif self.distance is not None:
            found = majority_region(frame, self.centre, steps, self.distance, self.right, rivals)
        elif lift_size(len(self.right), rivals) <= MOST_LIFTED:
            found = thick_region(frame, self.centre, steps, weights, self.right, rivals)
        else:
            found = None
        if found is None or not np.isfinite(found.shape).all():
            return None
        return (
            None if self.shared and not all(apart(frame, found, one) for one in others) else found
        )


@attrs.frozen(eq=False, kw_only=True)
class CertainClaim(ModesClaim):
    """Inferences in order. Each replaces the region of its place, and no two hold the same mode."""

    kind: ClassVar[str] = "certain"

    inferences: tuple[Inference, ...] = ()
    labelled: bool = False

    @property
    def method(self) -> str:
        """Whether the modes are labelled, and how many there are."""
        return f"certain, {'labelled' if self.labelled else 'hidden'} ({self._counted()})"

    def regions(self, data: Record, frame: Frame, labelling: Labelling) -> Knowledge:
        """An inference that is not valid is passed over."""
        found: list[Region | None] = [None] * len(self.centres)
        unbounded = isinstance(data, Log) and data.disturbance_std
        for inference in () if unbounded else self.inferences:
            if not 0 <= inference.mode < len(found):
                raise InputError("an inference names a mode that does not exist.")
            others = [one for place, one in enumerate(found) if one and place != inference.mode]
            region = inference.region(data, frame, labelling, others)
            found[inference.mode] = region or found[inference.mode]
        moved = [
            one and frame.recentred(one, centre)
            for one, centre in zip(found, self.centres, strict=True)
        ]
        complete = sum(one is not None for one in moved) == labelling.modes == len(moved)
        return Knowledge(frame, labelling, moved, True, complete)
