"""Extreme scales and degenerate systems, by every method."""

import math

import numpy as np
import pytest
from helpers import METHODS, STABLE, STABLE_JSR, directions, rotation

import blackbox_jsr as bj

every_method = pytest.mark.parametrize("method", METHODS)

SKEW = np.diag([1e4, 1e-3])
TURN = rotation(0.7)
DEGENERATE = {
    "rotations": ([0.9 * rotation(1), 0.9 * rotation(2)], 0.9),
    "a Jordan block": ([TURN @ [[1, 1], [0, 1]] @ TURN.T], 1.0),
    "nilpotent modes": (bj.gallery.nilpotent_pair.matrices, 1.0),
    "states that vanish": ([[[0, 1], [0, 0]], np.zeros((2, 2))], 0.0),
    "equal modes": ([STABLE[0], STABLE[0]], 0.8),
    "a badly scaled basis": (SKEW @ TURN @ STABLE @ TURN.T @ np.linalg.inv(SKEW), STABLE_JSR),
    "the identity": ([np.eye(3), -np.eye(3)], 1.0),
}


@every_method
@pytest.mark.parametrize("system", DEGENERATE)
def test_degenerate_systems_get_valid_bounds(method, system):
    matrices, jsr = DEGENERATE[system]
    length = 2 if "vanish" in system or "nilpotent" in system else 1
    result = bj.certify(
        bj.MatrixSampler(matrices),
        samples=400,
        length=length,
        rng=1,
        confidence=0.99,
        **METHODS[method],
    )
    assert result.lower <= jsr <= result.upper
    assert result.upper < math.inf or result.reason
    assert jsr != 1 or result.verdict == "inconclusive"


@every_method
def test_bounds_scale_with_the_modes(method):
    def bracket(factor):
        box = bj.MatrixSampler(factor * STABLE)
        settings = METHODS[method]
        if method == "sequential":  # where it stops depends on the verdict
            settings = {"certifier": bj.SequentialCertifier(stop_at_verdict=False)}
        result = bj.certify(box, samples=400, rng=0, **settings)
        return np.array([result.lower, result.upper]) / factor

    for factor in (1e-8, 1e8):
        np.testing.assert_allclose(bracket(factor), bracket(1), rtol=1e-4)


@pytest.mark.parametrize("factor", [1e-5, 1e5])
def test_long_traces_of_high_degree_do_not_overflow(factor):
    data = bj.MatrixSampler([factor * rotation(1)]).draw(500, length=50, rng=0)
    for method in ({"template": "sos:6", "bound": "sensitivity"}, {"template": "sos:6"}, {}):
        result = bj.certify(data, **method)
        assert 0.99 < result.lower / factor <= 1 <= result.upper / factor < 1.1


def test_states_that_underflow_do_not_give_a_bound_of_zero():
    data = bj.MatrixSampler([1e-8 * np.eye(2)]).draw(200, length=50, rng=0)
    assert not data.final.any()
    assert bj.certify(data, bound="holdout").upper >= 1e-8


@every_method
def test_one_state(method):
    result = bj.certify(
        bj.MatrixSampler([[[0.5]], [[-0.9]]]), samples=200, rng=0, **METHODS[method]
    )
    assert result.lower <= 0.9 <= result.upper < 0.9 + 1e-6


@every_method
def test_one_mode(method):
    result = bj.certify(
        bj.MatrixSampler([1.1 * rotation(1)]), samples=300, rng=0, **METHODS[method]
    )
    assert result.verdict == "unstable"
    assert result.lower <= 1.1 <= result.upper < 1.3


@every_method
def test_all_zero_modes(method):
    result = bj.certify(
        bj.MatrixSampler(np.zeros((2, 2, 2))), samples=300, rng=0, **METHODS[method]
    )
    assert (result.lower, result.upper, result.verdict) == (0, 0, "stable")


@every_method
@pytest.mark.parametrize("samples", [1, 3])
def test_too_few_samples_give_infinity_and_a_count(method, samples):
    result = bj.certify(bj.MatrixSampler(STABLE), samples=samples, rng=0, **METHODS[method])
    assert (result.upper, result.verdict, result.reason) == (
        math.inf,
        "inconclusive",
        "too few samples",
    )
    assert result.samples == samples < result.samples_needed < 200


@pytest.mark.parametrize("method", [name for name in METHODS if name != "adaptive"])
def test_repeated_samples_get_a_plain_message_or_the_override(method):
    x = np.repeat(directions(2, 2), 100, axis=0)
    with pytest.raises(bj.InputError, match="repeat"):
        bj.certify(bj.Trajectories.from_pairs(x, 0.5 * x, 2), **METHODS[method])
    result = bj.certify(
        bj.Trajectories.from_pairs(x, 0.5 * x, 2, assume_uniform=True), **METHODS[method]
    )
    assert result.lower <= 0.5 <= result.upper


@pytest.mark.parametrize("method", ["sensitivity", "chance-constrained", "surrogate"])
def test_the_length_of_the_initial_states_does_not_matter(method, data):
    lengths = 10.0 ** np.random.default_rng(0).uniform(-150, 150, size=(len(data), 1, 1))
    scaled = bj.certify(bj.Trajectories(data.states * lengths, 2), **METHODS[method])
    assert scaled.upper == pytest.approx(bj.certify(data, **METHODS[method]).upper, rel=1e-5)


def test_the_default_sees_through_a_badly_scaled_basis():
    result = bj.certify(bj.MatrixSampler(DEGENERATE["a badly scaled basis"][0]), samples=200, rng=0)
    assert result.lower <= STABLE_JSR <= result.upper
    assert result.upper < 1.001 * result.lower


@pytest.mark.parametrize("seed", range(3))
def test_states_that_feed_nothing_leave_the_lower_end(seed):
    """Balancing such modes, as they are fitted, takes coordinates that magnify every error."""
    matrices = np.zeros((2, 4, 4))
    matrices[:, :2, :2] = STABLE
    matrices[:, 2, 0] = matrices[:, 3, 2] = 1
    result = bj.certify(bj.MatrixSampler(matrices), samples=200, rng=seed, certifier="surrogate")
    assert STABLE_JSR - 1e-3 < result.lower <= STABLE_JSR <= result.upper


def test_many_noisy_modes_that_cannot_be_told_apart_are_covered_by_few():
    matrices = np.random.default_rng(0).standard_normal((40, 2, 2))
    matrices *= 0.9 / np.linalg.norm(matrices, 2, axis=(1, 2))[:, None, None]
    box = bj.MatrixSampler(matrices, noise=0.01)
    result = bj.certify(box, samples=2000, rng=2, certifier="surrogate")
    assert bj.white_box(matrices).lower <= result.upper < 2 * 0.9
