"""Turns claims into a certificate."""

import decimal
import warnings
from collections.abc import Sequence

import attrs

from .._version import __version__
from ..certificates.certificate import Certificate
from ..certificates.provenance import Provenance
from ..certificates.summary import Verdict, rounds_of, summarise
from ..certificates.verification import check_risk
from ..claims.base import Claim
from ..data.rounding import rounding_noise
from ..data.trajectories import Trajectories
from ..errors import JSRWarning
from .experiment import Experiment


def assemble(
    certifier: str, experiment: Experiment, claims: Sequence[Claim], confidence: float
) -> Certificate:
    """Intersect the claims, once their risks are seen to fit the confidence."""
    check_risk(claims, confidence)
    findings = [experiment.finding(claim) for claim in claims]
    summary, provenance = summarise(findings), Provenance.of(experiment.data)
    winner, best = claims[summary.winner], summary.finding
    notes = _rounding_notes(experiment.data, claims, summary.verdict)
    for note in notes:
        warnings.warn(note, JSRWarning, stacklevel=4)
    return Certificate(
        upper=float(best.upper),
        lower=float(best.lower),
        verdict=summary.verdict,
        confidence=confidence,
        samples=max(claim.samples for claim in claims),
        rate=float(best.rate),
        certifier=certifier,
        method=winner.method,
        solver=experiment.solvers.used,
        reason=best.reason,
        samples_needed=best.samples_needed,
        assumptions=(*provenance.statements(), *winner.assumptions()),
        notes=notes,
        incidents=experiment.solvers.incidents,
        rounds=rounds_of(claims, findings),
        release=__version__,
        provenance=provenance,
        winner=summary.winner,
        claims=tuple(claims),
        data=experiment.data,
    )


def _rounding_notes(
    data: Trajectories, claims: Sequence[Claim], verdict: Verdict
) -> tuple[str, ...]:
    """Evaluate the same claims with the rounding counted as noise, and compare the verdicts."""
    if verdict == Verdict.INCONCLUSIVE or data.noise >= (rounding := rounding_noise(data)):
        return ()
    noise = float(decimal.Context(2, decimal.ROUND_CEILING).create_decimal_from_float(rounding))
    noisy = data.replace(assumed=attrs.evolve(data.assumed, noise=noise))
    if summarise([claim.evaluate(noisy) for claim in claims]).verdict == verdict:
        return ()
    return (
        f"The values look rounded, by enough to change the verdict. Pass noise={noise:g} "
        f"(--noise {noise:g}), or record more digits.",
    )
