"""Admissible members of a template."""

import math

import numpy as np

from ..common.arrays import Array
from ..templates.base import LyapunovTemplate
from ..templates.function import LyapunovFunction
from .bisection import Candidate
from .domain import domain_of
from .program import Block, Program, unit_cost
from .solvers import Solvers

Member = Candidate[LyapunovFunction]


def positive(
    template: LyapunovTemplate, parameters: Array | None, dimension: int
) -> LyapunovFunction | None:
    """The function with these parameters, if it is a gauge."""
    if parameters is None:
        return None
    function = LyapunovFunction(template, parameters, dimension)
    return function if function.is_positive else None


def on_cap(function: LyapunovFunction, cap: float) -> bool:
    """Whether a function is about as far from round as the cap allows."""
    return function.condition > 0.98 * cap


def roundest(
    template: LyapunovTemplate, dimension: int, solvers: Solvers
) -> tuple[LyapunovFunction | None, float]:
    """The function that needs the least cap, and that cap. None if no solver finds one."""
    parameters = template.known_member(dimension, 1.0)
    if parameters is not None:
        return positive(template, parameters, dimension), 1.0
    domain = domain_of(template, dimension)
    at_least_one = Block("nonnegative", np.eye(1, domain.width, domain.width - 1), -1.0)
    program = Program.of(unit_cost(domain.width, -1), [at_least_one, *domain.blocks])
    for _ in range(3):
        primal = solvers.solve(program).primal
        if primal is not None and (function := positive(template, domain.admit(primal), dimension)):
            return function, max(1.0, float(primal[-1]) * (1 - 1e-7))
    return None, math.inf
