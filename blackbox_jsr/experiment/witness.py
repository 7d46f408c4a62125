"""Finds weights for the deterministic lower bound."""

from collections.abc import Callable

from ..claims.base import Claim, Finding
from ..claims.witness import WitnessClaim
from ..data.pairs import Pairs, Selection
from ..engine.pool import POOL_ROWS
from ..engine.sampled import SampledProblem
from ..engine.solvers import Solvers
from ..templates.limits import MAX_PARAMETERS
from ..templates.sos import SOS

LOOSE_CAP = 1e4
STEPS = 6


def find_witness(
    pairs: Pairs,
    solvers: Solvers,
    finding: Callable[[Claim], Finding],
    solved: SampledProblem | None = None,
) -> list[WitnessClaim]:
    """The best witness on some pairs, if any. `solved` is a problem fitted to them.

    The weights are the solver's dual. Under a cap that binds they prove little, so the problem
    is then solved further under a loose one, and the weights of each step are tried.
    """
    samples = len(pairs)
    degree = (
        None if solved is None or solved.template.structured else solved.template.full_lift_degree
    )
    claims = _claims(solved, degree, samples) if solved and degree else []
    # Images that do not span the lifted space prove nothing there, but may in the plain one.
    proved = degree == 1 or any(finding(claim).lower for claim in claims)
    if not proved and SOS(1).size(pairs.data.dimension) <= MAX_PARAMETERS:
        pool = Pairs(pairs.data, Selection(only=pairs.rows.spread(POOL_ROWS)))
        claims = _claims(SampledProblem(SOS(1), pool, solvers), 1, samples)
    claims.sort(key=lambda claim: finding(claim).lower)
    return [claim for claim in claims[-1:] if finding(claim).lower]


def _claims(problem: SampledProblem, degree: int, samples: int) -> list[WitnessClaim]:
    duals = list(problem.duals)[-1:]
    if not duals or duals[-1].cap_binds:
        problem.minimise(LOOSE_CAP, 1e-3, STEPS)
        duals = list(problem.duals)
    return [
        WitnessClaim(risk=0.0, samples=samples, rows=dual.rows, weights=dual.weights, degree=degree)
        for dual in duals
    ]
