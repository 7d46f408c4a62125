"""The tests of recorded data: what they catch, and what they let through."""

import math
import re
import warnings

import numpy as np
import pytest
from helpers import STABLE, STABLE_JSR, directions, rotation

import blackbox_jsr as bj
from blackbox_jsr.data import audit as module
from blackbox_jsr.data.audit import audit, box_density, uneven_spread
from blackbox_jsr.data.noise import rounding_errors

COUNT = 2000


def pairs(x, **assumptions):
    matrix = np.random.default_rng(9).normal(size=(x.shape[1],) * 2)
    return bj.Trajectories.from_pairs(x, x @ matrix, modes=2, **assumptions)


def refusal(data):
    try:
        audit(data)
    except bj.InputError as error:
        return str(error)
    return ""


@pytest.mark.parametrize("n", [2, 3, 6, 20])
@pytest.mark.parametrize("seed", range(3))
def test_what_is_caught(n, seed):
    rng = np.random.default_rng(seed)
    normal = rng.normal(size=(COUNT, n))
    box = rng.uniform(-1, 1, (COUNT, n))
    advice = float(re.search(r"box.*min_density=([\d.e-]+\d)", refusal(pairs(box)))[1])
    assert 0.99 * box_density(n) < advice <= box_density(n)
    assert refusal(pairs(box, min_density=advice)) == ""
    assert "orthant" in refusal(pairs(np.abs(normal)))
    assert "change of coordinates" in refusal(pairs(normal * np.r_[2, np.ones(n - 1)]))
    assert "repeat" in refusal(pairs(np.vstack([normal, -normal[:5]])))
    assert refusal(pairs(np.abs(normal), min_density=0.2))


def test_the_density_of_a_box():
    assert [box_density(2), box_density(3)] == pytest.approx([math.pi / 4, math.pi / 6])


@pytest.mark.parametrize("shuffled", [False, True])
def test_one_long_run_is_caught_even_if_its_directions_are_uniform(shuffled):
    rng = np.random.default_rng(0)
    angles = np.cumsum(rng.choice([1.0, 2.3], size=COUNT + 1))
    run = np.column_stack([np.cos(angles), np.sin(angles)]) * 0.99 ** np.arange(COUNT + 1)[:, None]
    order = rng.permutation(COUNT) if shuffled else np.arange(COUNT)
    assert "one long run" in refusal(bj.Trajectories.from_pairs(run[:-1][order], run[1:][order], 2))


def test_a_file_joined_to_itself_is_caught_when_only_a_part_is_tested(monkeypatch):
    monkeypatch.setattr(module, "MOST_ROWS", 1000)
    assert "repeat" in refusal(pairs(np.tile(directions(10_000, 3), (2, 1))))


@pytest.mark.parametrize("n", [1, 2, 3, 8])
def test_uniform_data_passes_in_any_guise(n):
    for seed in range(10):
        x = directions(COUNT, n, seed)
        guises = [
            x,
            x[:5],
            x * np.sign(x[:, :1]),
            x[np.argsort(x[:, 0])],
            x.round(2),
            x.round(4),
            x.astype(np.float32),
        ]
        assert [refusal(pairs(guise)) for guise in guises] == [""] * len(guises)
        assert refusal(bj.Trajectories.from_pairs(x, 0.5 * x, 1)) == ""
        assert refusal(bj.Trajectories.from_pairs(x, 0 * x, 1)) == ""


@pytest.mark.parametrize("n", [2, 5])
def test_false_alarms_stay_under_a_risk_large_enough_to_count(n):
    alarms = [
        uneven_spread(directions(300, n, seed), "abcde", 1.0, 0.0, 0.3) for seed in range(300)
    ]
    assert 0 < sum(alarm is not None for alarm in alarms) <= 0.3 * 300


def test_the_override_is_recorded():
    x = np.random.default_rng(0).uniform(-1, 1, (COUNT, 2))
    with pytest.raises(bj.InputError, match="assume_uniform"):
        bj.certify(pairs(x))
    assert any("override" in text for text in bj.certify(pairs(x, assume_uniform=True)).assumptions)


@pytest.mark.parametrize("spelling", ["%.3f", "%.4g", "%.6e", "float32"])
def test_the_rounding_is_found(spelling):
    x = directions(500, 3) * 40
    rounded = (
        x.astype(np.float32) if spelling == "float32" else np.char.mod(spelling, x).astype(float)
    )
    true, found = np.linalg.norm(rounded - x, axis=1), rounding_errors(rounded)
    assert (true <= found * (1 + 1e-9)).all()
    assert found.max() < 20 * true.max()
    assert not rounding_errors(x).any()


@pytest.mark.parametrize("method", [{}, {"bound": "holdout"}, {"bound": "kenanian"}])
def test_rounding_that_changes_the_verdict_is_a_warning(method):
    states = bj.MatrixSampler([0.998 * rotation(1)]).draw(1500, rng=0).states
    with pytest.warns(bj.JSRWarning, match="Taken as exact, the values would say stable"):
        result = bj.certify(bj.Trajectories(states.round(3), 1), **method)
    assert result.lower <= 0.998 < 1 <= result.upper < 1.01


@pytest.mark.parametrize(("n", "count"), [(2, 3), (3, 4), (3, 80), (8, 9), (20, 25)])
@pytest.mark.parametrize("decimals", [None, 4])
def test_starts_in_a_subspace_are_refused_at_any_count(n, count, decimals):
    x = directions(count, n)
    x -= x.mean(axis=1, keepdims=True)
    if decimals and count >= 6:  # fewer values do not show their format
        x = x.round(decimals)
    assert f"span only {n - 1} of the {n}" in refusal(pairs(x))
    assert f"span only {n - 1} of the {n}" in refusal(pairs(x, min_density=0.1))
    with pytest.warns(bj.JSRWarning, match="span only"):
        assert bj.certify(pairs(x, assume_uniform=True), samples=n + 1).upper == math.inf


@pytest.mark.parametrize("n", [2, 5])
def test_the_subspace_test_keeps_to_its_risk(n, monkeypatch):
    monkeypatch.setattr(module, "RISK", 0.3)
    alarms = [module.flatness(pairs(directions(n + 1, n, seed))) for seed in range(1000)]
    assert 0 < sum(alarm is not None for alarm in alarms) <= 300


@pytest.mark.parametrize("factor", [1, 2])
def test_harmless_rounding_is_noted_and_keeps_the_verdict(factor):
    states = bj.MatrixSampler(factor * STABLE).draw(300, rng=0).states.round(4)
    with warnings.catch_warnings(action="error"):
        result = bj.certify(bj.Trajectories(states, 2))
    assert result.upper == pytest.approx(factor * STABLE_JSR, rel=0.01)
    assert result.verdict != "inconclusive"
    assert "rounded" in result.notes[0]


def test_one_rounded_column_among_exact_ones_is_found():
    x = directions(500, 3)
    x[:, 1] = x[:, 1].round(2)
    np.testing.assert_allclose(rounding_errors(x), 0.005)
