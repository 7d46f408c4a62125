"""The certain bound for steps whose modes are known."""

import attrs
import numpy as np

from ..._arrays import AT_REST, Array, row_norms
from ..._parts import built_in, changed
from ..._regression import leverages, refined_least_squares
from ...data.record import Record
from ...errors import InputError
from ...region import Region, in_units
from ...registry import register
from .base import ModeBound, searched_regions
from .labelled_theorem import Placement
from .step_errors import StepErrors, moving_columns
from .sums_search import modes_worth_summing, with_sums
from .sums_theorem import SummedPlacement
from .weights import CANDIDATES, best_weights, directions_that_matter, strongest


def weigh_steps(
    errors: StepErrors, mode: int, centre: Array, numbers: Array, target: Array
) -> Placement | None:
    """The weights for steps of one mode that shrink its region most along `target`.

    Their weighted least squares is the new centre.
    """
    steps = errors.log.steps_at(numbers)
    columns, sizes = moving_columns(steps), errors.sizes(centre, steps)
    if len(numbers) < (width := columns.sum()):
        return None
    z = steps.x[:, columns] * (sizes.min() / sizes)[:, None]
    candidates = max(CANDIDATES, 4 * width)
    if errors.exact:  # any spanning steps give a tiny region
        tried = strongest(leverages(z), candidates)
        shares, needed = best_weights(z[tried], 10, target[columns]), 4 * width + 20
    else:  # a step whose residual uses up its error costs little, and the optimum needs many
        residuals = errors.residuals(centre, steps) / sizes[:, None]
        costs = (1 - row_norms(residuals) ** 2).clip(0) + 0.3
        tried = strongest(leverages(z) / costs, candidates)
        shares = best_weights(z[tried], 80, target[columns], residuals[tried])
        needed = min(4 * centre.size + 60, 3000)
    best = strongest(shares, needed)
    steps, lengths = steps.pick(tried[best]), row_norms(steps.x[tried[best]])
    weights = np.sqrt(shares[best]) * lengths / sizes[tried[best]]
    weights /= weights.max()
    x, y = (part / lengths[:, None] * weights[:, None] for part in (steps.x, steps.y))
    moved = centre + refined_least_squares(x, y - x @ centre.T)
    return Placement(mode=mode, centre=moved, rows=numbers[tried[best]], weights=weights)


@attrs.frozen(eq=False)
class Evidence:
    """What the search found, in step units."""

    scaling: Array
    placements: tuple[Placement, ...]
    sums: tuple[SummedPlacement, ...] = ()


@register("labelled")
@built_in
class LabelledBound(ModeBound):
    """Certain, for labelled modes under bounded errors. Each needs steps in every direction.

    For a mode near the identity it adds up consecutive steps, between which sensor noise cancels.

    References
    ----------
    The proofs page of the manual, under "Labelled modes" and "Summed steps".
    """

    spends_risk, handles_rounding, needs_only_excitation = False, True, True
    title = "certain, labelled"

    evidence: Evidence | None = attrs.field(default=None, kw_only=True, repr=False)

    @property
    def summed_modes(self) -> frozenset[int]:
        """Those with stored sums."""
        return frozenset(one.mode for one in (self.evidence.sums if self.evidence else ()))

    def check(self, log: Record) -> None:
        """It needs labels, and errors that are bounded."""
        if log.mode_codes is None or log.has_random_errors:
            raise InputError("The labelled bound needs labels, and takes no random errors.")

    def search(
        self, log: Record, centres: Array, risk: float, seen: Array, unseen: Array
    ) -> tuple[ModeBound, Array]:
        """Weigh the steps of each label, and their sums where those can help."""
        steps, centres = log.steps_at(seen), centres / log.regressor_scales
        errors, target = StepErrors.evened(log, steps), directions_that_matter(centres)
        placements, moving = [], row_norms(steps.x) > AT_REST
        for mode, centre in enumerate(centres):
            if found := weigh_steps(
                errors, mode, centre, seen[moving & (steps.labels == mode)], target
            ):
                placements.append(found)
        if slow := modes_worth_summing(errors, centres, steps):
            errors, placements = with_sums(errors, centres, placements, slow)
        for placement in placements:
            centres[placement.mode] = placement.centre
        sums = tuple(one for one in placements if isinstance(one, SummedPlacement))
        evidence = Evidence(
            errors.scaling, tuple(one for one in placements if one not in sums), sums
        )
        return changed(self, evidence=evidence), centres * log.regressor_scales

    def regions(self, log: Record, centres: Array, risk: float) -> list[Region | None]:
        """From the stored rows, as far as they have the right label."""
        if self.evidence is None:
            return list(searched_regions(self, log, centres, risk))
        errors = StepErrors.stored(log, self.evidence.scaling)
        placements = *self.evidence.placements, *self.evidence.sums
        found = {one.mode: one.labelled(errors, len(centres)) for one in placements}
        return [in_units(found.get(mode), log.regressor_scales) for mode in range(len(centres))]
