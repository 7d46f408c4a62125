"""A verdict has met the other models: each is noticed where it is true, and only there."""

import numpy as np
import pytest
from estimating import holds
from scipy import signal

import blackbox_jsr as bj


def first_order(pole, drive):
    return signal.lfilter([1], [1, -pole], drive)


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def runs_with_offsets(count, steps, pole=0.5):
    offsets = 8 * noise((count, 1), 1)
    return list((first_order(pole, noise((count, steps))) + offsets)[..., None])


def two_modes():
    x = [0.0]
    for chance, error in zip(np.random.default_rng(1).random(3000), noise(3000), strict=True):
        x.append((1.2 if chance < 0.3 else 0.2) * x[-1] + error)
    return x


LEVEL = first_order(0.5, noise(1000)) + 100
DRIFT = first_order(0.5, noise(1000)) + 0.1 * np.arange(1000)
SECOND_ORDER = first_order(0.95, first_order(-0.6, noise(3000)))


@pytest.mark.parametrize(
    ("log", "call", "followed", "rate"),
    [
        (bj.Log(LEVEL, 1), "offset=True", {"log": bj.Log(LEVEL, 1, offset=True)}, 0.5),
        (bj.Log(DRIFT, 1, offset=True), "trend=True", {"trend": True}, 0.5),
        (bj.Log(runs_with_offsets(6, 200), 1), "run_offsets=True", {"run_offsets": True}, 0.5),
        (bj.Log(runs_with_offsets(200, 7), 1), "run_offsets=True", {"run_offsets": True}, 0.5),
        (bj.Log(two_modes(), 1), "modes=2", {"log": bj.Log(two_modes(), 2)}, 1.2),
        (
            bj.Log.from_outputs(SECOND_ORDER, order=1, modes=1),
            "order=2",
            {"log": bj.Log.from_outputs(SECOND_ORDER, order=2, modes=1)},
            0.95,
        ),
        (
            bj.Log.from_outputs(LEVEL, order="auto", modes=1),
            "offset=True",
            {"log": bj.Log.from_outputs(LEVEL, order="auto", modes=1, offset=True)},
            0.5,
        ),
    ],
    ids=["offset", "trend", "long runs", "short runs", "mode", "order", "offset as a state"],
)
def test_the_better_model_is_covered_and_its_call_works(log, call, followed, rate):
    guess = bj.estimate(log)
    assert guess.low <= rate <= guess.high
    assert any(call in note and "The interval covers both" in note for note in guess.notes)
    better = bj.estimate(**{"log": log} | followed)
    assert holds(better, rate, 0.35) and better.verdict != "undecided"
    assert call not in " ".join(better.notes)


def test_a_rig_that_turns_unstable_is_undecided():
    u, x = noise(2000), [0.0]
    for step, (push, error) in enumerate(zip(u, noise(2000, 1), strict=True)):
        u[step] = push - 0.5 * x[-1]
        x.append((0.8 if step < 1500 else 1.05) * x[-1] + u[step] + 0.1 * error)
    guess = bj.estimate(bj.Log(x, 1, inputs=u))
    assert guess.rate < 0.95 and guess.verdict == "undecided"
    assert "steps from 1600 to 2000" in " ".join(guess.notes)


def test_least_squares_that_fails_its_test_never_stands_alone():
    u = noise(2000)
    y = first_order(1, first_order(0.8, np.append(0, u[:-1]))) + 20 * noise(2000, 1)
    log = bj.Log.from_outputs(y, lags=2, modes=1, inputs=u)
    for estimator in (None, "least-squares"):
        guess = bj.estimate(log, estimator=estimator)
        assert guess.low < 1 < guess.high


@pytest.mark.parametrize("runs", [1, 5, 150])
def test_a_sound_model_gets_no_note(runs):
    notes = []
    for seed in range(8):
        u, w, n = noise((3, runs, 1500 // runs), seed)
        y = signal.lfilter([0, 1], [1, -0.9], u + 0.3 * w) + 0.5 * n
        guess = bj.estimate(bj.Log(y[..., None], 1, inputs=u[..., None]))
        assert guess.verdict == "probably stable"
        notes += guess.notes
    assert len(notes) <= 1


def test_the_margin_follows_the_noise():
    u = noise(500)
    states = first_order(0.995, np.append(0, u + 1e-3 * noise(500, 1)))
    assert holds(bj.estimate(bj.Log(states, 1, inputs=u)), 0.995, 1e-4)


def test_a_random_walk_is_seldom_called_stable():
    logs = (bj.Log(noise(200, seed).cumsum(), 1, offset=True) for seed in range(100))
    assert sum(bj.estimate(log).verdict != "undecided" for log in logs) <= 5


def test_too_many_runs_for_a_state_space_model_with_their_own_offsets():
    log = bj.Log.from_outputs(runs_with_offsets(30, 20), order=1, modes=1)
    with pytest.raises(bj.InputError, match="up to 20 runs at a time"):
        bj.estimate(log, run_offsets=True)


def driven(pole, steps, sensor_noise=0.3):
    u = noise(steps)
    return u, signal.lfilter([0, 1], [1, -pole], u) + sensor_noise * noise(steps, 1)


def test_a_stated_order_meets_a_lower_one():
    u, y = driven(0.6, 500)
    guess = bj.estimate(bj.Log.from_outputs(y, order=3, modes=1, inputs=u))
    assert guess.low < 0.6 < 0.8 < guess.rate
    assert any('order="auto"' in note for note in guess.notes)


def test_a_drift_that_speeds_up_is_not_called_unstable():
    u, y = driven(0.7, 600)
    drift = np.linspace(0, 3, 600) ** 2
    guess = bj.estimate(bj.Log.from_outputs(y + drift, order="auto", modes=1, inputs=u))
    assert guess.low < 0.7 < 1 < guess.rate
    assert any("curved drift" in note for note in guess.notes)


def test_an_offset_is_not_reported_as_a_drift_too():
    u, y = driven(0.7, 400)
    guess = bj.estimate(bj.Log.from_outputs(y + 1e4, order="auto", modes=1, inputs=u))
    (note,) = guess.notes
    assert "offset=True" in note


def test_a_fit_with_fewer_modes_than_stated_still_meets_the_alternatives():
    x = first_order(0.6, noise(300)) + 0.2 * np.arange(300)
    guess = bj.estimate(bj.Log(x, modes=2, offset=True))
    assert len(guess.modes) == 1 and guess.low < 0.6
    assert any("trend=True" in note for note in guess.notes)


def regimes(poles, transitions, seed):
    rng, mode, x = np.random.default_rng(seed), 0, [0.0]
    for _ in range(1500):
        mode = rng.choice(len(poles), p=transitions[mode])
        x.append(poles[mode] * x[-1] + rng.standard_normal())
    return bj.Log(x, modes=2)


def test_a_stated_mode_that_bic_narrowly_drops_is_covered():
    guess = bj.estimate(regimes([0.9, 1.02], [[0.95, 0.05], [0.1, 0.9]], 102))
    assert len(guess.modes) == 1 and guess.rate < 1 < 1.02 < guess.high
    assert any("record the labels" in note for note in guess.notes)


def test_two_hidden_modes_meet_a_third_though_their_residuals_pass():
    transitions = [[0.9, 0.07, 0.03], [0.07, 0.9, 0.03], [0.1, 0.1, 0.8]]
    guess = bj.estimate(regimes([-0.5, 0.6, 1.05], transitions, 101))
    assert guess.rate < 1 < 1.05 < guess.high
    assert any("modes=3" in note for note in guess.notes)
