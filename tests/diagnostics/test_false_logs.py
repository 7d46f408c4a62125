"""Logs that break an assumption in a quiet way get no wrong verdict, and advice that works."""

import math
import re
import warnings

import numpy as np
import pytest
from click.testing import CliRunner
from helpers import PLANE, PLANE_JSR, runs_of
from scipy import signal

import blackbox_jsr as bj
from blackbox_jsr.cli import main


def certify(log, **options):
    with warnings.catch_warnings(action="ignore", category=bj.JSRWarning):
        return bj.certify(log, **options)


def holds(result, jsr):
    return result.lower <= jsr + 1e-9 and jsr - 1e-9 <= result.upper < math.inf


def number_after(words, result):
    return float(re.search(rf"{words}([\d.e+-]*\d)", result.reason)[1])


# Graphs


def with_a_dead_end():
    with pytest.warns(bj.JSRWarning, match=r"dead ends.*'off'.*\('on', 'off', 2\)"):
        return bj.Switching([("on", "on", 0), ("on", "on", 1), ("on", "off", 2)])


@pytest.mark.parametrize("labelled", [False, True])
def test_a_mode_that_only_ends_runs_keeps_its_place(labelled):
    modes, graph = np.array([*PLANE, [[3.0, 1.0], [0.0, 2.0]]]), with_a_dead_end()
    words = np.random.default_rng(0).integers(2, size=(12, 6))
    words[:, -1] = 2

    def log(words):
        return bj.Log(runs_of(modes, 12, 6, labels=words)[0], 3, labels=words if labelled else None)

    result = certify(log(words), switching=graph)
    assert holds(result, PLANE_JSR)
    assert result.verify(log(words)).upper < 1
    assert "never seen" in certify(log(np.where(words == 1, 0, words)), switching=graph).reason


def test_labels_need_not_show_a_mode_that_only_ends_runs():
    runs, labels, _ = runs_of(PLANE, 12, 6)
    assert holds(certify(bj.Log(runs, labels=labels), switching=with_a_dead_end()), PLANE_JSR)


def test_a_misspelt_node_is_pointed_out():
    with pytest.warns(bj.JSRWarning, match="'Late' a misspelling of 'late'"):
        bj.Switching([("on", "on", 0), ("on", "Late", 1), ("late", "on", 0)])


@pytest.mark.parametrize("seed", range(4))
def test_a_graph_never_loosens_a_bound(seed):
    modes = np.random.default_rng(seed).standard_normal((2, 3, 3)) * [[1], [0.1], [0.01]]
    graph, words = bj.Switching.dwell_time(2, 3), np.tile([0, 0, 0, 1, 1, 1], (40, 1))
    words[::2] ^= 1
    log = bj.Log(runs_of(modes, 40, 6, labels=words, noise=0.03)[0], labels=words, noise=0.03)
    ruled = certify(log, switching=graph)
    assert ruled.upper <= certify(log).upper * (1 + 2e-4) < math.inf
    assert ruled.verify(log).upper == pytest.approx(ruled.upper)


def test_the_bound_by_the_odds_holds_under_a_graph():
    log = bj.Log(runs_of(PLANE, 100, 10)[0], 3, min_mode_probability=1 / 3)
    result = certify(log, switching=bj.Switching([(0, 0, 0), (0, 0, 1), (0, 0, 2)]))
    assert holds(result, PLANE_JSR)
    assert result.lyapunov is not None


# Inputs that only round the state

PLANT, DRIVE, GAIN = (
    np.array([[1.2, 0.3], [0, 0.7]]),
    np.array([[0.2], [1.0]]),
    np.array([[-1.2, -1.0]]),
)
STORED = {
    "decimals": lambda u: u.round(4),
    "digits": np.vectorize(lambda u: float(f"{u:.3g}")),
    "single": lambda u: u.astype(np.float32),
    "converter": lambda u: np.round(u * 409.6) / 409.6,
    "fine converter": lambda u: np.round(u / 3e-6) * 3e-6,
    "floor, printed": lambda u: (np.floor(u * 204.7) / 204.7).round(6),
    "coarse": np.round,
}


def loop(store, dither=0.0, *, applied=False, **stated):
    rng, inputs = np.random.default_rng(0), []
    states = [rng.standard_normal((10, 2))]
    for _ in range(8):
        u = states[-1] @ GAIN.T + dither * rng.standard_normal((10, 1))
        inputs.append(store(u))
        states.append(states[-1] @ PLANT.T + (inputs[-1] if applied else u) @ DRIVE.T)
    return bj.Log(np.stack(states, axis=1), 1, inputs=np.stack(inputs, axis=1), **stated)


@pytest.mark.parametrize("store", STORED)
@pytest.mark.parametrize(
    "stated",
    [
        {},
        {"noise": 1e-9},
        {"labels": np.zeros((10, 8))},
        {"disturbance_std": 1e-9},
        {"offset": True},
    ],
)
def test_the_rounding_of_an_input_excites_nothing(store, stated):
    log = loop(STORED[store], **stated)
    result = certify(log)
    assert result.upper == math.inf
    assert "inputs follow the state" in result.reason
    assert bj.estimate(log).verdict == "undecided"
    assert bj.design_feedback(log).certificate.upper == math.inf


@pytest.mark.parametrize("dither", [1e-7, 1e-5, 3e-5, 1e-4, 1e-3, 1])
def test_a_dither_counts_once_it_stands_out_of_the_rounding(dither):
    result = certify(loop(STORED["decimals"], dither))
    assert result.lower <= 1.2 <= result.upper
    assert result.verdict == "unstable" or dither < 1


def test_steps_of_a_converter_that_did_act_are_a_signal():
    assert certify(loop(STORED["converter"], applied=True)).lower == pytest.approx(1.2, rel=1e-3)


def test_a_switch_with_no_effect_is_no_rounding():
    runs, _, inputs = runs_of(PLANE[:1], 10, 8, drive=np.zeros((2, 1)))
    assert holds(certify(bj.Log(runs, 1, inputs=np.sign(inputs))), PLANE_JSR)


# Strays


def saved(tmp_path, rows):
    np.savetxt(
        tmp_path / "log.csv",
        np.c_[np.arange(len(rows)), rows],
        delimiter=",",
        header="step,x1,x2",
        comments="",
    )
    return str(tmp_path / "log.csv")


@pytest.mark.parametrize("modes", [1, 2])
@pytest.mark.parametrize("count", [2, 3, 6])
def test_joints_are_named_and_cutting_there_works(modes, count, tmp_path):
    rows = runs_of(PLANE[:modes], count, 19)[0].reshape(-1, 2)
    reason = certify(bj.load_log(saved(tmp_path, rows), modes)).reason
    lines = list(map(int, re.findall(r"line (\d+)", reason)))
    assert "joints" in reason
    assert lines == list(range(22, 20 * count, 20))
    assert holds(certify(bj.Log(np.split(rows, np.array(lines) - 2), modes)), PLANE_JSR)


@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize("noise", [0, 1e-5])
def test_a_glitch_is_named_and_no_mode_is_advised(labelled, noise):
    runs, labels, _ = runs_of(PLANE, 6, 12, noise=noise)
    runs[2, 5] += 0.5
    reason = certify(bj.Log(runs, 2, labels=labels if labelled else None, noise=noise)).reason
    assert re.search("glitch, at row 5 of run 2, counted from 0. Repair", reason)


def test_a_wrong_label_is_named():
    runs, labels, _ = runs_of(PLANE, 6, 12)
    labels[1, 3] ^= 1
    assert "labels are wrong: at row 3 of run 1" in certify(bj.Log(runs, labels=labels)).reason


def test_a_rare_mode_is_advised_and_that_works():
    words = np.zeros((10, 12), int)
    words[:6, 1] = 1
    runs = runs_of(PLANE, 10, 12, labels=words)[0]
    assert number_after("modes=", certify(bj.Log(runs, 1))) == 2
    assert holds(bj.certify(bj.Log(runs, 2)), PLANE_JSR)


def test_a_mode_made_of_joints_is_warned_of(tmp_path):
    path = saved(tmp_path, runs_of(PLANE, 3, 19)[0].reshape(-1, 2))
    said = CliRunner().invoke(main, ["certify", path, "--modes", "3"])
    assert re.search("withdrawn: the mode . rests on no spare step.*line 22; line 42", said.stderr)
    assert "no spare step" in said.stdout


def test_one_spare_step_is_enough():
    run = runs_of(PLANE[:1], 1, 3)[0]
    with pytest.warns(bj.JSRWarning, match="no spare step"):
        bj.certify(bj.Log(run[:, :3], 1))
    assert not bj.certify(bj.Log(run, 1)).notes


# Random disturbances


def disturbed(poles=(1.05, 0.3), colour=0.0, steps=5000, keep=0.0):
    rng = np.random.default_rng(0)
    pushes = signal.lfilter([(1 - colour**2) ** 0.5], [1, -colour], rng.standard_normal(steps))
    labels, x = rng.integers(len(poles), size=steps + 2), [0.0]
    for step in np.flatnonzero(rng.random(steps) < keep):
        labels[step + 1] = labels[step]
    for label, push in zip(labels[1:], pushes, strict=False):
        x.append(poles[label] * x[-1] + push)
    return np.array(x), labels, rng.uniform(-1, 1, steps + 1)


def test_sensor_noise_is_no_disturbance():
    x, labels, noise = disturbed()
    stated = {"labels": labels[1:-1], "disturbance_std": 1.7}
    result = certify(bj.Log(x + 1.5 * noise, **stated))
    assert (result.upper, "Likely cause: sensor noise" in result.reason) == (math.inf, True)
    followed = bj.certify(bj.Log(x + 1.5 * noise, noise=1.5, **stated))
    assert followed.lower <= 1.05 <= followed.upper


@pytest.mark.parametrize("colour", [0.6, 0.2, -0.5])
def test_disturbances_with_a_memory(colour):
    x, labels, _ = disturbed((0.9, 0.3), colour)
    result = certify(bj.Log(x, labels=labels[1:-1], disturbance_std=1.1))
    assert (result.upper, "correlated" in result.reason) == (math.inf, True)
    assert holds(bj.certify(bj.Log(x, labels=labels[1:-1], disturbance=5)), 0.9)


@pytest.mark.parametrize(("when", "rows"), [("late", slice(0, -2)), ("early", slice(2, None))])
@pytest.mark.parametrize("keep", [0.0, 0.8])
def test_labels_in_the_wrong_row(when, rows, keep):
    x, labels, _ = disturbed((1.05, 0.6), steps=20_000, keep=keep)
    result = certify(bj.Log(x, labels=labels[rows], disturbance_std=1.5))
    assert f"labels are 1 row(s) {when}" in result.reason
    assert bj.certify(bj.Log(x, labels=labels[1:-1], disturbance_std=1.5)).verdict == "unstable"


def test_a_missing_offset():
    x, labels, _ = disturbed((0.9, 0.3))
    stated = {"labels": labels[1:-1], "disturbance_std": 2}
    assert "offset=True" in certify(bj.Log(x + 3, **stated)).reason
    assert holds(bj.certify(bj.Log(x + 3, offset=True, **stated)), 0.9)


@pytest.mark.parametrize("shared", [False, True])
def test_the_deviation_must_hold_in_every_direction(shared):
    w = np.random.default_rng(0).standard_normal((3000, 3))
    w = w[:, :1] * 0.9 + 0.3 * w if shared else 2 * w
    x = signal.lfilter([1], [1, -0.5], w / (w.std() if shared else 1), axis=0)
    result = certify(bj.Log(x, 1, disturbance_std=1))
    assert holds(bj.certify(bj.Log(x, 1, disturbance_std=number_after("std by ", result))), 0.5)


def test_verify_runs_those_tests(monkeypatch):
    x, labels, _ = disturbed((0.9, 0.3), 0.6)
    log = bj.Log(x, labels=labels[1:-1], disturbance_std=1)
    with monkeypatch.context() as patch:
        patch.setattr("blackbox_jsr.diagnostics.review.refutation_of_random_errors", lambda _: None)
        unchecked = bj.certify(log)
    with pytest.raises(bj.VerificationError, match="correlated"):
        unchecked.verify(log)


# Other advice


def test_one_mode_needs_no_labels_and_risk_is_asked_for():
    log = bj.Log(disturbed((0.9,))[0], 1, disturbance_std=1)
    assert holds(result := bj.certify(log), 0.9)
    assert not any("labels" in sentence for sentence in result.assumptions)
    assert "confidence below 1" in bj.certify(log, confidence=1).reason


def test_more_steps_settle_it():
    x, labels, _ = disturbed((0.95, 0.3), steps=100_000)
    short = bj.certify(bj.Log(x[:1001], labels=labels[1:1001], disturbance_std=1))
    steps = int(number_after("about ", short))
    assert (
        bj.certify(bj.Log(x[: steps + 1], labels=labels[1 : steps + 1], disturbance_std=1)).upper
        < 1
    )


def test_advice_on_lags_leads_to_a_bracket_or_to_fewer_outputs():
    system = np.array([[[0.5, 0.4, 0.0], [-0.3, 0.6, 0.5], [0.2, 0.0, 0.4]]])
    jsr, runs = np.abs(np.linalg.eigvals(system)).max(), runs_of(system, 20, 12)[0]
    for lags in (1, 2, 5):
        advised = int(
            number_after(
                "(?:with|in) lags=(?=\\d\\.)", certify(bj.Log.from_outputs(runs[..., :1], lags, 1))
            )
        )
        assert holds(bj.certify(bj.Log.from_outputs(runs[..., :1], advised, 1)), jsr)
    for lags in (1, 2, 3):
        assert "Leave out an output" in certify(bj.Log.from_outputs(runs[..., :2], lags, 1)).reason


@pytest.mark.parametrize("modes", [1, 2])
@pytest.mark.parametrize("noise", [0.0, 0.02, 2.0])
def test_a_noise_that_is_advised_explains_the_record(modes, noise):
    runs = runs_of(PLANE[:modes], 100, 4, noise=noise)[0].round(1)
    reason = certify(bj.Log(runs, modes)).reason
    advised = re.findall(r"(?:pass|needs) noise=([\d.e+-]*\d)", reason)
    assert advised or noise > 1
    for size in advised:
        assert "assumption is false" not in certify(bj.Log(runs, modes, noise=float(size))).reason


def test_a_wide_bracket_is_not_said_to_be_near_one():
    result = certify(bj.Log([[[1.0], [1.0]], [[-1.0], [-1.0]]], 1, noise=0.2))
    assert result.upper > 1.3
    assert "near 1 " not in result.reason


@pytest.mark.parametrize(("noise", "digits"), [(0, 17), (1e-6, 17), (0, 5)])
def test_a_second_sensor_is_named_and_leaving_it_out_works(noise, digits):
    runs, labels, inputs = runs_of(PLANE, 3, 40, drive=DRIVE)
    both = np.concatenate([runs, 2 * runs[..., :1]], axis=2)
    both = (both + np.random.default_rng(0).uniform(-noise, noise, both.shape) / 2).round(digits)
    stated = {"labels": labels, "inputs": inputs, "noise": noise}
    assert "ignore='x3'" in certify(bj.Log(both, **stated)).reason
    assert holds(bj.certify(bj.Log(both[..., :2], **stated)), PLANE_JSR)


def test_a_richer_template_that_is_advised_is_tighter():
    modes = 0.9 * np.array(
        [
            np.kron(mode, np.diag([1, 0.5, 0.2]))[:5, :5]
            for mode in bj.gallery.paper_example.matrices
        ]
    )
    runs, labels, _ = runs_of(modes, 40, 2)
    log = bj.Log(runs, labels=labels)
    weak = bj.certify(log, template=bj.Quadratic(pattern=np.eye(5)))
    assert bj.certify(log, template=re.search("template='(.*?)'", weak.reason)[1]).upper < 1


def test_no_bound_claims_no_confidence():
    assert "confidence" not in str(certify(bj.Log(np.zeros((9, 2)), 2))).splitlines()[0]
