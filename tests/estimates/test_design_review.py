"""What an estimate shows beside its rate: validation, poles, the figure and the JSON."""

import json
from contextlib import nullcontext
from datetime import timedelta
from unittest.mock import MagicMock

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import PLANE, runs_of
from scipy import linalg, signal

import blackbox_jsr as bj


def test_the_fit_is_that_of_the_best_predictor():
    x = signal.lfilter([1], [1, -0.95], np.random.default_rng(0).standard_normal(40_000))
    for ahead, (percent,) in bj.estimate(bj.Log(x, 1)).fit_percent.items():
        assert percent == pytest.approx(100 * (1 - (1 - 0.95 ** (2 * ahead)) ** 0.5), abs=3)


def test_the_part_that_is_predicted_has_no_say_in_the_fit():
    u, x = np.random.default_rng(0).standard_normal(1000), [0.0]
    for step, push in enumerate(u):
        x.append(0.5 * x[-1] + (1 if step < 700 else -1) * push)
    errors = 2 * u[700:]
    expected = 100 * (1 - np.linalg.norm(errors) / (np.std(x[701:]) * 300**0.5))
    guess = bj.estimate(bj.Log(x, 1, inputs=u), estimator="least-squares")
    assert guess.fit_percent[1] == pytest.approx((expected,))


def test_the_poles_are_those_of_the_continuous_oscillator():
    natural, damping, dt = 2 * np.pi * 3, 0.1, 0.01
    mode = linalg.expm(dt * np.array([[0, 1], [-(natural**2), -2 * damping * natural]]))
    log = bj.Log(runs_of(mode[None], 3, 50)[0], 1, dt=timedelta(seconds=dt))
    (pole,) = (guess := bj.estimate(log)).poles
    expected = 3 * (1 - damping**2) ** 0.5, damping, 1 / (damping * natural)
    assert (pole.frequency, pole.damping, pole.time_constant) == pytest.approx(expected)
    assert "2.98 Hz" in str(guess) and "time constant 0.531 s" in " ".join(str(guess).split())


@pytest.fixture(scope="module")
def log():
    runs, labels, inputs = runs_of(PLANE, 2, 1500, drive=np.array([[1.0], [0.5]]), noise=0.01)
    names = np.array(["hit", "miss"])[labels]
    return bj.Log(runs, labels=names, inputs=inputs, names=["_a", "b"], dt=timedelta(seconds=2))


@pytest.mark.parametrize("ax", [lambda: None, lambda: plt.subplots(1, 2)[1][1]])
def test_the_figure(log, ax):
    top = bj.estimate(log).plot(ax())
    first, second, modes, correlation, _, zoom = top.figure.axes[-6:]
    assert first is top and [one.get_ylabel().strip() for one in (first, second)] == ["_a", "b"]
    measured, predicted = (line.get_ydata() for line in second.lines)
    assert len(measured) == 3000 and np.isnan(predicted[:2100]).all()
    assert 0 < np.abs(measured - predicted)[2100:].max() < 0.1
    assert [label.get_text() for label in modes.get_yticklabels()] == ["hit", "miss"]
    assert modes.get_xlabel() == "time (s)" and "autocorrelation" in correlation.get_ylabel()
    assert np.ptp(zoom.get_xlim()) < 1
    plt.close("all")


def test_the_json_says_where_it_comes_from(log):
    fields = json.loads(bj.estimate(log).to_json())
    assert (fields["data"]["sha256"], fields["release"]) == (log.digest(), bj.__version__)
    assert fields["data"]["columns"]["states"] == ["_a", "b"]
    assert set(fields["poles"][0]["modes"]) <= {"hit", "miss"}


def test_a_fit_reports_its_progress(log, monkeypatch):
    bar = MagicMock()
    monkeypatch.setattr("tqdm.tqdm", lambda **_: nullcontext(bar))
    bj.estimate(log)
    assert bar.update.call_count > 3
