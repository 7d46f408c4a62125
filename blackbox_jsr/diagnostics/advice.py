"""Says why a bracket is inconclusive, and what to try."""

import math

import attrs
import numpy as np

from ..bounds.sampled.base import ConfidenceBound, safe_growth
from ..bounds.sampled.distance import covering_distance
from ..bounds.sampled.observation import Observation, observe
from ..common.arrays import Array
from ..common.probability import least_samples
from ..common.reason import Reason
from ..data.record import Record
from ..data.trajectories import Pairs, Selection, Trajectories
from ..engine.pool import POOL_ROWS
from ..engine.sampled import SampledProblem
from ..engine.solvers import Solvers
from ..proof.claims.base import Claim, Finding, NoProof
from ..proof.claims.regions import RegionsClaim
from ..proof.claims.sampled import ScenarioClaim, SurrogateClaim, samples_for
from ..proof.logs.summed_steps import SLOW, pole_distance
from ..proof.matrices.mean_square import TransitionLimits
from ..proof.matrices.s_procedure import RobustQuadratic
from ..templates.base import LyapunovTemplate
from ..templates.polynomial import SOS
from ..whitebox.bracket import FITTED_TOLERANCE
from ..whitebox.cycles import growth_of
from ..whitebox.mean_square import mean_square_bounds
from ..whitebox.templates import QUICK_SIZE
from . import reasons
from .misfit import ROWS
from .missing_terms import far_state, missing_term
from .obstacles import obstacle, unexcited
from .review import why_not_averaged

NEGLIGIBLE = 0.02  # of the random errors: larger bounded ones soon set the width, and stay
NEAR = 0.005  # of 1: so close a rate would take very many samples to settle
EXACTLY_ONE = 1e-6  # of 1: a mean-square bracket this narrow comes from exact modes and odds
SKEWED = 30.0  # a stretch that suggests bad units
LOOSE_CAP, STEPS = 1e4, 12  # for a rough look at what the template can do


def diagnose(
    found: dict[Claim, Finding],
    winner: Claim,
    lower: float,
    data: Record,
    solvers: Solvers,
    risk: float,
) -> Reason:
    """For the bracket from `lower` to the upper end of `winner`, which holds 1."""
    reason = _of_the_claim(found, winner, lower, data, solvers, risk)
    if data.random_starts or data.auto_lags:
        return reason
    # Beside large states, a missing term leaves so small a misfit that it passes for rounding.
    if data.allowance and (cause := missing_term(data)):
        return reasons.SlightMisfit(cause)
    return reasons.FarFromZero(reason, name) if (name := far_state(data)) else reason


def _of_the_claim(
    found: dict[Claim, Finding],
    winner: Claim,
    lower: float,
    data: Record,
    solvers: Solvers,
    risk: float,
) -> Reason:
    finding = found[winner]
    if isinstance(winner, RegionsClaim) and (
        why := why_not_averaged(finding.evidence.labelling.log, risk)
    ):
        return why
    if isinstance(winner, RegionsClaim) and winner.transitions and finding.upper < math.inf:
        return _of_random_switching(winner, finding, lower)
    if (gap := max(finding.upper - 1, 1 - lower)) < _nearness(winner, finding):
        return reasons.NearOne(max(gap, 1e-12))
    if isinstance(winner, RegionsClaim):
        finite = finding.upper < math.inf
        if finite:
            return _of_regions(winner, finding, data)
        return obstacle(winner, finding.evidence, risk)
    assert isinstance(data, Trajectories)
    if isinstance(winner, SurrogateClaim):
        return _of_surrogate(winner, finding, data)
    if not isinstance(winner, ScenarioClaim):
        return NoProof()
    reason = _of_function(winner, finding, lower, data, solvers)
    fits = [claim for claim in found if isinstance(claim, SurrogateClaim)]
    if fits and (residual := _missed_by(fits[-1], found[fits[-1]], data)):
        return reasons.MissedSample(residual, f"Without them: {reason}", samples_needed(reason))
    return reason


def _nearness(claim: Claim, finding: Finding) -> float:
    """`NEAR`, or less if every mode is near the identity: then so is every rate that matters.

    Modes that their errors cannot tell from the identity may be integrators, and keep `NEAR`.
    """
    if not isinstance(claim, RegionsClaim) or claim.gain is not None:
        return NEAR
    fastest = max(map(pole_distance, claim.centres))
    return NEAR * fastest / SLOW if finding.upper - finding.rate < fastest < SLOW else NEAR


def samples_needed(reason: Reason) -> int | None:
    """The samples that would do, if more would."""
    return getattr(reason, "samples_needed", None)


def _of_function(
    claim: ScenarioClaim, finding: Finding, lower: float, data: Trajectories, solvers: Solvers
) -> Reason:
    seen: Observation = finding.evidence
    pairs, template = claim.validation(data), seen.function.template
    if seen.norm > SKEWED * max(lower, 1.0) ** pairs.length and claim.basis is None:
        return reasons.SkewedFunction(seen.norm)
    if seen.ratio >= 1 and not claim.promised:
        seen = _best_member(template, pairs, seen, solvers)
    rate, noisy = (ratio ** (1 / pairs.length) for ratio in (seen.recorded_ratio, seen.ratio))
    if noisy - rate > max(abs(rate - 1), NEAR) or rate < 1 - NEAR < 1 <= noisy:
        return reasons.NoisyFunction(rate, noisy)
    if abs(rate - 1) < NEAR:
        return reasons.RateNearOne(rate)
    if rate > 1 and claim.promised:
        return reasons.WeakFunction(rate)
    if rate > 1:
        cap = f" under max_condition={template.max_condition}" * bool(template.max_condition)
        return reasons.WeakTemplate(cap, rate, f"sos:{(template.full_lift_degree or 1) + 1}")
    bound, risk = claim.bound.build(ConfidenceBound), claim.risk / claim.choices

    def enough_judges(count: int) -> bool:
        return safe_growth(bound, attrs.evolve(seen, samples=count), risk) < 1

    if claim.promised:  # all samples judge
        needed = least_samples(enough_judges, claim.samples + 1)
    else:
        needed = samples_for(bound, seen, risk, 1.0, claim.samples + 1)
    return reasons.MoreSamples(rate, needed) if needed else reasons.TooManyStates(rate)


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


def _of_fitted_modes(
    claim: Claim, finding: Finding, span: int, near: float = NEAR
) -> tuple[float, Reason | None]:
    """The growth of their worst product; and the reason, if their errors are not to blame."""
    fitted, rate = claim.fitted_modes(), finding.rate
    radius = 0.0 if fitted is None else growth_of(*fitted) ** (1 / span)
    if max(abs(rate - 1), abs(1 - radius)) < near and finding.upper < 1 + 10 * NEAR:
        return radius, reasons.RateNearOne(rate)
    if radius <= 1 <= rate and finding.upper - rate < (rate - radius) / 2:
        return radius, reasons.WeakProof(radius, rate, _richer(claim, fitted))
    return radius, None


def _richer(claim: Claim, fitted: tuple[Array, tuple[int, ...]] | None) -> str:
    """The next template that has not been tried, if the modes are small enough for it."""
    n = 0 if fitted is None else fitted[0].shape[1]
    function = claim.function(n) if n else None
    degree = getattr(getattr(function, "template", None), "full_lift_degree", None) or 1
    degree += 1
    return f"template='sos:{degree}', or " if n and SOS(degree).size(n) <= QUICK_SIZE else ""


def _of_surrogate(claim: SurrogateClaim, finding: Finding, data: Trajectories) -> Reason:
    if residual := _missed_by(claim, finding, data):
        needed = max(2 * claim.samples, 10 * data.modes * data.dimension + 40)
        return reasons.MissedSample(residual, f"Try about {needed} samples, or Holdout", needed)
    span, rate = claim.validation(data).length, finding.rate
    radius, reason = _of_fitted_modes(claim, finding, span)
    if reason:
        return reason
    if radius > 1 and data.min_density < 1:
        return reasons.NotValidated(radius)
    price = finding.upper**span - rate**span  # of the distance between fitted and true modes

    def enough(judges: int) -> bool:
        return bool(
            rate**span + price * _distance(claim, data, judges) / _distance(claim, data) < 1
        )

    judges = least_samples(enough, len(claim.rows)) if rate < 1 else None
    if judges and judges < 30 * claim.samples:  # beyond that, less noise is the better advice
        return reasons.MoreSamples(rate, claim.samples + 2 * (judges - len(claim.rows)) + 1)
    skew = max(price / finding.evidence, data.scale.peak / max(radius, 1.0) ** span)
    if skew > SKEWED:
        return reasons.SkewedModes(skew)
    return reasons.NoisyFit(radius, finding.evidence)


def _of_regions(claim: RegionsClaim, finding: Finding, data: Record) -> Reason:
    if claim.switching and len(namings := finding.evidence.namings()) != 1:
        return reasons.OpenNaming(len(namings) or "too many")
    log, proof = (
        finding.evidence.labelling.log,
        claim.proofs[claim.worst].upper if claim.proofs else None,
    )
    near = _nearness(claim, finding)
    slow = near < NEAR  # then the function's own rate is much of the gap, even if it is robust
    if (
        proof
        and (isinstance(proof, RobustQuadratic) or log.unfolding)
        and not slow
        and (fitted := claim.fitted_modes())
    ):
        # A robust function gives up rate to pay less for the errors, so all of the gap is theirs.
        finding = finding._replace(rate=growth_of(*fitted) ** (1 / data.stride))
    radius, reason = _of_fitted_modes(claim, finding, data.stride, near)
    if reason is None and finding.upper > 2 * finding.rate and log.lags <= 1:
        reason = unexcited(log, log.some_steps(ROWS), "")
    averages = (bound := claim.mode_bound) is not None and bound.averages_errors
    bounded = np.add(log.noise, log.disturbance).max() + log.allowance.step.at(log.scale.length)
    if rounding := log.allowance.rounding:
        bounded += max(rounding.after.absolute)
    averages &= bool(bounded < NEGLIGIBLE * np.add(log.noise_std, log.disturbance_std).max())
    # The error falls as a square root. Twice the steps leave room for the rate to move as well.
    if reason is None and averages and (floor := finding.rate if slow else radius) < 1:
        factor = ((finding.upper - floor) / (1 - floor)) ** 2
        return reasons.MoreSteps(radius, math.ceil(2 * factor * data.steps))
    return reason or reasons.WideRegions(radius, finding.upper - (radius if slow else finding.rate))


def _of_random_switching(claim: RegionsClaim, finding: Finding, lower: float) -> Reason:
    """Blames the odds or the modes, whichever spreads the rate more."""
    (modes,) = claim.sets(finding.evidence).values()
    if modes.holding is None or modes.transitions is None:
        return reasons.UnmatchedModes()
    if (gap := max(finding.upper - 1, 1 - lower)) < EXACTLY_ONE:
        return reasons.MeanSquareNearOne(max(gap, 1e-12))
    ends = [
        mean_square_bounds(modes.matrices, TransitionLimits(odds, odds), FITTED_TOLERANCE)[0]
        for odds in modes.transitions
    ]
    least, most, half = ends[0].lower, ends[1].upper, (finding.upper - lower) / 2
    if max(one.upper - one.lower for one in ends) > half:
        return reasons.SlowSearch(least, most)
    if most - least > half:
        return reasons.WideOdds(float((modes.transitions.most - modes.transitions.least).max()) / 2)
    rate = (least + most) / 2
    return reasons.WideMeanSquare(rate, max(finding.upper - rate, rate - lower))


def _missed_by(claim: SurrogateClaim, finding: Finding, data: Trajectories) -> float:
    """The worst residual on a fresh sample, if noise and rounding cannot explain it; or 0."""
    residual = (finding.evidence or 0.0) / _distance(claim, data)
    explained = 5 * claim.validation(data).extremes[2] + 1e-6 * data.scale.peak
    return residual if residual > explained else 0.0


def _distance(claim: SurrogateClaim, data: Trajectories, judges: int | None = None) -> float:
    """The validated distance for a residual of 1."""
    pairs, risk = claim.validation(data), claim.risk * (1 - claim.lower_share)
    count = len(claim.matrices)
    return covering_distance(1.0, judges or len(pairs), pairs.weight, count, data.dimension, risk)
