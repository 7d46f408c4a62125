"""The sampled optimum, with no bound."""

from collections.abc import Mapping
from typing import Any

import attrs

from .._arrays import Array
from ..bounds.sampled.holdout import Holdout
from ..data.pairs import Pairs, Selection
from ..data.trajectories import Trajectories
from ..engine.bisection import Trial
from ..engine.solvers import SolverChoice, Solvers
from ..errors import InputError, SolverError
from ..registry import resolve
from ..templates.base import LyapunovTemplate
from ..templates.function import LyapunovFunction
from .judging import train


@attrs.frozen(eq=False)
class Fitted:
    """A function fitted to samples. It bounds nothing until it is validated on others.

    Attributes
    ----------
    function
        The `LyapunovFunction`.
    rate
        Its largest `(ν(y) / ν(x)) ** (1 / length)` on the samples as recorded (`γ`).
    cap
        The `max_condition` under which it was found.
    optimal
        Whether numpy has confirmed that no member under that cap has a lower rate.
    support
        The row numbers of the samples that hold the rate up.
    history
        Each step of the bisection under that cap: its `trial` rate, its `outcome` (`"feasible"`,
        `"infeasible"` or `"undecided"`), and the `lower` and `upper` rates after it.
    """

    function: LyapunovFunction
    rate: float
    cap: float
    optimal: bool
    support: Array
    history: tuple[Trial, ...] = attrs.field(repr=False)


def fit(
    data: Trajectories,
    template: LyapunovTemplate | str = "quadratic",
    *,
    solver: SolverChoice = "auto",
    solver_options: Mapping[str, Any] | None = None,
) -> Fitted:
    """The member of a template with the least rate on the samples: the paper's sampled problem.

    Nothing is assumed of the samples. Ties go to the least condition number. The steps are
    logged to the logger `blackbox_jsr`, those of the bisection at the level DEBUG.

    Parameters
    ----------
    template
        An instance or a registered name. If it has no `max_condition`, the library picks the cap
        that promises the best bound on fresh samples: under a far larger one the optimum only
        learns the gaps between these.
    solver, solver_options
        As for `certify`.

    References
    ----------
    Rubbens, Wang, Jungers, "Data-driven stability analysis of switched linear systems with Sum
    of Squares guarantees", 2021, arXiv:2105.00112.

    Examples
    --------
    >>> data = bj.gallery.paper_example.sampler().draw(2000, rng=0)
    >>> round(bj.fit(data, "quadratic").rate, 3)
    1.414
    """
    if not isinstance(data, Trajectories):
        raise InputError(
            f"fit takes Trajectories, not {type(data).__name__}. From a sampler, draw them first."
        )
    family, solvers = resolve("template", template), Solvers(solver, solver_options)
    return fit_for(data, family, solvers, 10 * len(data))


def fit_for(
    data: Trajectories, template: LyapunovTemplate, solvers: Solvers, judges: int
) -> Fitted:
    """The optimum under the cap that suits Holdout on `judges` fresh samples."""
    _, _, found, problem, _ = train(
        solvers, template, Holdout(), Pairs(data, Selection(0, len(data))), judges, 0.05
    )
    if found is None or problem is None:
        faults = "; ".join(solvers.incidents) or "none"
        raise SolverError(
            f"No solver found a positive member of {template!r}. Check its constraints with "
            f"blackbox_jsr.testing.check_template. Faults: {faults}."
        )
    if not found.optimal:  # a cap that was only compared is not solved to the end
        found = problem.solve(found.cap, "condition")

    def rate(level: float) -> float:
        return float(problem.ratio(level) ** (1 / problem.pool.pairs.length))

    history, floor = [], 0.0
    for trial, outcome, lower, upper in problem.history[found.cap]:
        floor = min(max(floor, lower), upper)  # a rough bisection may have come first
        history.append(Trial(rate(trial), outcome, rate(floor), rate(upper)))
    function = attrs.evolve(found.member.point, names=data.names, fitted_to=data)
    support = problem.support(found.member)
    return Fitted(
        function, rate(found.member.level), found.cap, bool(found.optimal), support, tuple(history)
    )
