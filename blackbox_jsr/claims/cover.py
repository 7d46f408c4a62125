"""Fitted modes that cover the true ones, though there may be fewer than `modes`."""

from typing import ClassVar

import attrs
import numpy as np

from .._arrays import Array, row_norms
from ..bounds import cover
from ..bounds.regions import Frame, Region
from ..data import assumptions
from ..data.assumptions import Premises
from ..data.log import Log
from ..data.pairs import Selection
from ..data.steps import CHUNK, Record, Steps, steps_at
from ..errors import InputError
from ..templates.monomials import lift_size
from .certain import MOST_LIFTED
from .labelling import Labelling
from .modes import Knowledge, ModesClaim


@attrs.frozen(eq=False, kw_only=True)
class CoverClaim(ModesClaim):
    """The steps `rows` judge the centres. All else but the groups comes from the other steps.

    Distances are measured with `φ` in the coordinates `right`. `groups` give a first one, and
    `refining` has more for each centre, in case that is the nearest.
    """

    kind: ClassVar[str] = "cover"

    right: Array
    slope: float
    rows: Selection
    groups: tuple[Array, ...] = ()
    refining: tuple[tuple[Array, ...], ...] = ()

    @property
    def method(self) -> str:
        """How many modes were fitted."""
        return f"hidden, by their odds ({self._counted()})"

    def regions(self, data: Record, frame: Frame, labelling: Labelling) -> Knowledge:
        """One distance for all the centres. None is known to be near a true mode."""
        distance = np.inf
        if labelling.rules is None and not (isinstance(data, Log) and data.disturbance_std):
            needed = self.groups_needed(data, frame)
            distance = self.refined(data, frame, needed, self.first(data, frame, needed))
        regions = [
            Region(centre, distance * self.right) if distance < np.inf else None
            for centre in self.centres
        ]
        return Knowledge(frame, labelling, regions, False, distance < np.inf)

    def groups_needed(self, data: Record, frame: Frame) -> int:
        """From the number of judging steps that no centre explains."""
        self.rows.check(data.steps)
        if not data.min_mode_probability or not self.risk > 0 or not self.slope >= 0:
            raise InputError("this bound needs min_mode_probability, and some risk.")
        missed = 0
        for index in self.rows.pieces(CHUNK):
            steps = steps_at(data, np.r_[index])
            least = np.min(
                [row_norms(frame.residuals(centre, steps)) for centre in self.centres], axis=0
            )
            missed += int(np.count_nonzero(~(least <= self.tolerances(frame, steps)[0])))
        return cover.group_count(missed, data.min_mode_probability**data.stride, self.risk)

    def tolerances(self, frame: Frame, steps: Steps) -> tuple[Array, Array]:
        """`a` and `τ`."""
        return cover.tolerances(frame, self.centres, self.right, self.slope, steps)

    def first(self, data: Record, frame: Frame, needed: int) -> float:
        """The worst over the groups, by their thickness."""
        count = len(self.centres)
        if (
            not self._are_groups(self.groups, needed)
            or lift_size(len(self.right), count) > MOST_LIFTED
        ):
            return np.inf
        batches = (steps_at(data, group) for group in self.groups)
        return max(
            cover.first_distance(frame, self.right, steps, self.tolerances(frame, steps)[1], count)
            for steps in batches
        )

    def refined(self, data: Record, frame: Frame, needed: int, distance: float) -> float:
        """The worst over the centres and their groups, if that is less."""
        if len(self.refining) != len(self.centres) or not distance < np.inf:
            return distance
        worst = 0.0
        for nearest, groups in enumerate(self.refining):
            if not self._are_groups(groups, needed):
                return distance
            for steps in (steps_at(data, group) for group in groups):
                tau = self.tolerances(frame, steps)[1]
                clear = cover.only_nearest(
                    frame, self.centres, nearest, self.right, steps, tau, distance
                )
                if not clear.any():
                    return distance
                worst = max(
                    worst, cover.first_distance(frame, self.right, steps.pick(clear), tau[clear], 1)
                )
        return min(distance, worst)

    def premises(self, data: Record) -> Premises:
        """The odds of the modes, besides."""
        sentences, odds = (
            super().premises(data),
            f"(min_mode_probability={data.min_mode_probability:g})",
        )
        if isinstance(data, Log):
            return sentences._replace(
                upper=(*sentences.upper, f"{assumptions.ODDS_IN_ORDER} {odds}")
            )
        return sentences._replace(
            upper=(*sentences.upper, assumptions.INDEPENDENT, f"{assumptions.ODDS} {odds}")
        )

    def unverified(self) -> tuple[str, ...]:
        """The honesty of the split."""
        return ("the fit did not see the steps that judge it",)

    def _are_groups(self, groups: tuple[Array, ...], needed: int) -> bool:
        return cover.are_groups(groups, needed) and self.rows.holds(np.concatenate(groups))
