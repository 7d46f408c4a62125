"""Finds weights for the deterministic lower bound."""

import numpy as np

from ..certificates.witness_claim import WitnessClaim
from ..engine.pool import POOL_ROWS
from ..engine.sampled import SampledProblem
from ..sampling.pairs import Pairs, Rows
from ..templates.base import MAX_PARAMETERS
from ..templates.sos import SOS
from .experiment import Experiment

LOOSE_CAP = 1e4
STEPS = 6


def find_witness(
    experiment: Experiment, pairs: Pairs, samples: int, solved: SampledProblem | None = None
) -> list[WitnessClaim]:
    """The best witness on `pairs`, if there is one. `solved` is a problem already fitted to them.

    The weights are the solver's dual. Under a cap that binds they prove little, so the problem
    is then solved further under a loose one.
    """
    best: list[WitnessClaim] = []
    degree = None if solved is None else solved.template._monomial_degree
    if solved is not None and degree is not None:
        if _improve(experiment, solved, degree, samples, best) or degree == 1:
            return best
    if SOS(1).size(experiment.dimension) <= MAX_PARAMETERS:
        pool = Pairs(pairs.data, Rows(only=pairs.rows.spread(POOL_ROWS)))
        _improve(experiment, SampledProblem(SOS(1), pool, experiment.solvers), 1, samples, best)
    return best


def _improve(
    experiment: Experiment,
    problem: SampledProblem,
    degree: int,
    samples: int,
    best: list[WitnessClaim],
) -> bool:
    """Keep the problem's witness in `best` if it is better. True if it proves anything."""
    if not problem.cap_was_slack:
        problem.minimise(LOOSE_CAP, 1e-3, STEPS)
    if problem.weights is None:
        return False
    working, weights = problem.weights
    kept = weights > 0
    if not kept.any() or not np.isfinite(weights).all():
        return False
    claim = WitnessClaim(
        risk=0.0,
        samples=samples,
        rows=problem.pool.rows[working[kept]],
        weights=weights[kept],
        degree=degree,
    )
    lower = experiment.finding(claim).lower
    if lower > max((experiment.finding(other).lower for other in best), default=0.0):
        best[:] = [claim]
    return lower > 0
