"""The default in any units, under noise, and with many states."""

import numpy as np
import pytest
from helpers import PLANE, PLANE_JSR, circle, directions, rotation
from scipy import stats

import blackbox_jsr as bj
from blackbox_jsr.data.noise import farthest
from blackbox_jsr.testing import check_bound


def random_modes(n, modes):
    matrices = np.random.default_rng(1).standard_normal((modes, n, n))
    return 0.9 * matrices / np.linalg.norm(matrices, 2, axis=(1, 2))[:, None, None]


def pairs(matrices, x, noise=0.0):
    rng = np.random.default_rng(2)
    y = np.einsum("kij,kj->ki", matrices[rng.integers(len(matrices), size=len(x))], x)
    return np.stack([x, y + noise * rng.uniform(-1, 1, y.shape)], axis=1)


@pytest.mark.parametrize("certifier", ["auto", "surrogate"])
@pytest.mark.parametrize(
    "basis",
    [
        np.diag(np.logspace(-3, 4, 4)),
        stats.ortho_group.rvs(4, random_state=0) * np.logspace(0, 6, 4),
    ],
)
def test_awkward_coordinates(basis, certifier):
    matrices = random_modes(4, 3)
    true, box = bj.white_box(matrices), bj.MatrixSampler(basis @ matrices @ np.linalg.inv(basis))
    result = bj.certify(box, samples=200, rng=0, certifier=certifier)
    assert 0.99 * true.lower < result.lower <= true.upper * (1 + 1e-4)
    assert true.lower * (1 - 1e-4) <= result.upper < 1.01 * true.upper
    assert result.verify(result.data).upper == pytest.approx(result.upper)


def test_short_initial_states_do_not_decide():
    matrices = np.array([0.9 * rotation(0.7), 0.8 * rotation(-1.9)])
    x = np.random.default_rng(0).standard_normal((20_000, 2))
    result = bj.certify(bj.Trajectories(pairs(matrices, x, 0.007), 2, noise=0.01))
    assert 0.88 < result.lower <= 0.9 <= result.upper < 0.92


@pytest.mark.parametrize("method", [{}, {"certifier": "surrogate"}, {"certifier": "log"}])
def test_a_noise_for_each_state(method):
    units = np.array([1.0, 1e4])
    box = bj.MatrixSampler(PLANE * units[:, None] / units, noise=1e-8 * units)
    result = bj.certify(box, samples=300, rng=0, **method)
    assert PLANE_JSR <= result.upper < 1.01 * PLANE_JSR
    assert result.verify(result.data).upper == pytest.approx(result.upper)


def test_starts_in_a_box_with_a_singular_mode_give_both_ends():
    matrices = np.array([[[0.6, 0.6], [0.5, 0.5]], 0.5 * rotation(1)])
    x = np.random.default_rng(0).uniform(-1, 1, (300, 2))
    result = bj.certify(bj.Trajectories(pairs(matrices, x), 2, min_density=0.785))
    assert (result.lower, result.upper) == pytest.approx((1.1, 1.1), rel=1e-2)


def test_the_block_sparse_lift_of_a_graph():
    modes, rules = random_modes(4, 2) * [[[1]], [[2]]], bj.Switching.weakly_hard(2, 3)
    moves = np.zeros((2, 3, 3))
    for source, target, mode in rules.edges:
        moves[mode, target, source] = 1
    lifted = [np.kron(*pair) for pair in zip(moves, modes, strict=True)]
    result = bj.certify(bj.MatrixSampler(lifted), samples=200, rng=0)
    true = bj.white_box(modes, switching=rules)
    assert true.lower <= result.upper < 1.01 * result.lower <= 1.01 * true.upper


def test_more_states_than_a_program_could_take():
    rotations = 0.9 * stats.ortho_group.rvs(45, 2, random_state=0)
    scales = np.logspace(0, 1, 45)
    matrices = rotations * scales[:, None] / scales
    result = bj.certify(bj.MatrixSampler(matrices), samples=400, rng=0)
    for bracket in (result, bj.white_box(matrices, max_products=100)):
        assert bracket.lower <= 0.9 <= bracket.upper < 0.91


def test_a_plan_promises_nothing_that_is_refused():
    assert bj.required_samples(100, 3, 0.1, bound="surrogate") < 1000
    for n, bound in ((40, "holdout"), (400, "surrogate")):
        with pytest.raises(bj.InputError, match="limit"):
            bj.required_samples(n, 2, 0.1, bound=bound)
    with pytest.raises(bj.InputError, match="limit"):
        bj.certify(bj.MatrixSampler([np.eye(400)]), samples=10)


@pytest.mark.parametrize("noise", [0.3, (0.3, 0.05)])
def test_the_reach_of_noise_against_a_grid(noise):
    matrix, points = np.array([[2.0, 0.7], [0.0, 0.5]]), directions(40, 2)
    points[0] = 0
    corners = np.array([[1, 1], [1, -1]]) * noise
    errors = corners if isinstance(noise, tuple) else noise * circle(4000)
    moved = points[:, None] + np.vstack([errors, -errors]) @ matrix.T
    brute = np.linalg.norm(moved, axis=2).max(axis=1)
    with np.errstate(all="ignore"):
        bound = farthest(noise, matrix, points, np.ones(40))
    assert (brute <= bound * (1 + 1e-12)).all()
    assert (bound <= brute * (1.04 if isinstance(noise, tuple) else 1.001)).all()


def test_holdout_with_discards_keeps_its_risk():
    check_bound(bj.Holdout(discard=3))


def test_discards_pay_under_noise():
    box = bj.MatrixSampler([[[0.5, 0.9], [0.0, 0.5]]], noise=0.1)
    tuned = bj.certify(box, samples=2000, rng=0, certifier="adaptive")
    assert "discard" in tuned.method
    assert 0.5 < tuned.upper < 0.97 * bj.certify(box, samples=2000, rng=0, bound="holdout").upper
    assert tuned.verify(tuned.data).upper == pytest.approx(tuned.upper)


@pytest.mark.parametrize("box", [False, True])
def test_the_reach_of_noise_in_tiny_units(box):
    noise = (1e-163, 0.0) if box else 1e-163
    bound = farthest(noise, np.eye(2), np.array([[1.0, 0.0]]), np.array([1e153]))
    assert bound[0] - 1 == pytest.approx(1e-10, rel=1e-3)
