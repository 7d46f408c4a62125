"""Gains from logs, and brackets from outputs alone."""

import json
import math

import numpy as np
import pytest
from click.testing import CliRunner
from helpers import runs_of

import blackbox_jsr as bj
from blackbox_jsr.cli import main

# Wang, Berger, Jungers, arXiv:2103.10823. A separate program gives the best quadratic rate.
MODES = np.array(
    [[[0.7, 0.16], [1.1, -1.1]], [[0.4, -0.84], [0.83, 0.35]], [[0.37, 0.96], [0.34, -1.2]]]
)
DRIVE, BEST = np.array([[-0.9], [-1.2]]), 0.875568
ARX = np.array([[1.2, -0.5, 1.0, 0.3], [0.4, 0.3, -0.6, 0.5]])


def driven(matrices=MODES, drive=DRIVE, noise=0.0, count=10, **stated):
    runs, _, inputs = runs_of(matrices, count, 10, drive=drive, noise=noise)
    return bj.Log(runs, len(matrices), inputs=inputs, noise=noise, **stated)


@pytest.mark.parametrize("unit", [1.0, 1e-4])
@pytest.mark.parametrize("noise", [0.0, 1e-2])
def test_the_true_loop_is_in_the_bracket(noise, unit, tmp_path):
    runs, _, inputs = runs_of(MODES, 40, 6, drive=DRIVE, noise=noise)
    log = bj.Log(runs, 3, inputs=inputs / unit, noise=noise)
    design = bj.design_feedback(log)
    design.certificate.save(tmp_path / "loop.json")
    result = bj.Certificate.load(tmp_path / "loop.json")
    true = bj.white_box(MODES + unit * DRIVE @ result.gain)
    assert result.lower <= true.upper
    assert true.lower <= result.upper < BEST * (1.005 + 8 * noise)
    assert result.verify(log).upper == pytest.approx(result.upper)
    assert "is proved stabilising" in str(design)


def test_no_gain_is_proved():
    design = bj.design_feedback(driven(np.array([np.diag([0.5, 1.2])]), np.array([[1.0], [0]])))
    assert "No gain is proved stabilising. The best rate proved is 1.2" in str(design)
    assert design.certificate.verdict != "stable"


def test_a_graph_makes_a_gain_possible():
    matrices, labels = np.array([[[2.0]], [[-0.5]]]), np.tile([0, 1, 1], (2, 4))
    runs, _, inputs = runs_of(matrices, 2, 12, labels=labels, drive=np.ones((1, 1)))
    log = bj.Log(runs, labels=labels, inputs=inputs)
    assert bj.design_feedback(log).certificate.upper == pytest.approx(1.25, rel=1e-3)
    turns = bj.Switching([(0, 1, 0), (1, 2, 1), (2, 0, 1)])
    design = bj.design_feedback(log, switching=turns)
    (gain,) = design.gain[0]
    assert abs((2 + gain) * (gain - 0.5) ** 2) ** (1 / 3) <= design.certificate.upper < 1


def test_a_log_with_no_inputs_is_refused():
    with pytest.raises(bj.InputError, match="needs a Log with inputs"):
        bj.design_feedback(bj.Log(runs_of(MODES, 5, 5)[0], 3))


def test_the_design_command(tmp_path):
    log, proof = str(tmp_path / "log.csv"), str(tmp_path / "loop.json")
    driven().save(log)
    said = json.loads(CliRunner().invoke(main, ["design", log, "--json", "-o", proof]).stdout)
    assert bj.white_box(MODES + DRIVE @ said["gain"]).lower <= said["upper"] < 1.005 * BEST
    assert CliRunner().invoke(main, ["verify", proof, log]).exit_code == 0


def outputs(noise=0.0):
    rng = np.random.default_rng(0)
    y, u, labels = np.zeros(600), rng.standard_normal(600), rng.integers(2, size=600)
    for t in range(1, 599):
        y[t + 1] = ARX[labels[t]] @ [y[t], y[t - 1], u[t], u[t - 1]]
    return (y + rng.uniform(-noise, noise, 600))[1:], u[1:], labels[1:]


@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize("noise", [0.0, 1e-4])
def test_an_arx_model(labelled, noise, tmp_path):
    y, u, labels = outputs(noise)
    log = bj.Log.from_outputs(y, 2, 2, inputs=u, noise=noise, labels=labels if labelled else None)
    result, true = bj.certify(log), bj.white_box([[mode[:2], [1, 0]] for mode in ARX])
    assert 0.99 * true.lower < result.lower <= true.upper
    assert true.lower <= result.upper < 1.01 * true.upper
    assert any("ARX" in line for line in result.assumptions)
    log.save(tmp_path / "log.csv")
    assert result.verify(bj.load_log(tmp_path / "log.csv")).upper == pytest.approx(result.upper)


@pytest.mark.parametrize("labelled", [False, True])
def test_too_few_lags_say_so(labelled):
    y, u, labels = outputs()
    with pytest.warns(bj.JSRWarning):
        result = bj.certify(
            bj.Log.from_outputs(y, 1, 2, inputs=u, labels=labels if labelled else None)
        )
    assert "lags=2" in result.reason


def test_too_many_lags_say_so():
    y, u, _ = outputs()
    result = bj.certify(bj.Log.from_outputs(y, 3, 2, inputs=u))
    assert result.upper == math.inf
    assert "too many lags" in result.reason


def test_lags_on_the_command_line(tmp_path):
    y, u, _ = outputs()
    path, proof = str(tmp_path / "log.csv"), str(tmp_path / "proof.json")
    np.savetxt(path, np.column_stack([y, u]), delimiter=",", header="level,valve", comments="")
    options = ["--lags", "2", "--modes", "2", "--inputs", "valve", "-o", proof]
    assert "\nstable" in CliRunner().invoke(main, ["certify", path, *options]).stdout
    assert CliRunner().invoke(main, ["verify", proof, path, "--inputs", "valve"]).exit_code == 0
