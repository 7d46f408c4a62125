"""Holds the model and the claims against the record, before a certificate is issued."""

from typing import NamedTuple

import numpy as np

from ..bounds.for_logs import bounds_for
from ..bounds.mode_bound import ModeBound
from ..common.arrays import Array, row_norms
from ..common.display import two_digits
from ..common.reason import Reason
from ..data.noise import INSPECTED, Allowance, Misfit, Rounding, radius, spelled
from ..data.record import Record
from ..data.rounding import rounding_of
from ..data.rows import joined
from ..proof.claims.base import Claim, Finding
from ..proof.claims.regions import ModeRegions, RegionsClaim
from ..proof.logs.step_errors import Region
from . import reasons
from .causes import likely_cause
from .conflicts import ARITHMETIC, SMALL, Conflict, conflict_of, false_override
from .disturbances import refutation_of
from .excitation import excited_regions
from .fed_back_noise import feedback_refutation, feedback_warning
from .least_noise import model_conflict
from .markov import refutation_of_odds
from .misfit import EXACT, MOST_PARAMETERS, ROWS, misfit_of, quick_fit
from .orders import other_model
from .run_ends import trip_refutation, trip_warning
from .strays import modes_without_spare_steps

MARGIN = 1.1  # the largest misfit seen is a little under the largest there can be
HARMLESS = 1e-6  # of the states' size: such rounding is allowed for without a second look


class Review(NamedTuple):
    """What the tests have found in a record: an allowance with notes on it, or a refutation."""

    record: Record  # with the allowance so far
    notes: tuple[str, ...] = ()
    refutation: Reason | None = None

    @classmethod
    def of_the_model(cls, data: Record) -> "Review":
        """The first test, after allowing for the digits that were lost."""
        data = data.unfolded
        review = cls(data.replace(allowance=data.arithmetic_allowance()))
        lost = lost_digits(data)
        digits = data.digits_misfit() if lost else Misfit()
        if review.record.allowance.ends.absolute > digits.absolute:
            review = review._replace(
                notes=("Some states underflow. That is allowed for as noise.",)
            )
        coarse = share_of(digits, data) > 2 * SMALL * data.dimension**0.5  # SMALL in each value
        if coarse and (conflict := model_conflict(data)):
            noise = two_digits(digits.at(data.scale.length) + radius(data.noise), up=True)
            explains = float(noise) >= conflict.noise and not model_conflict(
                data.replace(noise=float(noise))
            )
            return review._refuted(conflict, reasons.Rounded(noise) if explains else None)
        if lost.rounding:
            worth_a_note = digits or not data.noise  # beside far larger noise it is not
            note = _note("The values are rounded", _share_of_rounding(lost.rounding, data))
            record = data.replace(allowance=review.record.allowance + lost)
            review = cls(record, (*review.notes, note) if worth_a_note else review.notes)
        if (conflict := model_conflict(review.record)) is None:
            return review
        if conflict.share <= SMALL:  # that is only a lower bound, so modes must be found
            steps = joined([data.some_steps(ROWS), conflict.steps])
            matrices = quick_fit(steps, data.maps, data.scale, conflict.share).matrices
            if allowing := review.with_fit(matrices, least=0.0):
                return allowing
        return review._refuted(conflict)

    def with_fit(self, centres: Array, least: float = ARITHMETIC) -> "Review | None":
        """Allow for the misfit that these modes leave, if it is small. None if there is no such."""
        scale = self.record.scale
        share, misfit = misfit_of(centres, self.record.all_steps(), scale)
        if share > SMALL or (least and share <= least * scale.peak):
            return None
        misfit = Misfit(MARGIN * misfit.absolute, MARGIN * misfit.relative)
        return self._allowing(misfit, "The steps do not fit the modes exactly")

    def with_claim(self, claim: Claim, finding: Finding) -> "Review | None":
        """The second test, for a claim that was evaluated on `record`. None if it passes."""
        if flat := false_override(claim, self.record):
            return self._replace(refutation=reasons.Flat(flat))
        if isinstance(claim, RegionsClaim) and (
            why := refutation_of(log := finding.evidence.labelling.log)
        ):
            cause = log.unfolding and other_model(log.unfolding.outputs)
            return self._replace(refutation=reasons.WrongOrder(cause) if cause else why)
        if isinstance(claim, RegionsClaim) and (
            why := refutation_of_odds(claim.transitions, self.record)
        ):
            return self._replace(refutation=why)
        if isinstance(claim, RegionsClaim) and (why := dependent_errors(claim, finding.evidence)):
            return self._replace(refutation=why)
        if isinstance(claim, RegionsClaim) and (why := unchecked_instability(finding)):
            return self._replace(refutation=why)
        scale = self.record.scale
        if (conflict := conflict_of(claim, self.record, finding)) is None:
            return None
        if conflict.share > SMALL:
            return self._refuted(conflict)
        each = MARGIN * conflict.share * max(1.0, scale.growth)
        misfit = Misfit(each * scale.length, each)
        return self._allowing(misfit, "A recorded step slightly exceeds the bound")

    def _allowing(self, misfit: Misfit, what: str) -> "Review":
        if not misfit:
            return self
        data = self.record
        allowance = data.allowance + data.allowance_for(misfit)
        return Review(
            data.replace(allowance=allowance), (*self.notes, _note(what, share_of(misfit, data)))
        )

    def _refuted(self, conflict: Conflict, cause: Reason | None = None) -> "Review":
        data = self.record.replace(allowance=Allowance())
        if conflict.summed:
            return Review(data, (), reasons.Drift(conflict.seen))
        if data.has_random_errors:
            return Review(data, (), reasons.FarOut(conflict.seen))
        if data.unfolding and not cause:
            cause = other_model(data.unfolding.outputs) or reasons.NoOrderFits()
        least = two_digits(conflict.noise, up=False)
        cause = cause or likely_cause(data, conflict)
        return Review(data, (), reasons.Refuted(conflict.seen, least, spelled(data.noise), cause))


def dependent_errors(claim: RegionsClaim, known: ModeRegions) -> Reason | None:
    """If the claim needs random errors that end no run and steer nothing, and they plainly do."""
    bound = claim.mode_bound
    return _dependence(bound, known.labelling.log, known.regions) if bound else None


def why_not_averaged(log: Record, risk: float) -> Reason | None:
    """The same for the default bounds that average the errors, which then gave way to another."""
    for bound in (one for one in bounds_for(log, risk) if one.averages_errors):
        zeros = np.zeros((len(log.mode_names), log.dimension, log.regressors))
        if why := _dependence(bound, log, excited_regions(bound, log, zeros, risk)):
            return why
    return None


def _dependence(bound: ModeBound, log: Record, regions: list[Region | None]) -> Reason | None:
    if bound.needs_independent_noise:
        return trip_refutation(log, regions) or feedback_refutation(log, regions)
    return trip_refutation(log, regions) if bound.averages_errors else None


def unchecked_instability(finding: Finding) -> Reason | None:
    """A hidden mode that any numbers would fit, such as joints between runs, proves no growth."""
    log = finding.evidence.labelling.log
    if finding.lower <= 1 or log.mode_codes is not None or log.modes == 1:
        return None
    return next(iter(modes_without_spare_steps(finding.evidence)), None)


def doubts(claim: Claim, finding: Finding) -> list[Reason]:
    """What may void a claim, though a sound record can look the same."""
    if not (isinstance(claim, RegionsClaim) and (bound := claim.mode_bound)):
        return []
    log = finding.evidence.labelling.log
    found = []
    if bound.needs_independent_noise and log.noise_std and log.mode_codes is not None:
        found.append(feedback_warning(log))
    if bound.needs_independent_noise or bound.averages_errors:
        found.append(trip_warning(log))
    return list(filter(None, found))


def lost_digits(data: Record) -> Allowance:
    """The rounding of a record, unless its short values are the true ones."""
    if (rounding := rounding_of(data)) is None:
        return Allowance()
    modes = exact_modes(data, _share_of_rounding(rounding, data))
    # States that stand still in their last digit may have moved by less than that.
    if modes is not None and not any(np.allclose(one, np.eye(*one.shape)) for one in modes):
        return Allowance()
    # A simulation that was itself run with these digits carries each step's loss on to the end.
    carried = data.digits_misfit() if data.steps > len(data) else Misfit()
    return Allowance(ends=data.allowance_for(carried).ends, rounding=rounding)


def exact_modes(data: Record, share: float) -> Array | None:
    """Modes that fit the short values exactly, as none would if this `share` were rounded off."""
    if share <= HARMLESS or data.noise:
        return None
    steps, parameters = data.some_steps(ROWS), data.maps * data.dimension
    if not 0 < 2 * parameters <= min(len(steps.x), 2 * MOST_PARAMETERS):
        return None
    matrices, left = quick_fit(steps, data.maps, data.scale, once=True)
    return matrices if left <= EXACT and matrices.any(axis=(1, 2)).all() else None


def _share_of_rounding(rounding: Rounding, data: Record) -> float:
    """That of both ends of a step together, over the states' size."""
    steps, scales = data.some_steps(INSPECTED), data.regressor_scales
    on_x, on_y = rounding.before.errors(steps.x / scales) * scales, rounding.after.errors(steps.y)
    return float(((row_norms(on_x) + row_norms(on_y)) / data.scale.sizes(steps)).max())


def _note(what: str, share: float) -> str:
    return f"{what}, by about {share:.0e} of the states' size. That is allowed for as noise."


def share_of(misfit: Misfit, data: Record) -> float:
    """Of the states' size."""
    scale = data.scale
    return max(misfit.absolute / scale.length, misfit.relative) / max(1.0, scale.growth)
