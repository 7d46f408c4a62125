"""The default: the surrogate and Holdout together, with the risk divided between them."""

from collections.abc import Sequence

import attrs
from scipy import special

from ..bounds.base import missed_probability
from ..bounds.distance import covering_distance
from ..bounds.holdout import Holdout
from ..certificates.claim import Claim, Finding
from ..engine.sampled import SampledProblem
from ..registry import register
from ..sphere import cap_cosine
from ..templates.base import LyapunovTemplate
from ..templates.quadratic import Quadratic
from . import surrogate
from .adaptive import AdaptiveCertifier
from .base import Certifier, as_optional_template
from .experiment import Experiment
from .scenario import ScenarioCertifier
from .witness import find_witness

SHARES = (0.1, 0.5, 0.9)  # of the risk, for the surrogate
PILOT_CAPS = (1.0, 10.0, 100.0, 1e3)


@register("auto")
@attrs.frozen
class AutoCertifier(Certifier):
    """The tightest of the methods that apply. The certificate's `method` names the winner.

    The risk is divided before any validation sample is seen. Where the surrogate has no
    prospect, all of it goes to Holdout, with adaptive sampling if states can be chosen.

    Parameters
    ----------
    template
        For every method that can use it. None leaves the choice to each.
    """

    template: LyapunovTemplate | None = attrs.field(default=None, converter=as_optional_template)

    def gather(self, experiment: Experiment, risk: float) -> Sequence[Claim]:
        """Run the surrogate, and Holdout unless it can no longer win."""
        self._check(experiment, risk)
        template, total = self.template or Quadratic(), experiment.budget
        holdout = ScenarioCertifier(template, Holdout())
        share = 0.0 if template._monomial_degree is None else _surrogate_share(experiment, risk)
        if not share:
            alone = holdout if experiment.recorded else AdaptiveCertifier(template)
            return alone.gather(experiment, risk)
        split = surrogate.training_size(experiment, risk * share)
        claim = surrogate.surrogate_claim(experiment, self.template, split, total, risk * share)
        finding = experiment.finding(claim)
        if share < 1 and not unbeatable(finding):
            return [claim, *holdout.gather(experiment, risk * (1 - share))]
        if finding.lower:
            return [claim]
        return [claim, *find_witness(experiment, total)]

    def _check(self, experiment: Experiment, risk: float) -> None:
        (self.template or Quadratic())._check_size(experiment.dimension)


def unbeatable(finding: Finding) -> bool:
    """Whether the fit is so good that a function fitted to samples would only be worse."""
    return finding.upper < finding.rate * (1 + 1e-4)


def _surrogate_share(experiment: Experiment, risk: float) -> float:
    """The share with the best forecast. A forecast can be poor, but cannot cost soundness."""
    splits = {share: surrogate.training_size(experiment, risk * share) for share in (*SHARES, 1.0)}
    holdout_alone = _holdout_quality(experiment, risk)
    if not holdout_alone:
        return 1.0
    feasible = [share for share in SHARES if splits[share] >= experiment.dimension]
    if not feasible:
        return 0.0
    # Only samples that train both methods, under every share, may inform the choice.
    pilot = min(Holdout().training_size(experiment.budget, 0) // 5, *(splits[s] for s in feasible))
    noise = _relative_noise(experiment, pilot) if experiment.model.noise and pilot else 0.0
    quality = {s: _surrogate_quality(experiment, splits[s], noise, risk * s) for s in feasible}
    if max(quality.values()) < 0.8 * holdout_alone:
        return 0.0

    def forecast(share: float) -> float:
        chance, rival = (
            _fit_chance(experiment, splits[share]),
            _holdout_quality(experiment, risk * (1 - share)),
        )
        return chance * max(quality[share], rival) + (1 - chance) * rival**3

    return max(feasible, key=forecast)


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


def _holdout_quality(experiment: Experiment, risk: float) -> float:
    """Rate over bound, for a round function."""
    judges = experiment.budget - Holdout().training_size(experiment.budget, 0)
    weight = experiment.model.weight(experiment.length)
    mass = missed_probability(judges, risk) / weight if weight else 1.0
    return float(cap_cosine(mass, experiment.dimension) ** (1 / experiment.length))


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
    pairs, needed = (
        split * experiment.length // experiment.stride,
        surrogate.pairs_for_a_mode(experiment.dimension),
    )
    enough = special.betainc(needed, pairs - needed + 1, odds) if pairs >= needed else 0.0
    return 0.05 + 0.9 * float(enough ** (1 / odds))
