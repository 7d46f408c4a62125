"""Says why a finite bracket is inconclusive, and what to try. None of this enters a bound."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from ..bounds.base import least_samples, safe_growth
from ..bounds.distance import covering_distance
from ..bounds.observation import Observation, observe
from ..claims.averaged import AveragedClaim
from ..claims.base import Claim, Finding
from ..claims.modes import ModesClaim
from ..claims.scenario import ScenarioClaim, samples_for
from ..claims.surrogate import SurrogateClaim
from ..data.pairs import Pairs, Selection
from ..data.steps import Record, scale_of
from ..data.trajectories import Trajectories
from ..engine.pool import POOL_ROWS
from ..engine.sampled import SampledProblem
from ..engine.solvers import Solvers
from ..templates.base import LyapunovTemplate
from ..whitebox.spectral import growth_of

NEAR = 0.005  # of 1
SKEWED = 30.0  # a stretch that suggests bad units
LOOSE_CAP, STEPS = 1e4, 12

NOISE = "Lower it, or start the runs from larger states"
SCALING = "Rescale the states to similar sizes before you sample"


class Advice(NamedTuple):
    """The reason, and the samples that would do if more would."""

    reason: str
    samples_needed: int | None = None


def diagnose(
    found: dict[Claim, Finding], winner: Claim, lower: float, data: Record, solvers: Solvers
) -> Advice:
    """For the bracket from `lower` to the upper end of `winner`, which holds 1."""
    finding = found[winner]
    if max(finding.upper - 1, 1 - lower) < NEAR:
        return near_one(max(finding.upper - 1, 1 - lower))
    if isinstance(winner, ModesClaim):
        return _of_regions(winner, finding, data)
    assert isinstance(data, Trajectories)
    if isinstance(winner, SurrogateClaim):
        return _of_modes(winner, finding, data)
    if not isinstance(winner, ScenarioClaim):
        return Advice(finding.reason)
    advice = _of_function(winner, finding, lower, data, solvers)
    fits = [claim for claim in found if isinstance(claim, SurrogateClaim)]
    if fits and (failure := _failed_fit(fits[-1], found[fits[-1]], data)):
        return advice._replace(reason=f"{failure}. Without them: {advice.reason}")
    return advice


def near_one(gap: float) -> Advice:
    """For a JSR that seems to be within `gap` of 1."""
    return Advice(
        f"the JSR is too near 1 to tell: within about {max(gap, 1e-12):.0e} of it. If it is "
        "exactly 1, no amount of data can give a verdict"
    )


def weak_proof(radius: float, rate: float) -> Advice:
    """For fitted modes whose own bracket holds 1."""
    return Advice(
        f"the template is too weak for the fitted modes, whose own JSR is between {radius:.4g} and "
        f"{rate:.4g}. Try template='sos:2' or a higher degree, or white_box on certificate.modes"
    )


def _more_samples(rate: float, needed: int) -> Advice:
    return Advice(
        f"too few samples: the rate found is {rate:.4g}, and about {needed} samples would bring "
        "the upper end below 1",
        needed,
    )


def _of_function(
    claim: ScenarioClaim, finding: Finding, lower: float, data: Trajectories, solvers: Solvers
) -> Advice:
    seen: Observation = finding.evidence
    pairs, template = claim.validation(data), seen.function.template
    skewed = seen.norm > SKEWED * max(lower, 1.0) ** pairs.length
    if skewed and claim.basis is None:
        return Advice(
            f"the states are badly scaled: some grow {seen.norm:.3g}-fold in one run, which calls "
            f"for a Lyapunov function far from round. {SCALING}, or use the surrogate"
        )
    if seen.ratio >= 1 and not claim.promised:
        seen = _best_member(template, pairs, seen, solvers)
    rate, noisy = (ratio ** (1 / pairs.length) for ratio in (seen.recorded_ratio, seen.ratio))
    if noisy - rate > max(abs(rate - 1), NEAR) or rate < 1 - NEAR < 1 <= noisy:
        return Advice(
            f"too much noise: the rate is {rate:.4g} as recorded, and {noisy:.4g} with the noise "
            f"allowed for. {NOISE}"
        )
    if abs(rate - 1) < NEAR:
        return near_one(max(abs(rate - 1), NEAR))
    if rate > 1:
        return _weak_function(claim, template, rate)
    bound, risk = claim.bound.build("bound"), claim.risk / claim.choices
    if claim.promised:  # all samples judge
        needed = least_samples(
            lambda count: safe_growth(bound, attrs.evolve(seen, samples=count), risk) < 1,
            claim.samples + 1,
        )
    else:
        needed = samples_for(bound, seen, risk, 1.0, claim.samples + 1)
    if needed is None:
        return Advice(
            f"too few samples: the rate found is {rate:.4g}, but this bound would need over 1e18 "
            "with so many states. Use the surrogate"
        )
    return _more_samples(rate, needed)


def _best_member(
    template: LyapunovTemplate, pairs: Pairs, seen: Observation, solvers: Solvers
) -> Observation:
    """What the template can do on the judging samples, which a poor fit or a low cap may hide."""
    pool = attrs.evolve(pairs, rows=Selection(only=pairs.rows.spread(POOL_ROWS)))
    problem = SampledProblem(template, pool, solvers)
    most = template.max_condition or LOOSE_CAP
    if not problem.found:
        return seen
    for cap in sorted({min(cap, most) for cap in (10.0, 300.0, most)}):
        if cap >= problem.least_cap:
            function = problem.minimise(cap, 1e-3, STEPS).best.point
            seen = min(seen, observe(function, pool), key=lambda one: one.ratio)
        if seen.ratio < 1 - 4 * NEAR:
            break
    return seen


def _weak_function(claim: ScenarioClaim, template: LyapunovTemplate, rate: float) -> Advice:
    if claim.promised:
        return Advice(
            f"the function is too weak, or the system unstable: its rate is {rate:.4g} on these "
            "samples. Fit it to more samples, or try a richer template"
        )
    richer = f"sos:{(template.full_lift_degree or 1) + 1}"
    capped = f" under max_condition={template.max_condition}" * bool(template.max_condition)
    return Advice(
        f"the template is too weak, or the system unstable: the best member found{capped} has "
        f"the rate {rate:.4g} on these samples. Try a richer one such as {richer}, or the "
        "surrogate, which can also prove instability"
    )


def _of_modes(claim: SurrogateClaim, finding: Finding, data: Trajectories) -> Advice:
    if failure := _failed_fit(claim, finding, data):
        needed = max(2 * claim.samples, 10 * data.modes * data.dimension + 40)
        return Advice(f"{failure}. Try about {needed} samples, or Holdout", needed)
    span, rate = claim.validation(data).length, finding.rate
    exact = np.zeros(len(claim.matrices))
    radius = (
        claim.lower_proof.check(claim.matrices, exact) ** (1 / span) if claim.lower_proof else 0
    )
    if max(rate - 1, 1 - radius) < NEAR and min(rate - 1, 1 - radius) > -NEAR:
        return near_one(NEAR)
    if radius <= 1 <= rate and finding.upper - rate < (rate - radius) / 2:
        return weak_proof(radius, rate)
    if radius > 1 and data.min_density < 1:
        return Advice(
            f"the fitted modes grow at the rate {radius:.4g}, but with min_density below 1 that "
            "cannot be validated. Draw the initial states uniformly"
        )
    price = finding.upper**span - rate**span  # of the distance between fitted and true modes

    def enough(judges: int) -> bool:
        return bool(
            rate**span + price * _leverage(claim, data, judges) / _leverage(claim, data) < 1
        )

    if (
        rate < 1
        and (judges := least_samples(enough, len(claim.rows)))
        and judges < 30 * claim.samples
    ):
        return _more_samples(rate, claim.samples + 2 * (judges - len(claim.rows)) + 1)
    skew = max(price / finding.evidence, scale_of(data).peak / max(radius, 1.0) ** span)
    if skew > SKEWED:
        return Advice(
            f"the states are badly scaled: that multiplies the error of the fitted modes by about "
            f"{skew:.0f}. {SCALING}"
        )
    return Advice(
        f"too much noise: the fitted modes have a JSR of {radius:.4g} or more, but are known "
        f"only to {finding.evidence:.2g}. {NOISE}"
    )


def _of_regions(claim: ModesClaim, finding: Finding, data: Record) -> Advice:
    fitted, rate = claim.fitted_modes(), finding.rate
    radius = 0.0 if fitted is None else growth_of(*fitted) ** (1 / data.stride)
    if max(abs(rate - 1), abs(1 - radius)) < NEAR:
        return near_one(NEAR)
    if len(claim.proofs) > 1:
        return Advice(
            f"too few steps to tell which hidden mode is which in the graph: {len(claim.proofs)} "
            "namings fit, and they disagree. Record longer runs, or label the modes"
        )
    if radius <= 1 <= rate and finding.upper - rate < (rate - radius) / 2:
        return weak_proof(radius, rate)
    if isinstance(claim, AveragedClaim) and radius < 1:
        factor = ((finding.upper - radius) / (1 - radius)) ** 2
        return Advice(
            f"too few steps to average the disturbances out: the fitted modes have a JSR near "
            f"{radius:.4g}, and about {math.ceil(1.1 * factor * data.steps)} steps would show it"
        )
    return Advice(
        f"too much noise, or too little excitation: the fitted modes have a JSR near {radius:.4g}, "
        f"but their error adds {finding.upper - rate:.2g}. Record larger states in every "
        "direction, or lower the noise"
    )


def _failed_fit(claim: SurrogateClaim, finding: Finding, data: Trajectories) -> str | None:
    if finding.evidence is None:
        return None
    residual = finding.evidence / _leverage(claim, data)
    if residual <= 5 * claim.validation(data).extremes[2] + 1e-6 * scale_of(data).peak:
        return None
    return (
        f"the fit of the modes failed: it misses a fresh sample by {residual:.2g}, as when a mode "
        "has too few training samples"
    )


def _leverage(claim: SurrogateClaim, data: Trajectories, judges: int | None = None) -> float:
    """The validated distance for a residual of 1."""
    pairs, risk = claim.validation(data), claim.risk * (1 - claim.lower_share)
    count = len(claim.matrices)
    return covering_distance(1.0, judges or len(pairs), pairs.weight, count, data.dimension, risk)
