"""Estimates: near the truth, honest about their fit, and never mistaken for a certificate."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from estimates import JUMPS, integrator, jumps, labelled, third_order
from estimating import fit_of, holds
from helpers import PLANE, PLANE_JSR, runs_of
from scipy import io, signal

import blackbox_jsr as bj
from blackbox_jsr.cli import main
from blackbox_jsr.estimators.markov_switching import MarkovSwitching

DRIVE = np.array([[1.0], [0.5]])


class Likeliest(bj.ModeEstimator):
    def fit(self, rows, modes, rng):
        start = MarkovSwitching(np.zeros((2, 1, 1)), np.zeros((2, 2)), np.ones((1, 1, 1)))
        steep = np.abs(rows.y - 0.9 * rows.x) < np.abs(rows.y + 0.2 * rows.x)
        return start.refitted(rows, 1 * steep.ravel()).modes


def noisy_plane(noise=0.3, steps=3000, **stated):
    runs, labels, inputs = runs_of(PLANE, 1, steps, drive=DRIVE, noise=noise)
    return bj.Log(runs, labels=labels, inputs=inputs, **stated)


def second_order(noise=0.0, push=0.0, steps=3000, poles=(0.9, 0.6)):
    u, w, n = np.random.default_rng(0).standard_normal((3, steps))
    return signal.lfilter([0, 1], np.poly(poles), u + push * w) + noise * n, u


@pytest.mark.parametrize("case", [labelled, third_order, lambda seed: jumps(JUMPS, seed)])
def test_the_interval_holds_the_jsr_in_most_seeds(case):
    logs = [case(seed) for seed in range(6)]
    assert sum(holds(bj.estimate(log), jsr, 0.1) for log, jsr in logs) >= 5


@pytest.mark.parametrize("lags", [None, "auto"])
def test_an_integrator_gets_no_verdict(lags):
    verdicts = [
        bj.estimate(integrator(seed, logged=True, lags=lags)[0]).verdict for seed in range(3)
    ]
    assert set(verdicts) == {"undecided"}


@pytest.mark.parametrize(
    ("estimator", "hidden", "noise"),
    [
        (bj.LeastSquares(), False, 0),
        (bj.InstrumentalVariables(), False, 0.5),
        (Likeliest(), True, 0),
    ],
)
def test_the_scatter_of_one_fit_is_that_of_many(estimator, hidden, noise):
    fitted, predicted = [], []
    for rng in map(np.random.default_rng, range(40)):
        labels, x = rng.integers(2, size=(40, 20)), [rng.standard_normal(40)]
        for column in labels.T:
            x.append(np.where(column, 0.9, -0.2) * x[-1] + rng.standard_normal(40))
        states = (np.array(x).T + noise * rng.standard_normal((40, 21)))[..., None]
        fit = fit_of(bj.Log(states, 2, labels=None if hidden else labels), estimator)
        fitted.append(fit.matrices.max())
        predicted.append(fit.draws(200, rng).errors[:, fit.matrices.argmax()].std())
    assert np.mean(predicted) == pytest.approx(np.std(fitted), rel=0.25)


def test_white_residuals_of_changing_size_trip_the_test_at_its_level():
    chances = []
    for rng in map(np.random.default_rng, range(300)):
        w = rng.standard_t(4, 400) * np.linspace(0.2, 3, 400)
        fit = fit_of(bj.Log(signal.lfilter([1], [1, -0.7], w), 1), bj.LeastSquares())
        chances.append(fit.p_value)
    assert 0.04 < np.mean(np.array(chances) < 0.1) < 0.14


def test_it_picks_the_estimator_by_the_residuals_and_says_so():
    sensed = bj.estimate(noisy_plane(noise=1.0))
    assert (sensed.estimator, sensed.verdict, sensed.notes) == (
        "instruments",
        "probably stable",
        (),
    )
    assert holds(sensed, PLANE_JSR, 0.1)
    assert "correlated residuals" in sensed.method
    np.testing.assert_allclose(sensed.modes, PLANE, atol=0.1)
    biased = bj.estimate(noisy_plane(noise=1.0), estimator="least-squares")
    assert biased.rate < PLANE_JSR - 0.05
    assert biased.low < PLANE_JSR < biased.high
    assert "instruments fits far better" in biased.notes[0]
    runs, labels, _ = runs_of(PLANE, 1, 3000, std=1.0)
    assert bj.estimate(bj.Log(runs, labels=labels)).estimator == "least-squares"


@pytest.mark.parametrize("push", [0.0, 0.5])
def test_it_finds_the_lags_of_an_arx_model(push):
    y, u = second_order(push=push)
    guess = bj.estimate(bj.Log.from_outputs(y + 5, "auto", 1, inputs=u, offset=True))
    assert guess.lags == 2
    assert "lags=2" in str(guess)
    assert holds(guess, 0.9, 0.08 if push else 1e-6)


def test_too_few_lags_are_noted_and_the_advice_works():
    y, u = second_order(push=1.0)
    notes = " ".join(bj.estimate(bj.Log.from_outputs(y, 1, 1)).notes)
    assert 'order="auto"' in notes
    advised = bj.estimate(bj.Log.from_outputs(y, order="auto", modes=1, inputs=u))
    assert holds(advised, 0.9, 0.08) and not advised.notes


def switched(poles, odds, steps=3000):
    rng = np.random.default_rng(0)
    labels, x = rng.choice(len(poles), steps, p=odds), [0.0]
    for label in labels:
        x.append(poles[label] * x[-1] + rng.standard_normal())
    return np.array(x), labels, rng.standard_normal(steps + 1)


def doubtful_logs():
    x, labels, noise = switched((0, 1.1), (0.9, 0.1))
    yield "free of noise", bj.Log(x + 0.7 * noise, labels=labels)
    yield "Runs of one step", bj.Log(np.stack([x, 0.5 * x + noise], axis=1)[..., None], 1)


@pytest.mark.parametrize(("note", "log"), list(doubtful_logs()))
def test_what_could_mislead_is_noted(note, log):
    assert note in " ".join(bj.estimate(log).notes)


def test_a_plant_whose_input_feeds_the_sensor_noise_back():
    x, recorded = 0.0, []
    for noise, dither in 0.3 * np.random.default_rng(0).standard_normal((5000, 2)):
        recorded.append((x + noise, dither - 0.5 * (x + noise)))
        x = 0.9 * x + recorded[-1][1]
    y, u = np.array(recorded).T
    assert holds(bj.estimate(bj.Log(y, 1, inputs=u)), 0.9, 0.2)


def test_the_interval_shows_the_bias_of_a_poor_estimator():
    class Shrinking(bj.LeastSquares):
        def fit(self, rows, modes, rng):
            return 0.8 * super().fit(rows, modes)

    guess = bj.estimate(bj.Log(switched((1.01,), (1,), 500)[0], 1), estimator=Shrinking())
    assert guess.rate < 0.82
    assert guess.high > 1.01


def test_glitches_are_noted():
    y, u = second_order(push=0.1)
    y[::500] += 20
    assert "heavy-tailed" in str(bj.estimate(bj.Log.from_outputs(y, "auto", 1, inputs=u)))


def test_units_do_not_matter():
    runs, labels, inputs = runs_of(PLANE, 4, 500, drive=DRIVE, noise=0.3)
    plain = bj.estimate(bj.Log(runs, labels=labels, inputs=inputs))
    scaled = bj.estimate(bj.Log(runs * [1e-6, 1e3], labels=labels, inputs=inputs * 1e8))
    assert (scaled.rate, scaled.high) == pytest.approx((plain.rate, plain.high), abs=2e-3)


def test_a_higher_confidence_widens_the_interval():
    usual, careful = (bj.estimate(noisy_plane(1.0), confidence=level) for level in (0.95, 0.9999))
    assert careful.high - careful.low > 1.5 * (usual.high - usual.low)


@pytest.mark.parametrize("known", [True, False])
def test_under_a_graph(known):
    modes, rng = np.array([[[0.3]], [[1.5]]]), np.random.default_rng(0)
    misses = rng.random(3000) < 0.6
    for step in range(1, len(misses)):
        misses[step] &= not misses[step - 1]
    runs, labels, inputs = runs_of(
        modes, 1, 3000, labels=1 * misses[None], drive=np.eye(1), std=0.1
    )
    log = bj.Log(runs, 2, labels=labels if known else None, inputs=inputs)
    guess = bj.estimate(log, switching=bj.Switching.weakly_hard(1, 2))
    assert holds(guess, 0.45**0.5, 0.05)
    np.testing.assert_allclose(guess.modes, modes, atol=0.02)
    assert bj.estimate(log).verdict == "probably unstable"


@pytest.mark.parametrize(
    ("log", "note"),
    [
        (bj.Log([[1.0, 0.0], [0.5, 0.3], [0.1, 0.2]], 1), "too few"),
        (bj.Log(np.outer(second_order()[0], [1, 2]), 1), "never moves apart"),
        (bj.Log(second_order()[0], 1, inputs=second_order()[0]), "never moves apart"),
        (bj.Log(np.zeros((50, 2)), 2), "never moves apart"),
    ],
)
def test_a_log_that_leaves_the_modes_open_has_no_interval(log, note):
    guess = bj.estimate(log)
    assert (guess.low, guess.high, guess.verdict) == (0, np.inf, "undecided")
    assert note in guess.notes[0]
    assert json.loads(guess.to_json())["high"] is None


def test_a_mode_that_never_showed_is_noted():
    assert "shows 2 of the 3 modes" in bj.estimate(noisy_plane(modes=3)).notes[0]


def test_it_is_no_certificate():
    guess = bj.estimate(noisy_plane())
    assert not any(hasattr(guess, name) for name in ("verify", "upper", "lower"))
    assert "not a certificate" in str(guess)
    assert "not a certificate" in guess._repr_html_()
    assert guess.to_json() == bj.estimate(noisy_plane()).to_json()
    with pytest.raises(bj.InputError, match="takes a Log"):
        bj.estimate(np.zeros((5, 2)))


@pytest.mark.parametrize(("ending", "size"), [("npz", "lags"), ("csv", "lags"), ("csv", "order")])
def test_a_free_size_is_saved_and_gets_no_certificate(ending, size, tmp_path):
    y, u = second_order()
    log = bj.Log.from_outputs(y, modes=1, inputs=u, **{size: "auto"})
    log.save(path := tmp_path / f"log.{ending}")
    assert getattr(bj.estimate(bj.load_log(path)), size) == 2
    assert "State them" in bj.certify(bj.load_log(path)).reason
    for stated in ("lags", "order"):
        assert bj.certify(bj.load_log(path, **{stated: 2})).verdict == "stable"


@pytest.fixture(params=["mat", "npz"])
def signals(request, tmp_path):
    runs, _, inputs = runs_of(PLANE[:1], 1, 2000, drive=DRIVE, noise=0.2)
    angle, speed = runs[0, :-1].T
    variables = {"t": np.arange(2000) / 50, "angle": angle, "Speed": speed, "volts": inputs.ravel()}
    path = tmp_path / f"rig.{request.param}"
    variables |= {"gain": 3.0, "spare": angle**2}
    io.savemat(path, variables) if request.param == "mat" else np.savez(path, **variables)
    return str(path)


def test_variables_are_columns(signals):
    log = bj.load_log(signals, 1, states="angle,Speed", inputs="volts,spare")
    assert (log.names, log.steps, log.inputs[0].shape[1]) == (("angle", "Speed"), 1999, 2)
    np.testing.assert_array_equal(log.inputs[0][:, 1], log.runs[0][:-1, 0] ** 2)
    with pytest.raises(bj.InputError, match=r"no variable 'sped'.*Speed"):
        bj.load_log(signals, 1, states="angle,sped")
    for options, cause in (
        ({"states": "angel"}, "no variable 'angel'"),
        ({"states": "angle", "inputs": "gain"}, "gain has shape"),
        ({}, "separate signals.*--states"),
    ):
        with pytest.raises(bj.InputError, match=cause):
            bj.load_log(signals, 1, **options)


def test_the_command_line(signals):
    reading = [signals, "--modes", "1", "--states", "angle", "--inputs", "volts", "--lags"]
    said = json.loads(CliRunner().invoke(main, ["estimate", *reading, "auto", "--json"]).stdout)
    assert said["low"] < said["rate"] < said["high"] < 1
    assert said["rate"] == pytest.approx(PLANE_JSR, abs=0.01)
    refused = CliRunner().invoke(main, ["estimate", *reading, "2", "--require-stable"])
    assert (refused.exit_code, "proves nothing" in refused.stderr) == (2, True)
    unsettled = CliRunner().invoke(main, ["certify", *reading, "2", "--require-stable"])
    assert unsettled.exit_code == 1
    assert unsettled.stdout.index("estimate(log)") < unsettled.stdout.index("probably stable")
    as_json = CliRunner().invoke(main, ["certify", *reading, "2", "--json"])
    assert json.loads(as_json.stdout)["verdict"] == "inconclusive"
