"""Recomputes a certificate from the data, with no solver."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from ..claims.base import Claim, Finding
from ..data.audit import MOST_ROWS, audit
from ..data.trajectories import Trajectories
from ..errors import InputError, VerificationError
from .provenance import Provenance

TOLERANCE = 1e-6  # between machines; the verdict must agree exactly


@attrs.frozen
class Verification:
    """The recomputed ends of a certificate that passed, and what could not be checked."""

    lower: float
    upper: float
    unverified: tuple[str, ...]

    def __str__(self) -> str:
        trusted = (f"  Not checked: {statement}." for statement in self.unverified)
        return "\n".join(["Verified: both ends follow from this data.", *trusted])


def check_data(stated: Provenance, data: Trajectories) -> Trajectories:
    """The data, if it is the certificate's, under the same assumptions."""
    if not isinstance(data, Trajectories):
        raise InputError(f"verify takes Trajectories, not {type(data).__name__}.")
    given = Provenance.of(data)
    for name in ("trajectories", "length", "dimension", "sha256"):
        if getattr(stated, name) != getattr(given, name):
            raise VerificationError(
                f"This is other data: its {name} is {getattr(given, name)}, and the "
                f"certificate's is {getattr(stated, name)}."
            )
    for name in ("modes", "noise", "mode_probability", "min_density"):
        if getattr(stated.model, name) != getattr(given.model, name):
            raise VerificationError(
                f"The assumptions differ: the certificate has {name} "
                f"{getattr(stated.model, name)}, and the data was loaded with "
                f"{getattr(given.model, name)}."
            )
    return data.replace(assume_uniform=stated.assume_uniform, origin=stated.origin)


def _check_directions(claims: Sequence[Claim], data: Trajectories) -> None:
    """Test the initial states; where they were steered, in the coordinates of each claim."""
    batches = [] if data.origin == "adaptive" else [data]
    for pairs in filter(None, (claim.validation(data) for claim in claims)):
        if data.origin == "adaptive" or pairs.basis is not None:
            chunk = pairs.take(pairs.rows.spread(MOST_ROWS))
            batches.append(data.with_states(chunk.x[:, None], chunk.y[:, None]))
    for batch in batches:
        audit(batch)


def check_risk(claims: Sequence[Claim], confidence: float) -> None:
    """Refuse claims that together spend more risk than the confidence leaves."""
    risks = [claim.risk for claim in claims]
    if not (
        risks
        and 0 < confidence < 1
        and min(risks) >= 0
        and sum(risks) <= (1 - confidence) * (1 + 1e-9)
    ):
        raise VerificationError(
            f"The claims spend a risk of {sum(risks):g}, which does not fit the confidence "
            f"{confidence:g}."
        )


def recompute(claims: Sequence[Claim], data: Trajectories) -> list[Finding]:
    """Evaluate claims that may have been edited."""
    try:
        with np.errstate(all="ignore"):
            findings = [claim.evaluate(data) for claim in claims]
            _check_directions(claims, data)
    except (ValueError, ArithmeticError, LookupError, TypeError) as error:
        raise VerificationError(f"The bound cannot be recomputed: {error}") from error
    return findings


def check_number(name: str, stated: float, found: float) -> None:
    """Refuse a number that is not the recomputed one."""
    if not math.isclose(stated, found, rel_tol=TOLERANCE):
        raise VerificationError(
            f"The certificate states {name} = {stated:.9g}, but the data gives {found:.9g}."
        )
