"""A Lyapunov function, judged on samples by a confidence bound."""

import math
from typing import Any, ClassVar

import attrs
import numpy as np

from .._arrays import Array
from .._counts import least_samples
from ..bounds.sampled.base import ConfidenceBound, safe_growth
from ..bounds.sampled.observation import Observation, observe
from ..data.assumptions import PROMISE, Premises, of_the_sampling, of_the_system
from ..data.pairs import Pairs, Selection
from ..data.steps import CHUNK, Scale, Steps
from ..data.trajectories import Trajectories
from ..errors import InputError
from ..templates.base import LyapunovTemplate
from ..templates.function import LyapunovFunction
from ..templates.gauge import Gauge, in_plain_coordinates
from ..templates.limits import check_size
from . import reasons
from .base import Claim, Finding, root
from .parts import GAUGE, Part
from .refutation import Conflict, claim_conflict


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
    rows: Selection
    basis: Array | None = None
    promised: bool = False  # the user gave the function

    @property
    def method(self) -> str:
        """The bound and the template."""
        return f"{'adaptive ' * (self.basis is not None)}{self.bound.label} ({self.template.label})"

    def evaluate(self, data: Trajectories) -> Finding:
        """Observe the function on the rows, and apply the bound."""
        return self.evaluate_on(self.validation(data))

    def evaluate_on(self, pairs: Pairs) -> Finding:
        """`evaluate`, on pairs that may already know their extremes."""
        bound, function = self.bound.build(ConfidenceBound), self.function(pairs.data.dimension)
        if function is None:
            return Finding(reason=reasons.NoFunction())
        self.rows.check(len(pairs.data))
        if self.choices < 1:
            raise InputError("the risk is split among fewer than one cap.")
        seen, risk = self._observe(function, bound, pairs), self.risk / self.choices
        rate = seen.recorded_ratio ** (1 / pairs.length)
        if seen.noise and not pairs.data.noise:  # an allowance, of which the bound need not know
            seen = attrs.evolve(seen, recorded_ratio=seen.ratio, noise=0.0)
        growth = safe_growth(bound, seen, risk)
        if growth == math.inf:
            needed = samples_for(bound, seen, risk, math.inf, self.samples + 1)
            reason = reasons.TooFewSamples() if needed else reasons.Unboundable()
            return Finding(rate=rate, reason=reason, samples_needed=needed, evidence=seen)
        if bound.needs_optimum and not self.optimal:
            return Finding(rate=rate, reason=reasons.NotOptimal(), evidence=seen)
        return Finding(upper=root(growth, pairs.length), rate=rate, evidence=seen)

    def _observe(
        self, function: LyapunovFunction, bound: ConfidenceBound, pairs: Pairs
    ) -> Observation:
        if (rows := self.judged_rows(self.rows, pairs.data)) is not self.rows:
            pairs = attrs.evolve(pairs, rows=rows)
        seen = observe(function.inner, pairs, bound.ratios_needed)
        return attrs.evolve(
            seen,
            samples=len(self.rows),
            ratio=max(seen.ratio, self.least_ratio),
            recorded_ratio=max(seen.recorded_ratio, self.least_ratio),
        )

    def conflict(self, data: Trajectories, finding: Finding, scale: Scale) -> Conflict | None:
        """No run may have `ν(y) > upper^l·ν(x)`."""
        function, pairs = self.function(data.dimension), self.validation(data)
        with np.errstate(over="ignore"):
            growth = float(np.float64(finding.upper) ** pairs.length)
        if function is None or growth == math.inf:
            return None
        stretch = 1.0 if self.basis is None else float(np.linalg.norm(self.basis, 2))
        lipschitz = function.inner.constants[2] * stretch
        judged = finding.evidence.ratio <= growth  # unless the bound has discarded some
        selections = self.rows.others(len(data)) if judged else [Selection(0, len(data))]
        batches = (pairs.unscaled(index) for rows in selections for index in rows.pieces(CHUNK))

        def excess(steps: Steps) -> Array:
            rise: Array = function(steps.y) - growth * function(steps.x)
            return rise / lipschitz - steps.y_noise - growth * steps.x_noise

        def wording(run: Steps) -> str:
            return (
                f"run {run.runs[0]} (counted from 0) raises the Lyapunov function "
                f"{function(run.y[0]) / function(run.x[0]):.6g}-fold, where the bound allows "
                f"{growth:.6g}"
            )

        return claim_conflict(batches, excess, scale, wording)

    def function(self, dimension: int) -> LyapunovFunction | None:
        """The stored member of the template."""
        if self.parameters is None:
            return None
        template = self.template.build(LyapunovTemplate)
        maps = None if self.basis is None else self.basis[None]
        function = LyapunovFunction(template, self.parameters, dimension, maps)
        if self.parameters.shape != (check_size(template, dimension),) or not function.is_positive:
            raise InputError("the stored parameters are not those of a positive function.")
        return function

    def with_function(self, function: object) -> "ScenarioClaim":
        """The claim of a function that the user gave, with that function passed in again."""
        if not isinstance(function, LyapunovFunction) and self.template.name == GAUGE:
            given: Any = function
            function = Gauge(given, 1, **self.template.settings or {})
        plain = in_plain_coordinates(function)
        template = attrs.evolve(self.template, instance=plain.template)
        return attrs.evolve(self, template=template, parameters=plain.parameters)

    def validation(self, data: Trajectories) -> Pairs:
        """The rows, in the claim's coordinates."""
        return Pairs(data, self.rows, self.basis)

    def premises(self, data: Trajectories) -> Premises:
        """The sampling model, and what the bound adds."""
        own = (*self.bound.build(ConfidenceBound).assumptions, *[PROMISE] * self.promised)
        return Premises(of_the_system(data), of_the_system(data) + of_the_sampling(data) + own)

    def unverified(self) -> tuple[str, ...]:
        """Optimality, or the honesty of the split."""
        bound = self.bound.build(ConfidenceBound)
        if bound.needs_optimum:
            return (f"the bound {self.bound.label} also rests on the fit being optimal",)
        if self.promised:
            return (PROMISE,)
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
