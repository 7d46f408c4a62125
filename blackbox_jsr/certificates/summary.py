"""Combines the findings of several claims into one bracket."""

import enum
import math
from collections.abc import Sequence
from typing import NamedTuple

import attrs

from ..proof.claims.base import Claim, Finding


class Verdict(enum.StrEnum):
    """What the bracket says: `upper < 1`, `lower > 1`, or neither."""

    STABLE = "stable"
    UNSTABLE = "unstable"
    INCONCLUSIVE = "inconclusive"


@attrs.frozen
class Round:
    """The bracket once `samples` trajectories had been used."""

    samples: int
    lower: float
    upper: float


class Summary(NamedTuple):
    """The intersection of the findings. `winner` indexes the claim with the least upper bound."""

    finding: Finding
    winner: int
    withdrawn: bool = False

    @property
    def verdict(self) -> Verdict:
        """The verdict of the bracket."""
        if self.finding.upper < 1:
            return Verdict.STABLE
        return Verdict.UNSTABLE if self.finding.lower > 1 else Verdict.INCONCLUSIVE


def summarise(findings: Sequence[Finding]) -> Summary:
    """All claims hold together, except with the sum of their risks."""

    def merit(index: int) -> tuple[float, float, bool]:
        finding = findings[index]
        return finding.upper, finding.samples_needed or math.inf, not finding.reason

    winner = min(range(len(findings)), key=merit)
    best = findings[winner]._replace(lower=max(finding.lower for finding in findings))
    if best.lower > best.upper:
        # Either bound may be the wrong one, so neither gives a verdict.
        reason = (
            f"the lower bound is above the upper bound {best.upper:.6g}, so an assumption is false "
            "(modes, noise, uniform states) or the draw was unlucky"
        )
        return withdrawn(Summary(best, winner), reason)
    return Summary(best, winner)


def withdrawn(summary: Summary, reason: str | None) -> Summary:
    """The bracket from 0 to +inf in place of another."""
    return Summary(Finding(0.0, math.inf, summary.finding.rate, reason), summary.winner, True)


def rounds_of(claims: Sequence[Claim], findings: Sequence[Finding]) -> tuple[Round, ...]:
    """The bracket at each sample count at which claims were made."""
    rounds = []
    for samples in sorted({claim.samples for claim in claims}):
        so_far = [f for claim, f in zip(claims, findings, strict=True) if claim.samples <= samples]
        finding = summarise(so_far).finding
        rounds.append(Round(samples, finding.lower, finding.upper))
    return tuple(rounds)
