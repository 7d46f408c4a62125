"""Whatever a solver does, the bound stays sound and the certificate says what happened."""

import math
from itertools import count

import numpy as np
import pytest
from helpers import METHODS, STABLE, STABLE_JSR

import blackbox_jsr as bj
from blackbox_jsr.engine import solvers
from blackbox_jsr.engine.clarabel_backend import ClarabelBackend
from blackbox_jsr.engine.program import Solution


class PanicException(BaseException):
    """As Rust's, it is not an Exception."""


class Faulty(ClarabelBackend):
    """Clarabel, with a fault in the solves that `when` picks."""

    name = "faulty"

    def __init__(self, fault, when=lambda call: True):
        super().__init__({})
        self.fault, self.when, self.calls = fault, when, count()

    def solve(self, program):
        honest = super().solve(program)
        if not self.when(next(self.calls)):
            return honest
        if isinstance(self.fault, BaseException):
            raise self.fault
        return self.fault(honest)


def noise(shape):
    return np.random.default_rng(len(shape)).normal(size=len(shape))


FAULTS = {
    "arithmetic": ArithmeticError("singular KKT matrix"),
    "division": ZeroDivisionError("float division by zero"),
    "rank": ValueError("Rank(A) < p or Rank([G; A]) < n"),
    "panic": PanicException("Eigval error"),
    "licence": RuntimeError("err_license_expired(1001)"),
    "unknown": lambda s: Solution(None, None, False, "unknown"),
    "false infeasible": lambda s: Solution(0 * s.primal, s.dual, False, "infeasible"),
    "nan": lambda s: s._replace(primal=s.primal * math.nan),
    "huge": lambda s: s._replace(primal=s.primal * 1e300),
    "negated": lambda s: s._replace(primal=-s.primal),
    "random": lambda s: s._replace(primal=noise(s.primal), dual=noise(s.dual)),
    "wrong shape": lambda s: s._replace(primal=s.primal[:-1]),
    "no solution at all": lambda s: None,
    "false margin": lambda s: s._replace(primal=np.append(s.primal[:-1], -1.0)),
}


@pytest.fixture(scope="module")
def exact(data):
    return bj.certify(data, template=bj.Quadratic(3), bound="chance-constrained")


@pytest.mark.parametrize("fault", FAULTS)
def test_a_passing_fault_changes_nothing_but_is_recorded(fault, data, exact):
    solver = Faulty(FAULTS[fault], when=lambda call: call in (1, 2))
    result = bj.certify(data, template=bj.Quadratic(3), bound="chance-constrained", solver=solver)
    assert result.upper == pytest.approx(exact.upper, rel=1e-5)
    assert "faulty" in result.incidents[0]
    assert "faults" in str(result)


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("bound", ["chance-constrained", "kenanian"])
def test_a_bound_that_needs_the_optimum_is_withheld_without_it(fault, bound, data):
    solver = Faulty(FAULTS[fault], when=lambda call: call >= 1)
    result = bj.certify(data, template=bj.Quadratic(3), bound=bound, solver=solver)
    assert result.upper == math.inf
    assert "exact optimum" in result.reason


@pytest.mark.parametrize("fault", ["panic", "unknown", "nan", "negated", "random", "false margin"])
@pytest.mark.parametrize(
    "method", ["sensitivity", "sos", "holdout", "surrogate", "adaptive", "polyhedral"]
)
def test_a_broken_solver_cannot_make_a_bound_unsound(fault, method):
    box = bj.MatrixSampler(STABLE * 1.01 / STABLE_JSR)
    result = bj.certify(box, samples=400, rng=0, solver=Faulty(FAULTS[fault]), **METHODS[method])
    assert result.lower <= 1.01 <= result.upper
    assert result.upper < math.inf or (method == "polyhedral" and "no solver" in result.reason)
    assert result.incidents
    assert result.verify(result.data)


def test_the_next_solver_takes_over_from_one_that_loses_its_licence(data, exact):
    chain = [Faulty(FAULTS["licence"], when=lambda call: call >= 2), ClarabelBackend({})]
    result = bj.certify(data, template=bj.Quadratic(3), bound="chance-constrained", solver=chain)
    assert result.upper == pytest.approx(exact.upper, rel=1e-6)
    assert result.solver == "faulty, clarabel"
    assert result.incidents == ("faulty raised RuntimeError: err_license_expired(1001) (1×)",)


def test_auto_retries_with_cvxopt(data, exact, monkeypatch):
    monkeypatch.setattr(solvers, "obstacle", lambda name: "no licence")
    monkeypatch.setattr(ClarabelBackend, "solve", lambda *_: Solution(None, None, False, "unknown"))
    result = bj.certify(data, template=bj.Quadratic(3), bound="chance-constrained")
    assert result.solver == "clarabel, cvxopt"
    assert result.upper == pytest.approx(exact.upper, rel=1e-4)


def test_auto_puts_a_licensed_mosek_first(monkeypatch):
    monkeypatch.setattr(solvers, "obstacle", lambda name: None)
    assert [backend.name for backend in solvers.Solvers()._backends] == [
        "mosek",
        "clarabel",
        "cvxopt",
    ]


def test_an_unlicensed_mosek_is_passed_over_unless_it_is_named(data):
    pytest.importorskip("mosek")
    if solvers.obstacle("mosek") is None:
        pytest.skip("MOSEK has a licence here")
    assert bj.certify(data, bound="holdout").solver == "clarabel"
    with pytest.raises(bj.SolverError, match="no valid licence"):
        bj.certify(data, solver="mosek")


def test_ctrl_c_interrupts(data):
    with pytest.raises(KeyboardInterrupt):
        bj.certify(
            data, bound="holdout", solver=Faulty(KeyboardInterrupt(), when=lambda call: call == 2)
        )


@pytest.mark.parametrize(
    ("solver", "limit", "status"),
    [("clarabel", "max_iter", "MaxIterations"), ("cvxopt", "max_iterations", "unknown")],
)
def test_options_reach_the_solver(solver, limit, status, data):
    result = bj.certify(
        data, template=bj.Quadratic(3), bound="kenanian", solver=solver, solver_options={limit: 1}
    )
    assert result.upper == math.inf
    assert status in " ".join(result.incidents)
    with pytest.raises(bj.InputError, match="no_such_option"):
        bj.certify(data, solver=solver, solver_options={"no_such_option": 1})


def test_a_solver_that_cannot_be_used_is_explained(data):
    with pytest.raises(bj.InputError, match=r"Known solvers.*clarabel"):
        bj.certify(data, solver="clarabelle")
    with pytest.raises(bj.SolverError, match="cplex cannot be used"):
        bj.certify(data, solver="cplex")
    with pytest.raises(bj.InputError, match="name it"):
        bj.certify(data, solver_options={"max_iter": 5})


@pytest.mark.parametrize("solver", ["qics", "smcp"])
@pytest.mark.parametrize(
    "method", [{}, {"bound": "chance-constrained", "template": "quadratic:10"}]
)
def test_other_solvers_of_picos_agree(solver, method, data, capsys):
    pytest.importorskip(solver)
    found = bj.certify(data, solver=solver, **method)
    assert found.upper == pytest.approx(bj.certify(data, **method).upper, rel=1e-3)
    assert (found.solver, capsys.readouterr().out) == (solver, "")
