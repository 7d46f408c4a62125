"""Sensor noise that ends runs or is fed back, which biases the bounds that average it."""

import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

import blackbox_jsr as bj
from blackbox_jsr.diagnostics.dependent_errors import (
    feedback_refutation,
    feedback_warning,
    trip_warning,
)
from blackbox_jsr.diagnostics.random_errors import instrument_regions


def tripping(runs=500, noise=0.2, push=0.0, *, dropped=False, at_random=False):
    """A pole of 0.98, whose runs end at a reading beyond 1. That reading may be `dropped`."""
    rng, states, inputs = np.random.default_rng(0), [], []
    for _ in range(runs):
        u = 0.3 * rng.standard_normal(200)
        x = lfilter([0, 1], [1, -0.98], np.append(u + push * rng.standard_normal(200), 0))
        readings = x + noise * rng.standard_normal(201)
        trips = rng.random(201) < 0.05 if at_random else np.abs(readings) > 1
        steps = np.append(np.flatnonzero(trips[2:]) + 2, 200)[0] - dropped
        states.append(readings[: steps + 1, None])
        inputs.append(u[:steps, None])
    return bj.Log(states, 1, inputs=inputs, noise_std=noise, disturbance_std=push)


def in_a_loop(gains, steps=20_000, noise=0.3, pole=0.99, delay=0):
    """Each mode feeds the reading back with its own gain, beside a dither."""
    rng = np.random.default_rng(0)
    readings, inputs = noise * rng.standard_normal(steps + 1), rng.standard_normal(steps)
    labels, state = rng.integers(len(gains), size=steps), 0.0
    for time, label in enumerate(labels):
        inputs[time] -= gains[label] * readings[max(time - delay, 0)]
        state = pole * state + inputs[time]
        readings[time + 1] += state
    return bj.Log(readings, inputs=inputs, labels=labels, noise_std=noise)


class Mine(bj.InstrumentBound):
    pass


@pytest.mark.parametrize("bound", ["instruments", Mine()])
def test_runs_that_trip_on_a_reading_refute_the_instruments(bound):
    with pytest.warns(bj.JSRWarning, match="trips on a reading"):
        found = bj.certify(tripping(), bound=bound)
    assert (found.lower, found.upper) == (0, np.inf)


def test_the_envelope_takes_over_from_them():
    found = bj.certify(tripping(noise=0.12, runs=2500))
    assert found.lower <= 0.98 <= found.upper < np.inf and "instruments" not in found.method


def test_verify_tests_the_ends_of_the_runs_too(monkeypatch):
    with monkeypatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.setattr("blackbox_jsr.diagnostics.dependent_errors.trip_refutation", lambda *_: None)
        found = bj.certify(tripping(), bound="instruments")
    with pytest.raises(bj.VerificationError, match="trips on a reading"):
        found.verify(found.data)


@pytest.mark.parametrize("errors", [{}, {"push": 0.1}], ids=str)
def test_a_trip_that_was_left_out_of_the_record_gets_a_warning(errors):
    with pytest.warns(bj.JSRWarning, match="Where the runs end"):
        found = bj.certify(tripping(200, dropped=True, **errors))
    assert "Where the runs end" in str(found.verify(found.data))


def test_disturbances_that_were_cut_off_at_a_limit_refute_the_averaging():
    found = bj.certify(tripping(800, noise=0.0, push=0.3, dropped=True))
    assert found.lower <= 0.98 <= found.upper and "trips on a reading" in found.reason


def test_runs_that_stop_once_a_reading_has_settled_refute_the_instruments():
    rng = np.random.default_rng(0)
    inputs = 0.3 * rng.standard_normal((1000, 61))
    readings = lfilter([0, 1], [1, -0.98], inputs) + 0.2 * rng.standard_normal(inputs.shape)
    ends = [np.append(np.flatnonzero(abs(run[6:]) < 0.15) + 6, 60)[0] for run in readings]
    runs = [run[: end + 1, None] for run, end in zip(readings, ends, strict=True)]
    inputs = [run[:end, None] for run, end in zip(inputs, ends, strict=True)]
    found = bj.certify(bj.Log(runs, 1, inputs=inputs, noise_std=0.2))
    assert found.lower <= 0.98 <= found.upper and "trips on a reading" in found.reason


def test_ends_that_do_no_harm_get_none():
    assert trip_warning(tripping(noise=0.0, push=0.3)) is None  # the step that tripped is recorded
    with warnings.catch_warnings(action="error"):
        found = bj.certify(tripping(at_random=True))
    assert 0.97 < found.lower <= 0.98 <= found.upper < 0.99
    assert any("trips on a reading" in sentence for sentence in found.assumptions)


@pytest.mark.parametrize("bound", ["instruments", Mine()])
def test_faint_feedback_of_the_readings_refutes_the_instruments(bound):
    with pytest.warns(bj.JSRWarning, match="withdrawn: the inputs follow the latest readings"):
        found = bj.certify(in_a_loop([0.3]), bound=bound)
    assert (found.lower, found.upper) == (0, np.inf)


def test_the_envelope_takes_over_under_feedback_and_says_why():
    found = bj.certify(in_a_loop([0.5]))
    assert found.lower <= 0.99 <= found.upper < np.inf
    assert "follow the latest readings" in found.reason and found.verify(found.data)


def test_feedback_of_the_true_state_keeps_its_bracket():
    rng = np.random.default_rng(0)
    dither, noise = rng.standard_normal((2, 20_000))
    states = lfilter([0, 1], [1, -0.49], dither)
    log = bj.Log(states + 0.3 * noise, 1, inputs=(dither - 0.5 * states)[:-1], noise_std=0.3)
    with pytest.warns(bj.JSRWarning, match="If the noisy readings themselves were fed back"):
        found = bj.certify(log)
    assert 0.95 < found.lower <= 0.99 <= found.upper < 1.03


def test_an_observer_of_earlier_readings_refutes_nothing():
    rng, state, estimate = np.random.default_rng(0), 0.0, 0.0
    readings, inputs = rng.standard_normal(20_001), 0.3 * rng.standard_normal(20_000)
    for time in range(len(inputs)):
        inputs[time] -= 0.8 * estimate
        estimate = 0.99 * (estimate + 0.2 * (readings[time] - estimate)) + inputs[time]
        state = 0.99 * state + inputs[time]
        readings[time + 1] += state
    log = bj.Log(readings, inputs=inputs, labels=np.zeros(len(inputs)), noise_std=1)
    regions = instrument_regions(log)
    assert all(regions) and feedback_warning(log) and feedback_refutation(log, regions) is None


def test_fainter_feedback_matters_in_a_longer_log():
    assert feedback_warning(in_a_loop([0.05], 2000)) is None
    assert feedback_warning(in_a_loop([0.05], 200_000))


def test_the_gains_of_two_modes_do_not_hide_each_other():
    assert feedback_warning(in_a_loop([0.4, -0.4], 5000, pole=0.5))


def test_feedback_that_cannot_move_the_bracket_gets_none():
    assert feedback_warning(in_a_loop([0.5], delay=1)) is None
    loop = in_a_loop([0.5], 2000)
    assert feedback_warning(loop) and not feedback_warning(loop.replace(noise_std=1e-3))
