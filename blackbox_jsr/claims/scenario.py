"""A Lyapunov function, judged on samples by a confidence bound."""

import math
from typing import ClassVar

import attrs

from .._arrays import Array
from ..bounds.base import ConfidenceBound, least_samples, safe_growth
from ..bounds.observation import Observation, observe
from ..data.pairs import Pairs, Rows
from ..data.trajectories import Trajectories
from ..errors import InputError
from ..templates.function import LyapunovFunction
from ..templates.limits import check_size
from .base import Claim, Finding, root
from .parts import Part


@attrs.frozen(eq=False, kw_only=True)
class ScenarioClaim(Claim):
    """`rows` judge the function, in the coordinates `basis @ x` if there is a basis."""

    kind: ClassVar[str] = "scenario"

    template: Part
    bound: Part
    parameters: Array | None  # None if no solver gave a function
    cap: float
    choices: int  # caps among which the risk is split
    optimal: bool
    least_ratio: float  # the bound is for this ratio, if the function's own is lower
    rows: Rows
    basis: Array | None = None

    @property
    def method(self) -> str:
        """The bound and the template."""
        return f"{'adaptive ' * (self.basis is not None)}{self.bound.label} ({self.template.label})"

    def evaluate(self, data: Trajectories) -> Finding:
        """Observe the function on the rows, and apply the bound."""
        return self.evaluate_on(self.validation(data))

    def evaluate_on(self, pairs: Pairs) -> Finding:
        """`evaluate`, on pairs that may already know their extremes."""
        bound, function = self.bound.build("bound"), self.function(pairs.data.dimension)
        if function is None:
            return Finding(reason="no solver returned a usable Lyapunov function")
        self.rows.check(len(pairs.data))
        if self.choices < 1:
            raise InputError("the risk is split among fewer than one cap.")
        seen, risk = observe(attrs.evolve(function, maps=None), pairs), self.risk / self.choices
        seen = attrs.evolve(
            seen,
            ratio=max(seen.ratio, self.least_ratio),
            recorded_ratio=max(seen.recorded_ratio, self.least_ratio),
        )
        rate, growth = seen.recorded_ratio ** (1 / pairs.length), safe_growth(bound, seen, risk)
        if growth == math.inf:
            needed = samples_for(bound, seen, risk, math.inf, self.samples + 1)
            reason = "too few samples" if needed else "no number of samples bounds this function"
            return Finding(rate=rate, reason=reason, samples_needed=needed)
        if bound.needs_optimum and not self.optimal:
            reason = (
                "this bound needs the exact optimum, and no solver reached it; Holdout does not"
            )
            return Finding(rate=rate, reason=reason)
        return Finding(upper=root(growth, pairs.length), rate=rate)

    def function(self, dimension: int) -> LyapunovFunction | None:
        """The stored member of the template."""
        if self.parameters is None:
            return None
        template = self.template.build("template")
        maps = None if self.basis is None else self.basis[None]
        function = LyapunovFunction(template, self.parameters, dimension, maps)
        if self.parameters.shape != (check_size(template, dimension),) or not function.is_positive:
            raise InputError("the stored parameters are not those of a positive function.")
        return function

    def validation(self, data: Trajectories) -> Pairs:
        """The rows, in the claim's coordinates."""
        return Pairs(data, self.rows, self.basis)

    def assumptions(self) -> tuple[str, ...]:
        """Those of the bound."""
        return tuple(self.bound.build("bound").assumptions)

    def unverified(self) -> tuple[str, ...]:
        """Optimality, or the honesty of the split."""
        bound = self.bound.build("bound")
        if bound.needs_optimum:
            return (f"the bound {self.bound.label} also rests on the fit being optimal",)
        if len(self.rows) < self.samples:
            return ("the split was random, and the fit did not see the validation samples",)
        return ()


def samples_for(
    bound: ConfidenceBound, seen: Observation, risk: float, growth: float, start: int = 1
) -> int | None:
    """The fewest samples in all for which the same observation gives less than `growth`."""

    def enough(total: int) -> bool:
        judging = total - (bound.training_size(total, seen.parameters) or 0)
        return safe_growth(bound, attrs.evolve(seen, samples=judging), risk) < growth

    return least_samples(enough, start)
