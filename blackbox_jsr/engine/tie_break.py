"""Picks one function among those that reach a level."""

from typing import Literal

import numpy as np

from .bisection import OPTIMAL, TOLERANCE
from .domain import Domain
from .members import Member, positive
from .pool import Pool
from .program import Block, Program, unit_cost
from .solvers import Solvers

TieBreak = Literal["condition", "norm"]

MAX_STEPS = 60


def break_tie(
    pool: Pool,
    domain: Domain,
    solvers: Solvers,
    best: Member,
    level: float,
    cap: float,
    rule: TieBreak,
) -> Member | None:
    """The member within `level` of least cap, or of least norm; None on failure."""
    slack = TOLERANCE / 8
    for _ in range(MAX_STEPS):
        before, after, _ = pool.constraints(best.point)
        rows = before - after / (level * (1 + slack)) if level else before
        primal, dual, _ = solvers.solve(_program(domain, Block("nonnegative", rows), cap, rule))
        parameters = None if dual is None or primal is None else domain.admit(primal)
        if function := positive(pool.template, parameters, best.point.dimension):
            levels = pool.levels(function)
            if levels.max() <= level * (1 + 4 * slack):
                return Member(function, float(levels.max()))
            if pool.exchange(levels, level * (1 + slack)):
                continue
        slack *= 5  # the optimal face is too thin for the solver
        if slack > OPTIMAL:
            break
    return None


def _program(domain: Domain, samples: Block, cap: float, rule: TieBreak) -> Program:
    width = domain.width
    blocks = [samples, Block("nonnegative", -np.eye(1, width, width - 1), cap), *domain.blocks]
    if rule == "condition":
        return Program.of(unit_cost(width, -1), blocks)
    norm = Block("second-order", np.eye(width + 1)[[width, *range(domain.size)]])
    return Program.of(unit_cost(width + 1, -1), [*blocks, norm])
