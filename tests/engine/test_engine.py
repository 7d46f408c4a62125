"""The bisection and the working set, against brute force and the plain method."""

import numpy as np
import pytest
from common import random_system
from helpers import STABLE
from plain_bisection import clarabel_feasible, plain_rate

import blackbox_jsr as bj
from blackbox_jsr.engine import pool
from blackbox_jsr.engine.bisection import MAX_STEPS, Candidate, Step, bisect
from blackbox_jsr.engine.caps import LADDER


@pytest.mark.parametrize(
    ("n", "d", "cap"), [(2, 1, 100), (3, 1, 2), (2, 2, 10), (3, 2, 100), (2, 3, 30)]
)
def test_the_rate_is_that_of_plain_bisection(n, d, cap):
    data = bj.MatrixSampler(random_system(n, 3, seed=n + d)).draw(400, rng=0)
    result = bj.certify(data, template=bj.SOS(d, cap), bound="sensitivity")
    assert result.rate == pytest.approx(plain_rate(data, d, cap, clarabel_feasible), rel=1.2e-4)
    assert result.lyapunov.condition <= cap * (1 + 1e-5)
    assert (result.lyapunov(data.final) / result.lyapunov(data.initial)).max() == pytest.approx(
        result.rate
    )


def test_the_rate_is_that_of_a_grid_over_all_quadratics(data):
    angles, stretches = np.linspace(0, np.pi, 300)[:, None], np.linspace(0, 4, 200)

    def values(x, stretch):
        return (x**2).sum(1) + stretch * (np.cos(angles) * x[:, 0] + np.sin(angles) * x[:, 1]) ** 2

    best = (
        min((values(data.final, s) / values(data.initial, s)).max(1).min() for s in stretches)
        ** 0.5
    )
    rate = bj.certify(data, template=bj.Quadratic(5), bound="sensitivity").rate
    assert best - 1e-3 < rate <= best * (1 + 1e-6)


@pytest.mark.parametrize("bound", ["sensitivity", "chance-constrained", "kenanian"])
def test_a_tie_goes_to_the_roundest_function(bound):
    # Every P gives the first mode the ratio 0.8. The second needs a condition of exactly 4.
    x = np.array([[1.0, 0], [0, 1], [0.6, 0.8]])
    data = bj.Trajectories.from_pairs(x, [[0.8, 0], [1.6, 0], [0.48, 0.64]], 2, assume_uniform=True)
    result = bj.certify(data, template=bj.Quadratic(1000), bound=bound)
    assert result.rate == pytest.approx(0.8, rel=1e-6)
    assert result.lyapunov.condition == pytest.approx(4, rel=1e-4)


def test_data_larger_than_the_pool_gives_the_same_optimum(monkeypatch, tmp_path):
    np.save(
        tmp_path / "runs.npy",
        bj.MatrixSampler(random_system(3, 2, seed=0)).draw(9000, rng=0).states,
    )
    data = bj.load(tmp_path / "runs.npy", modes=2)
    assert not data.states.flags.owndata
    methods = [{"template": bj.SOS(2, 30), "bound": "chance-constrained"}, {"bound": "sensitivity"}]
    whole = [bj.certify(data, **method) for method in methods]
    monkeypatch.setattr(pool, "POOL_ROWS", 300)
    monkeypatch.setattr(pool, "INTAKE", 50)
    assert bj.certify(data, **methods[0]).upper == pytest.approx(whole[0].upper, rel=1e-5)
    assert bj.certify(data, **methods[1]).upper == pytest.approx(whole[1].upper, rel=0.01)


@pytest.mark.parametrize("template", [bj.Quadratic, bj.SOS])
@pytest.mark.parametrize("seed", range(3))
def test_the_chosen_cap_is_as_good_as_any_fixed_one(template, seed):
    skew = np.diag([1, 3.0])
    data = bj.MatrixSampler(skew @ random_system(2, 2, seed) @ np.linalg.inv(skew)).draw(
        3000, rng=0
    )
    fixed = [
        bj.certify(data, template=template(max_condition=cap), bound="sensitivity").upper
        for cap in LADDER[:9]
    ]
    assert bj.certify(data, template=template(), bound="sensitivity").upper <= min(fixed) * 1.001


@pytest.mark.parametrize(("n", "d"), [(3, 1), (4, 1), (3, 2)])
@pytest.mark.parametrize("bound", ["sensitivity", "chance-constrained"])
def test_clarabel_and_cvxopt_agree(n, d, bound):
    data = bj.MatrixSampler(random_system(n, 2, seed=1)).draw(3000, rng=0)
    one, other = (
        bj.certify(data, template=bj.SOS(d, 3), bound=bound, solver=s)
        for s in ("clarabel", "cvxopt")
    )
    assert (one.solver, other.solver) == ("clarabel", "cvxopt")
    assert one.rate == pytest.approx(other.rate, rel=1e-5)
    assert one.upper == pytest.approx(other.upper, rel=1e-3)
    assert one.upper < np.inf


def test_bisection_finds_a_threshold_by_halving_alone():
    def attempt(trial):
        return Step(Candidate("met", trial)) if trial >= 0.3 else Step(infeasible=True)

    bracket = bisect(attempt, Candidate("start", 50.0))
    assert bracket.optimal
    assert bracket.lower <= 0.3 <= bracket.best.level <= 0.3 * (1 + 1e-6)


@pytest.mark.parametrize("step", [Step(), Step(estimate=0.5, refined=True)])
def test_undecided_steps_move_neither_end_and_stop(step):
    trials = []
    bracket = bisect(lambda trial: trials.append(trial) or step, Candidate("start", 1.0))
    assert (bracket.lower, bracket.best.level, bracket.optimal) == (0, 1, False)
    assert len(trials) <= MAX_STEPS


@pytest.mark.parametrize(
    ("template", "n", "advice"),
    [
        ("sos:2", 30, "up to 8 states"),
        ("sos:9", 4, "d ≤ 4"),
        ("quadratic", 500, "up to 36 states"),
        ("polyhedral", 40, "up to 26 states"),
    ],
)
def test_a_huge_template_is_refused_before_any_sample_is_drawn(template, n, advice):
    box = bj.SimulatorSampler(lambda x, rng: pytest.fail("was run"), n, 2)
    with pytest.raises(bj.InputError, match=advice):
        bj.certify(box, samples=10, template=template)


def test_a_cap_that_no_member_meets_is_refused():
    template = bj.Polyhedral([[1, 0], [1, 0.2]], max_condition=2)
    with pytest.raises(bj.InputError, match="needs at least"):
        bj.certify(bj.MatrixSampler(STABLE), samples=50, template=template)
