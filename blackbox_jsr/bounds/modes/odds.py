"""The bound for hidden modes that may not all have shown, by their least odds."""

import math

import attrs
import numpy as np

from ..._arrays import AT_REST, Array, row_norms
from ..._parts import built_in, changed
from ..._regression import leverages, whitening
from ...data import assumptions
from ...data.pairs import Selection
from ...data.record import Record
from ...data.steps import Steps
from ...errors import InputError
from ...region import Region, in_units
from ...registry import register
from ...templates.monomials import lift, lift_size
from .base import ModeBound, searched_regions
from .hidden_theorem import MOST_MONOMIALS
from .odds_theorem import Judgement
from .step_errors import StepErrors, is_well_scaled
from .weights import strongest

TRAINING_SHARE, AMPLE = 0.3, 200  # of the steps; and steps for each regressor of each mode
MOST_ENTRIES = 2**23  # of the lifted steps among which the groups are chosen


@attrs.frozen(eq=False)
class Evidence:
    """What the search found, in step units. See `Judgement`."""

    scaling: Array
    whitening: Array
    slope: float
    judges: Selection
    groups: tuple[Array, ...] = ()
    refining: tuple[tuple[Array, ...], ...] = ()  # more for each centre, in case it is the nearest


@register("odds")
@built_in
class OddsBound(ModeBound):
    """For hidden modes that may be fewer than `modes`, if none is rarer than stated.

    References
    ----------
    The proofs page of the manual, under "Modes that may not have shown".
    """

    covers = handles_rounding = needs_only_excitation = True
    title = "hidden, by their odds"

    evidence: Evidence | None = attrs.field(default=None, kw_only=True, repr=False)

    def check(self, log: Record) -> None:
        """It needs the odds, hidden modes, and errors that are bounded."""
        if not log.min_mode_probability or log.mode_codes is not None or log.has_random_errors:
            raise InputError(
                "The bound by the odds needs min_mode_probability, and takes neither labels nor "
                "random errors."
            )

    def assumptions_for(self, log: Record) -> tuple[str, ...]:
        """The odds: in the order of the log, or within runs that are independent."""
        odds = f"(min_mode_probability={log.min_mode_probability:g})"
        if log.random_starts:
            return assumptions.INDEPENDENT, f"{assumptions.ODDS} {odds}"
        return (f"{assumptions.ODDS_IN_ORDER} {odds}",)

    def training_size(self, steps: int, parameters: int) -> int:
        """The other steps judge the fit."""
        return min(int(TRAINING_SHARE * steps), AMPLE * parameters)

    def search(
        self, log: Record, centres: Array, risk: float, seen: Array, unseen: Array
    ) -> tuple[ModeBound, Array]:
        """Fix the tolerances on the steps that trained, and deal the others into groups."""
        steps, fitted = log.steps_at(seen), centres / log.regressor_scales
        errors, judges = StepErrors.evened(log, steps), Selection.of(unseen)
        transform, slope = _whitening_and_slope(errors, fitted, steps)
        groups = _groups(
            Judgement(errors, fitted, transform, slope, judges, risk), log.pool(unseen)
        )
        evidence = Evidence(errors.scaling, transform, slope, judges, *groups)
        return changed(self, evidence=evidence), centres

    def regions(self, log: Record, centres: Array, risk: float) -> list[Region | None]:
        """One distance for all the centres."""
        if (found := self.evidence) is None:
            return list(searched_regions(self, log, centres, risk))
        found.judges.check(log.steps)
        if not (found.slope >= 0 and is_well_scaled(found.whitening)):
            return [None] * len(centres)
        errors, fitted = StepErrors.stored(log, found.scaling), centres / log.regressor_scales
        judgement = Judgement(errors, fitted, found.whitening, found.slope, found.judges, risk)
        if not (distance := judgement.first_distance(found.groups)) < math.inf:
            return [None] * len(centres)
        distance = min(distance, judgement.refined_distance(found.refining, distance))
        regions = (Region(centre, distance * found.whitening, found.scaling) for centre in fitted)
        return [in_units(region, log.regressor_scales) for region in regions]


def _whitening_and_slope(errors: StepErrors, centres: Array, steps: Steps) -> tuple[Array, float]:
    """From the steps that stand out of their noise nearly as far as the best few do."""
    steps, width = steps.pick(row_norms(steps.x) > AT_REST), steps.x.shape[1]
    if not len(steps.x):
        return np.eye(width), 0.0
    sizes = np.max([errors.sizes(centre, steps) for centre in centres], axis=0)
    strength = row_norms(steps.x) / sizes
    clear = strength >= np.sort(strength)[-10 * width :][0] / 10
    steps, transform = steps.pick(clear), whitening(steps.x[clear])
    lengths = row_norms(steps.x @ transform.T)
    # Each judging step that is missed costs groups, so leave ample room over the training misses.
    beyond = (errors.misses(centres, steps).min(axis=0) - sizes[clear] / 2).clip(0) / lengths
    rounding = 1e-12 * np.median(row_norms(steps.y @ errors.scaling.T) / lengths)
    return transform, float(3 * np.quantile(beyond, 0.98) + rounding)


def _groups(
    judgement: Judgement, numbers: Array
) -> tuple[tuple[Array, ...], tuple[tuple[Array, ...], ...]]:
    """Deal the strongest steps out in turn, for the first distance and for its refinement."""
    needed, (count, _, width) = judgement.groups_needed, judgement.centres.shape
    steps = judgement.errors.log.steps_at(numbers)
    moving, size = row_norms(steps.x) > AT_REST, lift_size(width, count)
    if size > MOST_MONOMIALS or moving.sum() < needed * size:
        return (), ()
    numbers, steps = numbers[moving], steps.pick(moving)
    z = steps.x @ judgement.whitening.T
    directions, strength = z / row_norms(z)[:, None], row_norms(z) / judgement.tolerances(steps)[1]
    strength /= strength.max()

    def dealt(rows: Array, degree: int) -> tuple[Array, ...]:
        each = 8 * lift_size(width, degree) + 10  # more steps add little thickness
        rows = rows[strongest(strength[rows], max(4 * needed * each, MOST_ENTRIES // each))]
        scores = leverages(lift(directions[rows], degree) * strength[rows, None])
        ranked = numbers[rows[strongest(scores, needed * each)]]
        return tuple(ranked[first::needed] for first in range(needed))

    groups = dealt(np.arange(len(numbers)), count)
    if count == 1 or not (distance := judgement.first_distance(groups)) < math.inf:
        return groups, ()
    clear = [np.flatnonzero(judgement.unambiguous(mode, steps, distance)) for mode in range(count)]
    enough = min(map(len, clear)) >= needed * width
    return groups, tuple(dealt(rows, 1) for rows in clear if enough)
