"""The sampled problem: the function of a template with the least rate on some pairs."""

import math
from typing import Literal, NamedTuple

import numpy as np

from .._arrays import Array
from ..sampling.pairs import Pairs
from ..templates.base import LyapunovTemplate
from ..templates.function import LyapunovFunction
from .bisection import MAX_STEPS, OPTIMAL, TOLERANCE, Bracket, Candidate, Step, bisect
from .domain import domain_of
from .pool import Pool
from .program import Block, Program, unit_cost
from .solvers import Solvers

TieBreak = Literal["condition", "norm"]
Member = Candidate[LyapunovFunction]

MAX_SCANS = 20
MAX_TIE_STEPS = 60
DROPPING_STEPS = 25  # after these the working set only grows, so that it cannot cycle


class Fit(NamedTuple):
    """A function with its level, and whether it is the optimum after the tie-break."""

    member: Member
    cap: float
    optimal: bool


class SampledProblem:
    """Keeps its working set from one cap to the next."""

    def __init__(self, template: LyapunovTemplate, pairs: Pairs, solvers: Solvers) -> None:
        self.template, self.dimension, self._solvers = template, pairs.data.dimension, solvers
        self._domain = domain_of(template, self.dimension)
        self.pool = Pool(template, pairs, self._domain.size)
        self.weights: tuple[Array, Array] | None = None  # rows and duals of the last solve
        self.cap_was_slack = False  # in that solve
        self.start, self.least_cap = self._roundest()
        self._found: list[tuple[float, Member]] = []  # the best member under each cap tried
        self._current, self._steps = self.start, 0

    def ratio(self, level: float) -> float:
        """The ratio of gauges, in the data's units, that a level stands for."""
        return float(level ** (1 / self.template.degree) * self.pool.scale)

    def minimise(
        self, cap: float, tolerance: float = TOLERANCE, steps: int = MAX_STEPS
    ) -> Bracket[LyapunovFunction]:
        """The least level on the pool, under a cap that is at least `least_cap`."""
        assert self.start is not None
        known = [self.start, *(member for limit, member in self._found if limit <= cap)]
        start = min(known, key=lambda member: member.level)
        if not start.level or (cap <= 1 + 1e-9 and self._has_example):
            return Bracket(start, start.level)
        self._steps, cone = 0, self._domain.cone_at(cap)
        bracket = bisect(
            lambda trial: self._attempt(trial, cap, cone), start, tolerance, steps=steps
        )
        self._found.append((cap, bracket.best))
        return bracket

    def solve(self, cap: float, rule: TieBreak, relaxation: float = 0.0) -> Fit:
        """The optimum on all the pairs. The tie-break may raise the level by `relaxation`."""
        for _ in range(MAX_SCANS):
            bracket = self.minimise(cap)
            member, settled = self._break_tie(bracket, cap, rule, relaxation)
            # Without the optimum's own scan, a relaxed level would rest on the pool alone.
            checked = [bracket.best, member] if relaxation else [member]
            if not any(self.scan(candidate) for candidate in checked):
                return Fit(member, cap, bracket.optimal and settled)
        return Fit(self._member(member.point), cap, False)

    def scan(self, member: Member) -> bool:
        """Bring the worst pairs of all the data into the pool. True if they raise the level."""
        assert self.start is not None
        raised = self.pool.refill(member.point, member.level * (1 + TOLERANCE))
        if len(self.pool.pairs) > len(self.pool.rows) or raised:
            self.start = self._member(self.start.point)
            self._found = [(cap, self._member(found.point)) for cap, found in self._found]
            levels = self.pool.levels(member.point)
            self.pool.exchange(levels, member.level, drop=False)
        return raised

    @property
    def _has_example(self) -> bool:
        return self.template._example(self.dimension, 1.0) is not None

    def _attempt(self, trial: float, cap: float, cone: list[Block]) -> Step[LyapunovFunction]:
        """Maximise `t` with `V(x) − V(y)/trial ≥ t·V_current(x)` on the working set."""
        size, width, working = self._domain.size, self._domain.width, self.pool.working
        before, after = self._rows()
        margins = np.zeros((len(before), width + 1))
        margins[:, :size], margins[:, -1] = before - after / trial, -1.0
        norm = Block("zero", before.mean(axis=0)[None], -1.0)
        program = Program.of(
            unit_cost(width + 1, -1, -1.0), [Block("nonnegative", margins), norm, *cone]
        )
        primal, dual, floor = self._solvers.solve(program)
        function = None if primal is None else self._function(self._domain.from_cone(primal, cap))
        if function is None:
            return Step(infeasible=floor > 0)
        levels = self.pool.levels(function)
        member = Candidate(function, float(levels.max()))
        if dual is None or not math.isfinite(member.level):
            return Step(member)
        weights = np.maximum(dual[: len(before)], 0)
        estimate = (weights @ after @ function.parameters) / (
            weights @ before @ function.parameters
        )
        self.weights = working, weights / self._scales
        self.cap_was_slack = function.condition < 0.98 * cap
        self._current, self._steps = member, self._steps + 1
        bar = min(estimate, levels[working].max())
        refined = self.pool.exchange(levels, bar, drop=self._steps <= DROPPING_STEPS)
        return Step(member, floor > 0, float(estimate), refined)

    def _break_tie(
        self, bracket: Bracket[LyapunovFunction], cap: float, rule: TieBreak, relaxation: float
    ) -> tuple[Member, bool]:
        assert self.start is not None
        best = bracket.best
        level = best.level * (1 + relaxation)
        if self._has_example:
            if self.start.level <= level:
                return self.start, True  # P = I wins under either rule
            # An interior-point solver ends inside the optimal face. If that is on the cap, all is.
            if rule == "condition" and not relaxation and best.point.condition > cap * (1 - 1e-5):
                return best, True
        slack = TOLERANCE / 4
        for _ in range(MAX_TIE_STEPS):
            self._current = best
            primal, dual, _ = self._solvers.solve(self._tie_program(level * (1 + slack), cap, rule))
            function = (
                None
                if dual is None or primal is None
                else self._function(self._domain.admit(primal))
            )
            if function is not None:
                levels = self.pool.levels(function)
                if levels.max() <= level * (1 + 2 * slack):
                    return Candidate(function, float(levels.max())), True
                if self.pool.exchange(levels, level * (1 + slack), drop=False):
                    continue
            slack *= 4  # the optimal face is too thin for the solver
            if slack > OPTIMAL:
                break
        return best, False

    def _tie_program(self, level: float, cap: float, rule: TieBreak) -> Program:
        size, width = self._domain.size, self._domain.width
        before, after = self._rows()
        blocks = [
            Block("nonnegative", before - after / level if level else before),
            Block("nonnegative", -np.eye(1, width, width - 1), cap),
            *self._domain.blocks,
        ]
        if rule == "condition":
            return Program.of(unit_cost(width, -1), blocks)
        norm = Block("second-order", np.eye(width + 1)[[width, *range(size)]])
        return Program.of(unit_cost(width + 1, -1), [*blocks, norm])

    def _rows(self) -> tuple[Array, Array]:
        """The working set's features, each divided by the current `V(x)`."""
        assert self._current is not None
        before, after = self.pool.features()
        parameters = self._current.point.parameters
        self._scales = before @ parameters / np.abs(parameters).max()
        self._scales = np.maximum(self._scales, 1e-12 * self._scales.max())
        return before / self._scales[:, None], after / self._scales[:, None]

    def _roundest(self) -> tuple[Member | None, float]:
        function, cap = roundest(self.template, self.dimension, self._solvers)
        return None if function is None else self._member(function), cap

    def _function(self, parameters: Array | None) -> LyapunovFunction | None:
        return _positive(self.template, parameters, self.dimension)

    def _member(self, function: LyapunovFunction) -> Member:
        return Candidate(function, float(self.pool.levels(function).max()))


def roundest(
    template: LyapunovTemplate, dimension: int, solvers: Solvers
) -> tuple[LyapunovFunction | None, float]:
    """The function that needs the least cap, and that cap. None if no solver finds one."""
    parameters = template._example(dimension, 1.0)
    if parameters is not None:
        return _positive(template, parameters, dimension), 1.0
    domain = domain_of(template, dimension)
    at_least_one = Block("nonnegative", np.eye(1, domain.width, domain.width - 1), -1.0)
    program = Program.of(unit_cost(domain.width, -1), [at_least_one, *domain.blocks])
    for _ in range(3):
        primal = solvers.solve(program).primal
        if primal is not None and (
            function := _positive(template, domain.admit(primal), dimension)
        ):
            return function, max(1.0, float(primal[-1]) * (1 - 1e-7))
    return None, math.inf


def _positive(
    template: LyapunovTemplate, parameters: Array | None, dimension: int
) -> LyapunovFunction | None:
    if parameters is None:
        return None
    function = LyapunovFunction(template, parameters, dimension)
    return function if function._is_positive else None
