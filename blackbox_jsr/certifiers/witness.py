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
    experiment: Experiment, samples: int, solved: SampledProblem | None = None
) -> list[WitnessClaim]:
    """The best witness on the first `samples`, if any. `solved` is a problem fitted to them.

    The weights are the solver's dual. Under a cap that binds they prove little, so the problem
    is then solved further under a loose one.
    """
    best: list[WitnessClaim] = []
    degree = None if solved is None else solved.template._monomial_degree
    if solved and degree and (_improve(experiment, solved, degree, samples, best) or degree == 1):
        return best
    if SOS(1).size(experiment.dimension) <= MAX_PARAMETERS:
        pool = Pairs(experiment.data, Rows(only=experiment.so_far(samples).rows.spread(POOL_ROWS)))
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
    if problem.dual is None or problem.dual.cap_binds:
        problem.minimise(LOOSE_CAP, 1e-3, STEPS)
    if problem.dual is None:
        return False
    rows, weights = problem.dual.rows, problem.dual.weights
    kept = weights > 0
    if not kept.any() or not np.isfinite(weights).all():
        return False
    claim = WitnessClaim(
        risk=0.0,
        samples=samples,
        rows=rows[kept],
        weights=weights[kept],
        degree=degree,
    )
    lower = experiment.finding(claim).lower
    if lower > max((experiment.finding(other).lower for other in best), default=0.0):
        best[:] = [claim]
    return lower > 0
