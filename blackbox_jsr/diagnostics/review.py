"""Holds the model and the claims against the record, before a certificate is issued."""

from typing import NamedTuple

from .._arrays import Array
from .._display import two_digits
from .._reason import Reason
from ..claims.base import Claim, Finding, false_override
from ..claims.refutation import ARITHMETIC, SMALL, Conflict
from ..claims.regions import RegionsClaim
from ..data.noise import radius, spelled
from ..data.precision import Allowance, Misfit
from ..data.record import Record
from ..data.steps import joined
from . import reasons
from .causes import likely_cause
from .disturbances import refutation_of
from .least_noise import model_conflict
from .markov import refutation_of_odds
from .misfit import EXACT, MOST_PARAMETERS, ROWS, misfit_of, quick_fit
from .orders import other_model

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
        digits = lost_digits(data)
        if review.record.allowance.ends.absolute > digits.absolute:
            review = review._replace(
                notes=("Some states underflow. That is allowed for as noise.",)
            )
        coarse = (
            _share(digits, data) > 2 * SMALL * data.dimension**0.5
        )  # each value is off by SMALL
        if coarse and (conflict := model_conflict(data)):
            noise = two_digits(digits.at(data.scale.length) + radius(data.noise), up=True)
            explains = float(noise) >= conflict.noise and not model_conflict(
                data.replace(noise=float(noise))
            )
            return review._refuted(conflict, reasons.Rounded(noise) if explains else None)
        review = review._allowing(digits, "The values are rounded")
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
        scale = self.record.scale
        if (conflict := claim.conflict(self.record, finding, scale)) is None:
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
        size = f"about {_share(misfit, data):.0e} of the states' size"
        note = f"{what}, by {size}. That is allowed for as noise."
        allowance = data.allowance + data.allowance_for(misfit)
        return Review(data.replace(allowance=allowance), (*self.notes, note))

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


def lost_digits(data: Record) -> Misfit:
    """What rounding may have done to a step, unless the short values are the true ones."""
    digits = data.digits_misfit()
    return Misfit() if _share(digits, data) > HARMLESS and _is_exact(data) else digits


def _is_exact(data: Record) -> bool:
    """Whether the short values are the true ones: rounded ones would not fit exactly."""
    steps, parameters = data.some_steps(ROWS), data.maps * data.dimension
    if data.noise or not 0 < 2 * parameters <= min(len(steps.x), 2 * MOST_PARAMETERS):
        return False
    matrices, share = quick_fit(steps, data.maps, data.scale, once=True)
    return share <= EXACT and bool(matrices.any(axis=(1, 2)).all())


def _share(misfit: Misfit, data: Record) -> float:
    """Of the states' size."""
    scale = data.scale
    return max(misfit.absolute / scale.length, misfit.relative) / max(1.0, scale.growth)
