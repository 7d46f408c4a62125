"""Turns claims into a certificate."""

import logging
import warnings
from collections.abc import Sequence

from .._version import __version__
from ..certificates.certificate import Certificate
from ..certificates.provenance import Provenance
from ..certificates.summary import Summary, Verdict, rounds_of, summarise, withdrawn
from ..certificates.verification import check_risk
from ..claims.base import Claim, Finding
from ..data.assumptions import Premises
from ..data.log import Log
from ..errors import JSRWarning
from .diagnosis import diagnose
from .experiment import Experiment
from .review import Outcome, Review

logger = logging.getLogger(__name__)

ESTIMATE = "For an answer with no proof, use estimate(log) (blackbox-jsr estimate)"


def assemble(
    certifier: str, experiment: Experiment, claims: Sequence[Claim], confidence: float
) -> Certificate:
    """Intersect the claims, once their risks fit the confidence and the record allows them."""
    check_risk(claims, confidence)
    data, (outcome, findings) = experiment.record, _reviewed(experiment, claims)
    summary, notes = summarise(findings), outcome.notes
    rounds = rounds_of(claims, findings)
    if outcome.refutation:
        summary = withdrawn(summary, outcome.refutation)
        rounds = rounds_of(claims, [Finding()] * len(claims))
    if summary.withdrawn:
        _warn(f"The bracket is withdrawn: {summary.finding.reason}.")
    elif outcome.allowance:
        notes += _lost_verdict(summary, summarise([experiment.finding(c) for c in claims]))
    winner, best = claims[summary.winner], summary.finding
    if summary.verdict == Verdict.INCONCLUSIVE and not best.reason:
        found, allowed = (
            dict(zip(claims, findings, strict=True)),
            data.replace(allowance=outcome.allowance),
        )
        advice = diagnose(found, winner, best.lower, allowed, experiment.solvers)
        best = best._replace(reason=advice.reason, samples_needed=advice.samples_needed)
    if summary.verdict == Verdict.INCONCLUSIVE and isinstance(data, Log):
        best = best._replace(reason=f"{best.reason}. {ESTIMATE}")
    floor = max(range(len(claims)), key=lambda index: findings[index].lower)
    logger.info("%s: %.6g <= JSR <= %.6g.", summary.verdict, best.lower, best.upper)
    premises = Premises(claims[floor].premises(data).lower, winner.premises(data).upper)
    return Certificate(
        upper=float(best.upper),
        lower=float(best.lower),
        verdict=summary.verdict,
        confidence=confidence if any(claim.risk for claim in claims) else 1.0,
        samples=max(claim.samples for claim in claims),
        rate=float(best.rate),
        certifier=certifier,
        method=winner.method,
        solver=experiment.solvers.used,
        reason=best.reason,
        samples_needed=best.samples_needed,
        assumptions=premises.lines(),
        notes=notes,
        incidents=experiment.solvers.incidents,
        rounds=rounds,
        release=__version__,
        provenance=Provenance.of(data),
        winner=summary.winner,
        claims=tuple(claims),
        floor=floor,
        allowance=outcome.allowance,
        withdrawn=summary.withdrawn,
        data=data,
    )


def _reviewed(experiment: Experiment, claims: Sequence[Claim]) -> tuple[Outcome, list[Finding]]:
    """Run both tests, and evaluate the claims with whatever they say to allow for."""

    def evaluate(outcome: Outcome) -> list[Finding]:
        if not outcome.allowance:
            return [experiment.finding(claim) for claim in claims]
        data = experiment.record.replace(allowance=outcome.allowance)
        return [claim.evaluate(data) for claim in claims]

    review, outcome = Review(experiment.record), experiment.outcome
    findings = evaluate(outcome)
    for _ in range(len(claims) + 1):  # an allowance can change the claims, and the winner
        if outcome.refutation:
            break
        winner = summarise(findings).winner
        before, outcome = outcome, review.of_the_claim(outcome, claims[winner], findings[winner])
        if outcome is before:
            break
        findings = evaluate(outcome)
    return outcome, findings


def _lost_verdict(summary: Summary, without_allowance: Summary) -> tuple[str, ...]:
    if summary.verdict == without_allowance.verdict or without_allowance.withdrawn:
        return ()
    note = (
        f"Taken as exact, the values would say {without_allowance.verdict}, but they are not "
        "precise enough for that. Record more digits, or shorter runs."
    )
    _warn(note)
    return (note,)


def _warn(text: str) -> None:
    warnings.warn(text, JSRWarning, stacklevel=5)
