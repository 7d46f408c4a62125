"""Forecasts what share of the risk the surrogate deserves, from samples that only train."""

from scipy import special

from ..bounds.sampled.base import missed_probability
from ..bounds.sampled.distance import covering_distance
from ..bounds.sampled.holdout import Holdout
from ..engine.sampled import SampledProblem
from ..sphere import patch_cosine
from ..templates.quadratic import Quadratic
from . import surrogate
from .experiment import Experiment

SHARES = (0.1, 0.5, 0.9)  # of the risk, for the surrogate
LEAST_CHANCE = 0.05
PILOT_CAPS = (1.0, 10.0, 100.0, 1e3)


def surrogate_share(experiment: Experiment, risk: float) -> float:
    """The share with the best forecast. A forecast can be poor, but cannot cost soundness."""
    splits = {share: surrogate.training_size(experiment, risk * share) for share in (*SHARES, 1.0)}
    holdout_alone = holdout_quality(experiment, risk)
    if not holdout_alone:
        return 1.0
    feasible = [share for share in SHARES if splits[share] >= experiment.dimension]
    if not feasible:
        return 0.0
    # Only samples that train both methods, under every share, may inform the choice.
    common = min(Holdout().training_size(experiment.budget, 0), *(splits[s] for s in feasible))
    unlikely = _fit_chance(experiment, splits[1.0]) < 1.1 * LEAST_CHANCE
    if unlikely and _has_many_modes(experiment, common):
        return 0.0
    pilot = min(common, Holdout().training_size(experiment.budget, 0) // 5)
    noise = _relative_noise(experiment, pilot) if experiment.model.noise and pilot else 0.0
    quality = {s: _surrogate_quality(experiment, splits[s], noise, risk * s) for s in feasible}
    if max(quality.values()) < 0.8 * holdout_alone:
        return 0.0

    def forecast(share: float) -> float:
        chance = _fit_chance(experiment, splits[share])
        rival = holdout_quality(experiment, risk * (1 - share))
        # The cube allows for Holdout's function being neither round nor the best there is.
        return chance * max(quality[share], rival) + (1 - chance) * rival**3

    return max(feasible, key=forecast)


def _has_many_modes(experiment: Experiment, pilot: int) -> bool:
    """Whether the pilot is large enough to show a few modes, and does not."""
    each = 2 * (experiment.dimension + 1)
    if pilot < 5 * each or experiment.model.noise:
        return False
    matrices, radii, _ = surrogate.fit(experiment, experiment.pairs(0, pilot, first_step=True))
    return len(matrices) * each > pilot or radii.max() > 1e-3 * abs(matrices).max()


def _relative_noise(experiment: Experiment, pilot: int) -> float:
    """The noise over the growth.

    Adaptive sampling escapes a skewed basis and the surrogate does not, so where that is the
    rival, both are measured in the norm of a quadratic function fitted to the pilot.
    """
    pairs = experiment.pairs(0, pilot, first_step=True)
    growth, _, noise = pairs.extremes
    if not experiment.recorded and 10 * Quadratic().size(experiment.dimension) <= min(pilot, 300):
        problem = SampledProblem(Quadratic(), pairs, experiment.solvers)
        members = [problem.minimise(cap, 0.01).best for cap in PILOT_CAPS]
        member = next(m for m in members if m.level <= 1.2 * members[-1].level)
        growth = problem.ratio(member.level) / member.point.condition**0.5
    return noise / growth if growth else 1.0


def holdout_quality(experiment: Experiment, risk: float) -> float:
    """Rate over bound, for a round function."""
    judges = experiment.budget - Holdout().training_size(experiment.budget, 0)
    weight = experiment.model.weight(experiment.span)
    mass = missed_probability(judges, risk) / weight if weight else 1.0
    return float(patch_cosine(mass, experiment.dimension) ** (1 / experiment.span))


def _surrogate_quality(experiment: Experiment, split: int, noise: float, risk: float) -> float:
    """Rate over bound, for a perfect fit under this relative noise."""
    weight, judges = experiment.model.weight(experiment.stride), experiment.budget - split
    error = covering_distance(
        2 * noise, judges, weight, experiment.model.modes, experiment.dimension, risk
    )
    return 1 / (1 + error)


def _fit_chance(experiment: Experiment, split: int) -> float:
    """Roughly how likely each mode is to get enough pairs; never 0, as modes may be overstated."""
    odds = experiment.model.mode_probability**experiment.stride
    pairs = split * experiment.length // experiment.stride
    needed = surrogate.pairs_for_a_mode(experiment.dimension)
    enough = special.betainc(needed, pairs - needed + 1, odds) if pairs >= needed else 0.0
    return LEAST_CHANCE + 0.9 * float(enough ** (1 / odds))
