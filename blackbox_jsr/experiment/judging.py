"""Fits a function for a bound, and has the bound judge it."""

import logging
import math
from typing import NamedTuple

import numpy as np

from ..bounds.sampled.base import ConfidenceBound, safe_growth
from ..bounds.sampled.observation import Observation
from ..claims.parts import Part
from ..claims.scenario import ScenarioClaim
from ..data.model import Model
from ..data.overlap import shared_runs
from ..data.pairs import Pairs
from ..data.trajectories import Trajectories
from ..engine import caps
from ..engine.members import Member, roundest
from ..engine.sampled import Fit, SampledProblem
from ..engine.solvers import Solvers
from ..errors import InputError
from ..templates.base import LyapunovTemplate
from ..templates.function import LyapunovFunction

logger = logging.getLogger(__name__)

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
    solvers: Solvers,
    template: LyapunovTemplate,
    bound: ConfidenceBound,
    pairs: Pairs,
    judges: int,
    risk: float,
) -> Training:
    """Fit on `pairs`, with the cap under which `judges` samples like them give the least bound."""
    if not len(pairs):
        function, cap = roundest(template, pairs.data.dimension, solvers)
        fit = None if function is None else Fit(Member(function, math.inf), cap, False)
        return Training(template, bound, fit, None)
    problem = SampledProblem(template, pairs, solvers)
    choices = caps.choices(template, bound.needs_optimum)
    _, norm, noise = pairs.extremes
    if bound.training_size(len(pairs) + judges, template.size(pairs.data.dimension)) is not None:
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
    if fit is not None:
        rate = problem.ratio(fit.member.level) ** (1 / pairs.length)
        logger.info(
            "Fitted %r to %d samples: rate %.6g, cap %g.", template, len(pairs), rate, fit.cap
        )
    return Training(template, bound, fit, problem, choices)


def claim_of(training: Training, pairs: Pairs, risk: float, samples: int) -> ScenarioClaim:
    """The claim that the bound makes of the fitted function on `pairs`."""
    fit = training.fit
    return ScenarioClaim(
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


def given(
    function: LyapunovFunction, bound: ConfidenceBound, model: Model, dimension: int
) -> Training:
    """A function that was found elsewhere, for a bound that holds for any."""
    if function.dimension != dimension:
        raise InputError(f"The function has {function.dimension} states, and the data {dimension}.")
    if bound.needs_optimum:
        raise InputError(
            f"{type(bound).__name__} holds only for the optimum on the samples that it judges. "
            "Use Holdout or Sensitivity."
        )
    bound.check(function.template, model.noise_radius)
    if not function.is_positive:
        raise InputError("The function is not positive, or its constants are too far apart.")
    return Training(
        function.template, bound, Fit(Member(function, math.inf), math.inf, False), None
    )


def refuse_seen(function: LyapunovFunction, data: Trajectories) -> None:
    """Raise if the function is known to have been fitted to some of the data."""
    seen = function.fitted_to
    if isinstance(seen, str):
        count = len(data) * (seen == data.digest())
    else:
        count = shared_runs(seen, data) if isinstance(seen, Trajectories) else 0
    if count:
        raise InputError(
            f"The function has seen {count} of these {len(data)} trajectories, so they cannot "
            "validate it. Split the data first, and fit to the other part."
        )
