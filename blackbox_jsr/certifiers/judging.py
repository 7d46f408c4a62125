"""Fits a function for a bound, and has the bound judge it."""

import math
from typing import NamedTuple

import numpy as np

from ..bounds.base import ConfidenceBound, safe_growth
from ..bounds.observation import Observation
from ..claims.parts import Part
from ..claims.scenario import ScenarioClaim
from ..data.pairs import Pairs
from ..engine import caps
from ..engine.members import Member, roundest
from ..engine.sampled import Fit, SampledProblem
from ..templates.base import LyapunovTemplate
from .experiment import Experiment

# A function does better on its training samples than on fresh ones, and more so the less round
# it is. The choice of cap allows for that by adding this share of the training part's unseen mass.
OPTIMISM = 0.4


class Training(NamedTuple):
    """A fit, the problem that it came from, and the number of caps that share the risk."""

    template: LyapunovTemplate
    bound: ConfidenceBound
    fit: Fit | None
    problem: SampledProblem | None
    choices: int = 1


def train(
    experiment: Experiment,
    template: LyapunovTemplate,
    bound: ConfidenceBound,
    pairs: Pairs,
    judges: int,
    risk: float,
) -> Training:
    """Fit on `pairs`, with the cap under which `judges` samples like them give the least bound."""
    if not len(pairs):
        function, cap = roundest(template, experiment.dimension, experiment.solvers)
        fit = None if function is None else Fit(Member(function, math.inf), cap, False)
        return Training(template, bound, fit, None)
    problem = SampledProblem(template, pairs, experiment.solvers)
    choices = caps.choices(template, bound.needs_optimum)
    _, norm, noise = pairs.extremes
    if bound.training_size(len(pairs) + judges, template.size(experiment.dimension)) is not None:
        judges = int(1 / (1 / judges + OPTIMISM / len(pairs)))

    def score(member: Member) -> float:
        ratio, (least, _, lipschitz) = problem.ratio(member.level), member.point.constants
        worst = ratio + noise * lipschitz / least
        seen = Observation(member.point, judges, pairs.weight, worst, norm, ratio, noise)
        return safe_growth(bound, seen, risk / choices)

    with np.errstate(over="ignore"):
        relaxation = float(np.expm1(np.log1p(bound.rate_slack) * template.degree * pairs.length))
    fit = caps.fit(
        problem,
        score,
        bound.tie_break,
        exact=bound.needs_optimum,
        relaxation=min(relaxation, 1e100),
    )
    return Training(template, bound, fit, problem, choices)


def judge(
    experiment: Experiment, training: Training, pairs: Pairs, risk: float, samples: int
) -> ScenarioClaim:
    """The claim that the bound makes of the fitted function on `pairs`."""
    fit = training.fit
    claim = ScenarioClaim(
        risk=risk,
        samples=samples,
        template=Part.of(training.template),
        bound=Part.of(training.bound),
        parameters=None if fit is None else fit.member.point.parameters,
        cap=math.inf if fit is None else fit.cap,
        choices=training.choices,
        optimal=fit is not None and bool(fit.optimal),
        least_ratio=0.0 if fit is None else fit.relaxed_ratio,
        rows=pairs.rows,
        basis=pairs.basis,
    )
    experiment.findings[claim] = claim.evaluate_on(pairs)
    return claim
