"""Estimates from outputs, by a switched state-space model."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from common import mean_square_rate
from estimating import fit_of, holds
from scipy import signal

import blackbox_jsr as bj
from blackbox_jsr.cli import main
from blackbox_jsr.errors import ConformanceError
from blackbox_jsr.estimators.state_space import (
    Prediction,
    Predictor,
    output_responses,
    solve_recursion,
)
from blackbox_jsr.testing import check_estimator

# Each mode alone has poles of 0.6 at most. In turn they grow by 1.069 a step.
SHEARS = np.array([[[0.6, 0.8], [0.0, 0.5]], [[0.5, 0.0], [0.85, 0.6]]])
SHEARS_JSR = np.abs(np.linalg.eigvals(SHEARS[0] @ SHEARS[1])).max() ** 0.5
B, C = np.array([1.0, -0.5]), np.array([[1.0, 0.4], [-0.3, 1.0]])


def outputs_of(
    modes, seed=0, *, runs=1, steps=1500, outputs=1, noise=0.1, gain=0.0, level=0.0, dwell=1
):
    """The input is `gain` times the first reading, plus a dither. Modes mostly stay."""
    rng = np.random.default_rng(seed)
    labels = np.cumsum(rng.random((runs, steps)) < 0.25, axis=1) % len(modes)
    labels = labels.repeat(dwell, axis=1)[:, :steps]
    x, y, u = rng.standard_normal((runs, 2)), [], []
    for label in labels.T:
        y.append(x @ C[:outputs].T + noise * rng.standard_normal((runs, outputs)))
        u.append(gain * y[-1][:, :1] + rng.standard_normal((runs, 1)))
        x = np.einsum("rij,rj->ri", modes[label], x) + u[-1] * B
        x += noise / 3 * rng.standard_normal((runs, 2))
    stated = {"inputs": np.stack(u, 1), "modes": len(modes), "offset": bool(level)}
    return np.stack(y, 1) + level, stated | ({"labels": labels[:, :-1]} if len(modes) > 1 else {})


def log_of(modes, size=None, **how):
    y, stated = outputs_of(modes, **how)
    return bj.Log.from_outputs(y, **(size or {"order": "auto"}), **stated)


def test_the_recursions_agree_with_a_loop():
    rng = np.random.default_rng(0)
    matrices, signals = 0.5 * rng.standard_normal((23, 2, 2)), rng.standard_normal((23, 3))
    forcing, x, states = np.kron(np.eye(2), signals[:, None]), np.zeros((2, 6)), []
    for matrix, push in zip(matrices, forcing, strict=True):
        states.append(x := matrix @ x + push)
    np.testing.assert_allclose(solve_recursion(matrices, forcing), states, atol=1e-12)
    np.testing.assert_allclose(output_responses(matrices, C, signals), C @ states, atol=1e-12)


def test_the_derivatives_give_the_slope_of_the_cost():
    rng = np.random.default_rng(0)
    rows = log_of(0.5 * SHEARS, runs=3, steps=60, outputs=2).rows()
    shapes = (2, 2, 2), (2, 2, 1), (2, 2), (2, 2, 2), (2,)
    run = Prediction.of(Predictor(*(0.3 * rng.standard_normal(one) for one in shapes)), rows)
    for _ in range(8):  # until the initial states suit the covariance
        run = Prediction.of(run.predictor, rows, run.whitener)
    ((_, derivatives),) = run.derivatives()
    slopes = -2 * np.einsum("ti,tik->k", run.errors @ run.whitener.T, derivatives)
    for step in 1e-5 * rng.standard_normal((3, len(slopes))):
        up, down = (Prediction.of(run.moved(s), rows, run.whitener).cost for s in (step, -step))
        assert (up - down) / 2 == pytest.approx(slopes @ step, rel=1e-4)


def test_the_scatter_of_one_fit_is_that_of_many():
    fitted, predicted = [], []
    for seed in range(30):
        fit = fit_of(log_of(0.8 * SHEARS, seed=seed, steps=300), bj.PredictionError(), order=2)
        fitted.append(np.trace(fit.matrices[0]))
        errors = fit.draws(200, np.random.default_rng(0)).errors
        predicted.append(np.trace(errors[:, 0], axis1=1, axis2=2).std())
    assert np.mean(predicted) == pytest.approx(np.std(fitted), rel=0.3)


@pytest.mark.parametrize(
    "how",
    [{}, {"outputs": 2, "level": 300.0}, {"runs": 40, "steps": 30}, {"gain": -0.2}, {"noise": 0.0}],
    ids=["plain", "two outputs with an offset", "short runs", "in a loop", "exact"],
)
def test_it_finds_the_order_and_an_instability_that_no_mode_has_alone(how):
    guess = bj.estimate(log_of(SHEARS, **how))
    assert (guess.order, guess.lags, guess.verdict) == (2, 0, "probably unstable")
    assert holds(guess, SHEARS_JSR, 0.06)
    assert guess.modes.shape == (2, 2, 3 + ("level" in how))
    assert sorted(guess.poles[0].modes) == [0, 1]


def test_the_model_is_in_the_units_of_the_log():
    model = bj.estimate(log_of(SHEARS, {"order": 2}, noise=0.01)).state_space
    response = model.C @ model.A[1] @ model.B[0]
    assert response.item() == pytest.approx((C[0] @ SHEARS[1] @ B).item(), abs=0.01)


def test_free_lags_report_the_better_kind_of_model():
    guess = bj.estimate(log_of(SHEARS, {"lags": "auto"}))
    assert holds(guess, SHEARS_JSR, 0.06) and guess.modes.shape == (2, 2, 2)
    assert (
        f"state-space model fits better than the best ARX model (lags={guess.lags})" in guess.method
    )

    rng, y = np.random.default_rng(0), [0.0, 0.0]
    for label in (labels := rng.integers(2, size=1500)):
        y.append(np.dot(((0.9, -0.5), (-0.3, 0.4))[label], y[:-3:-1]) + rng.standard_normal())
    arx = bj.estimate(bj.Log.from_outputs(y[1:], "auto", labels=labels))
    assert (arx.order, arx.lags, arx.state_space) == (0, 2, None)
    assert "ARX model fits better" in arx.method


def test_under_rules_of_switching():
    log, transitions = log_of(SHEARS, {"order": 2}), np.array([[0.75, 0.25], [0.25, 0.75]])
    for markov in (bj.Markov(), bj.Markov(transitions)):
        assert holds(
            bj.estimate(log, switching=markov), mean_square_rate(SHEARS, transitions), 0.06
        )
    y, stated = outputs_of(SHEARS, dwell=2)
    rules = bj.Switching(
        [
            ("a", "a", 0),
            ("a", "ab", 1),
            ("ab", "b", 1),
            ("b", "b", 1),
            ("b", "ba", 0),
            ("ba", "a", 0),
        ]
    )
    guess = bj.estimate(bj.Log.from_outputs(y, order=2, **stated), switching=rules)
    assert holds(guess, bj.white_box(SHEARS, switching=rules).lower, 0.1)


def test_feedback_with_no_dither_leaves_the_plant_open():
    y = outputs_of(SHEARS[:1])[0][0]
    guess = bj.estimate(bj.Log.from_outputs(y, order=2, modes=1, inputs=-0.2 * y))
    assert (guess.low, guess.high) == (0, np.inf)


def test_a_log_longer_than_a_piece(monkeypatch):
    whole = bj.estimate(log_of(SHEARS, {"order": 2}))
    monkeypatch.setattr("blackbox_jsr.estimators.state_space.PIECE", 400)
    monkeypatch.setattr("blackbox_jsr.estimates.fitter.SEARCHED_ROWS", 500)
    monkeypatch.setattr("blackbox_jsr.estimates.alternatives.SCREENED_ROWS", 700)
    cut = bj.estimate(log_of(SHEARS, {"order": 2}))
    assert (cut.low, cut.high) == pytest.approx((whole.low, whole.high), abs=2e-3)


class WithoutGains(bj.StateSpaceEstimator):
    def fit(self, rows, order, modes, rng, start):
        model = bj.PredictionError().fit(rows, order, modes, rng, start)
        return bj.StateSpace(model.A, model.B, model.C, d=model.d)


class Swapped(bj.PredictionError):
    def fit(self, rows, order, modes, rng, start):
        model = super().fit(rows, order, modes, rng, start)
        return bj.StateSpace(model.A[::-1], model.B[::-1], model.C, model.K[::-1], model.d)


class Deaf(bj.PredictionError):
    def fit(self, rows, order, modes, rng, start):
        model = super().fit(rows, order, modes, rng, start)
        return bj.StateSpace(model.A, 0 * model.B, model.C, model.K, model.d)


def test_the_library_fits_the_gains_that_an_estimator_leaves_out():
    log = log_of(SHEARS, {"order": 2})
    own, built_in = bj.estimate(log, estimator=WithoutGains()), bj.estimate(log)
    assert (own.estimator, own.notes) == ("WithoutGains", built_in.notes)
    assert own.log_likelihood == pytest.approx(built_in.log_likelihood, abs=0.5)


def test_the_conformance_check():
    check_estimator("prediction-error")
    check_estimator(Swapped(), switched=False)
    for faulty, fault in ((Swapped(), "order of the labels"), (Deaf(), "does not reproduce")):
        with pytest.raises(ConformanceError, match=fault):
            check_estimator(faulty)


def test_an_estimator_of_the_other_kind_is_refused():
    y, stated = outputs_of(SHEARS, steps=100)
    for call, log, estimator, cause in (
        (bj.estimate, bj.Log.from_outputs(y, order=2, **stated), "least-squares", "has an order"),
        (bj.estimate, bj.Log(y, **stated), "prediction-error", 'order="auto"'),
        (bj.certify, bj.Log(y, **stated), "prediction-error", "serves estimate alone"),
    ):
        with pytest.raises(bj.InputError, match=cause):
            call(log, estimator=estimator)


@pytest.mark.parametrize("order", ["2", "auto"])
def test_the_command_line(order, tmp_path):
    y, stated = outputs_of(SHEARS)
    columns = 5 * np.arange(1500), y.ravel(), stated["inputs"].ravel(), [*stated["labels"][0], 0]
    path, header = str(tmp_path / "rig.csv"), "time (ms),angle,volts,mode"
    np.savetxt(path, np.column_stack(columns), "%.10g", ",", header=header, comments="")
    reading = ["estimate", path, "--inputs", "volts", "--order", order]
    said = json.loads(CliRunner().invoke(main, [*reading, "--json"]).stdout)
    assert (said["order"], said["verdict"], said["time_unit"]) == (2, "probably unstable", "ms")
    roles = {"outputs": ["angle"], "inputs": ["volts"], "labels": "mode", "time": "time (ms)"}
    assert said["data"]["columns"] == roles


def one_state(pole, shape, noise):
    """An input, and the output that it gives."""
    u, errors = np.random.default_rng(0).standard_normal((2, *shape, 1))
    return u, signal.lfilter([0, 1], [1, -pole], u, axis=-2) + noise * errors


@pytest.mark.parametrize(("gain", "order"), [(0, "auto"), (1, 2)])
def test_a_state_that_no_output_shows_gets_no_interval(gain, order):
    u, y = one_state(0.5, [200], 0)
    guess = bj.estimate(bj.Log.from_outputs(gain * y, order=order, modes=1, inputs=u))
    assert (guess.low, guess.high) == (0, np.inf)


def test_many_short_runs_do_not_shrink_the_interval_around_their_bias():
    u, y = one_state(1.003, [3000, 4], 0.5)
    guess = bj.estimate(bj.Log.from_outputs(y, order=1, modes=1, inputs=u))
    assert guess.rate < 0.99 and holds(guess, 1.003, 1)
    assert "many and short" in guess.notes[0]


def test_a_single_step_is_too_few():
    guess = bj.estimate(bj.Log.from_outputs([1.0, 0.5], order="auto", modes=1, inputs=[1.0, 2.0]))
    assert guess.verdict == "undecided" and "has 1 step for" in guess.notes[0]


@pytest.mark.filterwarnings("error")
def test_a_constant_output_gives_no_warning_and_a_plain_percentage():
    u, y = one_state(0.5, [200], 0.1)
    outputs = np.hstack([y, np.ones_like(y)])
    guess = bj.estimate(bj.Log.from_outputs(outputs, order="auto", modes=1, inputs=u))
    assert guess.low < 0.5 and 90 < guess.fit_percent[1][1] <= 100
