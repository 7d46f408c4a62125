"""What formats 2 to 4 computed otherwise than today's, and how far their certificates still hold.

Such a certificate must follow from the rules of its own format, which no later one may use. It is
then held against today's proofs.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from ..bounds.transitions import statements
from ..claims.base import Claim
from ..claims.regions import RegionsClaim
from ..claims.transitions import with_the_labels
from ..data.noise import radius
from ..data.precision import Allowance, Digits, Misfit, Rounding
from ..data.record import Record
from ..diagnostics.least_noise import model_conflict
from ..diagnostics.review import exact_modes, lost_digits, share_of
from ..errors import VerificationError
from .summary import Summary, Verdict

UNSTRUCTURED = 2  # the one format whose claims took stacked outputs for any state
ROUNDING_AS_NOISE = 5  # the first format that has no estimate in its charge for lost digits
# Of a bracket's width. Today's proofs group the same errors otherwise, which can move a sound
# bound a little. Where the estimate was too low, they move it by much of the width.
SLIGHT = 0.1
UNNOTICED = 1e-4  # of the width, or of a bound's distance from 1: no decision turns on so little
SPLIT_BY_SEEN = (
    "the confidence of the transition probabilities, whose risk its release split over the labels "
    "that were seen, and not over all the modes"
)


def check_flags(claims: Sequence[Claim], version: int) -> None:
    """Refuse a rule of release 0.2.0 in a certificate that it did not write."""
    if version != UNSTRUCTURED and any(
        isinstance(claim, RegionsClaim) and not claim.structured for claim in claims
    ):
        raise VerificationError(
            f"The certificate has format {version}, and asks for a rule that only format "
            f"{UNSTRUCTURED} had (structured is false). Certify the data again."
        )


def estimated_allowance(data: Record) -> Allowance:
    """Lost digits as a disturbance, with the largest growth seen for the norm of the modes."""
    digits = data.digits_misfit()
    exact = exact_modes(data, share_of(digits, data)) is not None
    return data.allowance_for(Misfit() if exact else digits)


def as_issued(claim: Claim, data: Record) -> Claim:
    """Observed transition probabilities split their risk over the labels that were seen."""
    if not (isinstance(claim, RegionsClaim) and claim.transitions and claim.transitions.risk):
        return claim
    log = with_the_labels(data)
    if not 0 < (seen := len(log.mode_names)) < log.modes:
        return claim
    risk = claim.transitions.risk * statements(log.modes) / seen**2
    transitions = attrs.evolve(claim.transitions, risk=risk)
    return attrs.evolve(claim, risk=claim.risk_of_regions + risk, transitions=transitions)


def corrected_allowance(stored: Allowance, estimated: Allowance, data: Record) -> Allowance:
    """The rounding that is found today, in place of the `estimated` part of a stored allowance."""
    if (rounding := lost_digits(data).rounding) is None:
        return stored
    if not estimated.step.absolute and _is_within_noise(rounding.after.absolute, data):
        # The certificate assumes that the stated noise bounds the whole error of a recorded state.
        both = rounding.before, rounding.after
        rounding = Rounding(*(Digits((0.0,) * len(one.relative), one.relative) for one in both))
    step, lost = stored.step, estimated.step
    rest = Misfit(max(step.absolute - lost.absolute, 0.0), max(step.relative - lost.relative, 0.0))
    if rest and not model_conflict(data.replace(allowance=Allowance(rounding=rounding))):
        rest = Misfit()  # it stood for rounding that its release did not recognise
    carried = stored.ends if data.steps > len(data) else rest
    return Allowance(rest, carried, rounding) | data.arithmetic_allowance()


def caveats(stated: Summary, now: Summary) -> list[str]:
    """Raises unless today's proofs give the stated verdict, and about the stated bounds."""
    (lower, upper), (lower_now, upper_now) = stated.finding[:2], now.finding[:2]
    width = min(upper - lower, upper if upper < np.inf else lower)

    def is_within(share: float, of_margin: float = 0.0) -> bool:
        below, above = (max(share * width, of_margin * abs(1 - end)) for end in (lower, upper))
        return lower - below <= lower_now and (upper == np.inf or upper_now <= upper + above)

    if is_within(UNNOTICED):
        return []
    bracket = f"{lower_now:.9g} to {upper_now:.9g}"
    if not (is_within(SLIGHT, UNNOTICED) and stated.verdict in (now.verdict, Verdict.INCONCLUSIVE)):
        raise VerificationError(
            "The bounds rest on a proof of an earlier release that was corrected: it only "
            f"estimated the effect of rounded values. The data gives {bracket}. Certify it again."
        )
    return [f"that a correction of its release's proofs does not matter; with it, {bracket}"]


def _is_within_noise(box: tuple[float, ...], data: Record) -> bool:
    if isinstance(data.noise, tuple):
        return bool(np.less_equal(box, data.noise).all())
    return radius(box) <= data.noise
