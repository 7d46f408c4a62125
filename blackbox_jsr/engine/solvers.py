"""Chooses the back ends, and stands between their faults and the engine."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array
from ..errors import InputError, SolverError
from .backend import Backend
from .clarabel_backend import ClarabelBackend
from .picos_backend import PicosBackend
from .program import Block, Program

SolverChoice = str | Backend | Sequence[Backend]

ACCURACY = 1e-3  # the widest duality gap of a point that is said to be optimal
_INTERRUPTS = (KeyboardInterrupt, SystemExit, GeneratorExit)


class Outcome(NamedTuple):
    """A finite point, or None. `dual` is set only if numpy has confirmed its duality gap."""

    primal: Array | None
    dual: Array | None = None
    floor: float = -math.inf


class Solvers:
    """The back ends of one run, in the order to try them, with a record of what went wrong."""

    def __init__(
        self, choice: SolverChoice = "auto", options: Mapping[str, Any] | None = None
    ) -> None:
        self._backends = _backends(choice, options or {})
        self._used: dict[str, None] = {}
        self._faults: Counter[str] = Counter()

    @property
    def used(self) -> str:
        """The solvers that were called."""
        return ", ".join(self._used) or "none"

    @property
    def incidents(self) -> tuple[str, ...]:
        """Each kind of fault, with how often it happened."""
        return tuple(f"{fault} ({count}×)" for fault, count in self._faults.items())

    def solve(self, program: Program, *, retry: bool = True) -> Outcome:
        """Try each back end until one is confirmed; with no `retry`, until one gives a point.

        Never raises, except to interrupt.
        """
        fallback = Outcome(None)
        for backend in list(self._backends):
            self._used[backend.name] = None
            try:
                with np.errstate(all="ignore"):
                    outcome, fault = _checked(backend, program)
            except _INTERRUPTS:
                raise
            except BaseException as error:  # a Rust panic is not an Exception
                outcome, fault = fallback, f"raised {_describe(error)}"
                self._backends.remove(backend)
                self._backends.append(backend)
            if fault is None:
                return outcome
            self._faults[f"{backend.name} {fault}"] += 1
            if fallback.primal is None:
                fallback = outcome
            if not retry and fallback.primal is not None:
                break
        return fallback


def _checked(backend: Backend, program: Program) -> tuple[Outcome, str | None]:
    primal, dual, solved, status = backend.solve(program)
    if primal is None or np.shape(primal) != program.cost.shape or not np.abs(primal).max() < 1e100:
        return Outcome(None), f"gave no usable point, with status {status}"
    if not solved:
        return Outcome(primal), f"ended with status {status}"
    if dual is not None and np.shape(dual) == program.offset.shape and np.abs(dual).max() < 1e100:
        value, floor = float(program.cost @ primal), program.floor(primal, dual)
        if abs(value - floor) <= ACCURACY * (1 + abs(value)):
            return Outcome(primal, dual, floor), None
    return Outcome(primal), "claimed an optimum that did not pass the check"


def _backends(choice: SolverChoice, options: Mapping[str, Any]) -> list[Backend]:
    if isinstance(choice, str):
        name = choice.lower()
        if name != "auto":
            return [_named(name, options)]
        if options:
            raise InputError(
                'solver_options belong to one solver: name it, as in solver="clarabel".'
            )
        free = [ClarabelBackend({}), PicosBackend("cvxopt", {})]
        return free if obstacle("mosek") else [PicosBackend("mosek", {}), *free]
    backends: list[Any] = list(choice) if isinstance(choice, Sequence) else [choice]
    if not backends or not all(isinstance(backend, Backend) for backend in backends):
        raise InputError(f'solver must be a name, such as "auto" or "clarabel", not {choice!r}.')
    return backends


def _named(name: str, options: Mapping[str, Any]) -> Backend:
    if name != "clarabel" and name not in solver_names():
        raise InputError(
            f"Unknown solver {name!r}. Known solvers: auto, {', '.join(solver_names())}."
        )
    if reason := obstacle(name):
        raise SolverError(
            f'The solver {name} cannot be used: {reason}. solver="auto" needs none of this.'
        )
    try:
        backend = _build(name, options)
        if options:
            backend.solve(_PROBE)
    except Exception as error:
        raise InputError(
            f"{name} refuses the options {dict(options)}: {_describe(error)}"
        ) from error
    return backend


def _build(name: str, options: Mapping[str, Any]) -> Backend:
    return ClarabelBackend(options) if name == "clarabel" else PicosBackend(name, options)


def solver_names() -> list[str]:
    """Every solver that can be named, installed or not."""
    import picos

    return sorted({"clarabel", *picos.solvers.all_solvers()})


@cache
def obstacle(name: str) -> str | None:
    """Why a solver does not work here, or None. Found once, with a tiny solve."""
    try:
        backend = _build(name, {})
        backend.check_available()
        return _checked(backend, _PROBE)[1]
    except _INTERRUPTS:
        raise
    except ImportError:
        return "it is not installed"
    except BaseException as error:
        return "it has no valid licence" if "licen" in str(error).lower() else _describe(error)


def _describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0][:120]}"


# Minimise x with [[x, 1], [1, x]] ⪰ 0.
_PROBE = Program.of(
    np.ones(1), [Block("semidefinite", np.array([[1.0], [0], [1]]), np.array([0, 2**0.5, 0]))]
)
