"""Faults that would give a wrong verdict in silence, and sound logs that look like them."""

import json
import math
import re
import warnings

import numpy as np
import pytest
from helpers import PLANE, PLANE_JSR, runs_of

import blackbox_jsr as bj
from blackbox_jsr.certificates import document
from blackbox_jsr.diagnostics.random_errors import refutation_of_random_errors


def certify(log, **options):
    with warnings.catch_warnings(action="ignore", category=bj.JSRWarning):
        return bj.certify(log, **options)


def holds(result, jsr):
    return result.lower <= jsr + 1e-9 and jsr - 1e-9 <= result.upper < math.inf


# Edited certificates


def fields_of(log, **options):
    return json.loads(certify(log, **options).to_json())


def loaded(tmp_path, fields):
    body = {key: fields[key] for key in fields.keys() - {"format", "version"}}
    path = tmp_path / "edited.json"
    path.write_text(json.dumps(fields | {"checksum": document.checksum(body)}))
    return bj.Certificate.load(path)


def test_the_record_is_held_against_the_lower_end(tmp_path):
    runs, labels, _ = runs_of(PLANE, 12, 1)
    log, pair = bj.Log(runs, 2), [int(labels.argmin()), int(labels.argmax())]
    # One matrix fits two steps of different modes, and a graph says that it is the only mode.
    fields = fields_of(bj.Log(runs[pair], 1), switching=bj.Switching([("n", "n", "any")]))
    floor, honest = fields["claims"][0], fields_of(log)
    for inference in floor["bound"]["settings"]["evidence"]["fields"]["inferences"]:
        inference["rows"] = [pair[row] for row in inference["rows"]]
    floor["proofs"][0]["upper"] = None
    fields |= {
        "provenance": honest["provenance"],
        "claims": [floor | {"bound": None, "proofs": []}, floor],
        "winner": 0,
        "floor": 1,
        "upper": None,
        "rate": None,
        "verdict": "unstable" if fields["lower"] > 1 else "inconclusive",
    }
    with pytest.raises(bj.VerificationError, match="The record refutes"):
        loaded(tmp_path, fields).verify(log)


@pytest.mark.parametrize("names", [[0, 0], [0, 1], [1, 0]])
def test_the_modes_shown_come_from_a_proof_that_counted(names, tmp_path):
    log = bj.Log(runs_of(PLANE, 12, 6)[0], 2)
    fields = fields_of(log)
    claim = fields["claims"][0]
    claim["proofs"].insert(0, claim["proofs"][0] | {"names": names})
    with pytest.raises(bj.VerificationError, match="gives neither bound"):
        loaded(tmp_path, fields).verify(log)


def test_the_modes_shown_are_in_their_worst_order(tmp_path):
    modes, graph = PLANE * [[[1.0]], [[0.5]]], bj.Switching.weakly_hard(1, 2)
    log = bj.Log(runs_of(modes, 12, 1)[0], 2)  # single steps leave both orders open
    fields = fields_of(log, switching=graph)
    assert loaded(tmp_path, fields).verify(log).upper < 1
    fields["claims"][0]["worst"] ^= 1
    with pytest.raises(bj.VerificationError, match="not the worst"):
        loaded(tmp_path, fields).verify(log)


def test_what_only_describes_the_run_is_said_to_be_unchecked(tmp_path):
    log = bj.Log(runs_of(PLANE, 12, 6)[0], 2)
    edited = loaded(tmp_path, fields_of(log) | {"samples": 10**6, "notes": ["Tried on hardware"]})
    assert re.search("Not checked: .*samples.*notes", str(edited.verify(log)))


# Inputs that follow the state

PLANT, DRIVE, GAIN = (
    np.array([[1.2, 0.3], [0, 0.7]]),
    np.array([[0.2], [1]]),
    np.array([[-1.2, -1]]),
)


def converted(u, bits):
    return np.round(u * 2**bits / 20) * 20 / 2**bits


STORED = {
    "12 bits, printed": lambda u: converted(u, 12).round(3),
    "10 bits, printed": lambda u: converted(u, 10).round(3),
    "8 bits, printed": lambda u: converted(u, 8).round(2),
    "7 bits, printed": lambda u: converted(u, 7).round(1),
    "half precision": lambda u: u.astype("f2"),
    "rescaled, printed": lambda u: (u.round(3) * 6.89476).round(3),
    "digits, rescaled": lambda u: np.vectorize(lambda one: float(f"{one:.4g}"))(u) * 0.3048 / 7,
}


def loop(store, runs=10, steps=8, dither=0.0, noise=0.0, std=0.0):
    rng, inputs = np.random.default_rng(0), []
    states = [rng.standard_normal((runs, 2))]
    for _ in range(steps):
        u = states[-1] @ GAIN.T + dither * rng.standard_normal((runs, 1))
        inputs.append(store(u))
        states.append(states[-1] @ PLANT.T + u @ DRIVE.T + std * rng.standard_normal((runs, 2)))
    x = np.stack(states, axis=1) + rng.uniform(-noise, noise, (runs, steps + 1, 2))
    return bj.Log(x, 1, inputs=np.stack(inputs, axis=1), noise=[noise] * 2, disturbance_std=std)


@pytest.mark.parametrize("store", STORED)
@pytest.mark.parametrize("noise", [0.0, 1e-6])
def test_no_way_of_storing_an_input_excites(store, noise):
    log = loop(STORED[store], noise=noise)
    assert "inputs follow the state" in certify(log).reason
    assert bj.estimate(log).verdict == "undecided"


@pytest.mark.parametrize("steps", [3, 4, 5])
def test_nor_in_the_shortest_logs(steps):
    assert certify(loop(lambda u: u.round(4), 1, steps)).upper == math.inf


def test_noise_that_a_remainder_shares_with_the_residuals_is_no_effect():
    assert certify(loop(STORED["8 bits, printed"], 200, noise=1e-3)).upper == math.inf


@pytest.mark.parametrize(
    "options",
    [{"dither": 1e-4}, {"dither": 1e-2, "noise": 1e-5}, {"dither": 0.04, "std": 0.3, "runs": 1000}],
)
def test_a_small_dither_that_acts_is_a_signal(options):
    assert holds(certify(loop(lambda u: u, **options)), 1.2)


def test_an_open_loop_input_may_do_nothing():
    runs, labels, inputs = runs_of(PLANE, 10, 8, drive=np.zeros((2, 1)))
    assert holds(certify(bj.Log(runs, labels=labels, inputs=inputs)), PLANE_JSR)


def test_a_small_dither_may_act_with_a_delay():
    rng, y, u = np.random.default_rng(0), [0.0, 1.0], [0.0]
    for _ in range(60):
        u.append(-0.97 * y[-1] + 1e-3 * rng.standard_normal())
        y.append(0.5 * y[-1] - 0.06 * y[-2] + 0.9 * u[-2])
    assert holds(certify(bj.Log.from_outputs(np.array(y[:-1]), 2, 1, inputs=np.array(u))), 0.3)


# Random disturbances


def disturbed(poles=(1.05, 0.3), steps=5000, std=1.0, bounded=lambda x, step: 0.0):
    rng, x = np.random.default_rng(0), [0.0]
    labels = rng.integers(len(poles), size=steps)
    for step, push in enumerate(std * rng.standard_normal(steps)):
        x.append(poles[labels[step]] * x[-1] + push + bounded(x[-1], step))
    return np.array(x), labels, rng.standard_normal(steps + 1)


@pytest.mark.parametrize("glitch", [30, -60, 1e6])
def test_a_glitch_is_named_and_cutting_it_out_works(glitch):
    x, labels, _ = disturbed()
    x[row := np.flatnonzero(labels == 0)[100]] = glitch
    result = certify(bj.Log(x, labels=labels, disturbance_std=1.5))
    assert re.search(f"step to row {row} of run 0.*glitch.*end to end", result.reason)
    runs, words = [x[:row, None], x[row + 1 :, None]], [labels[: row - 1], labels[row + 1 :]]
    assert holds(certify(bj.Log(runs, labels=words, disturbance_std=1.5)), 1.05)


@pytest.mark.parametrize("rows", [3, 7, 100])
def test_labels_many_rows_out(rows):
    x, labels, _ = disturbed((1.05, 0.6), 20_000)
    late = bj.Log(x[rows:], labels=labels[:-rows], disturbance_std=1.2)
    early = bj.Log(x[:-rows], labels=labels[rows:], disturbance_std=1.2)
    assert f"{rows} row(s) late" in certify(late).reason
    assert f"{rows} row(s) early" in certify(early).reason


@pytest.mark.parametrize(
    ("stated", "digits"), [({"noise": 0.01}, 17), ({"disturbance": 0.03}, 17), ({}, 2)]
)
def test_a_small_bounded_error_does_not_excuse_sensor_noise(stated, digits):
    x, labels, noise = disturbed(steps=20_000, std=0.1)
    log = bj.Log((x + 0.1 * noise).round(digits), labels=labels, disturbance_std=0.17, **stated)
    assert "sensor noise" in certify(log).reason


@pytest.mark.parametrize(
    "pattern",
    [lambda x, step: 0.4, lambda x, step: 0.4 * (-1) ** step, lambda x, step: -0.4 * np.sign(x)],
)
def test_a_bounded_error_may_have_a_pattern_of_its_own(pattern):
    x, labels, _ = disturbed((0.9, 0.3), 30_000, bounded=pattern)
    assert (
        refutation_of_random_errors(bj.Log(x, labels=labels, disturbance=0.4, disturbance_std=1))
        is None
    )


@pytest.mark.parametrize(("chance", "steps"), [(0.01, 1000), (0.003, 300), (0.003, 1000)])
def test_rare_kicks_are_sound(chance, steps):
    for rng in map(np.random.default_rng, range(20)):
        labels, x = rng.integers(2, size=steps), [rng.standard_normal(2)]
        for label in labels:
            x.append(PLANE[label] @ x[-1] + (rng.random(2) < chance) - chance)
        assert (
            refutation_of_random_errors(bj.Log(np.array(x), labels=labels, disturbance_std=0.5))
            is None
        )


# Graphs and plug-ins


def test_a_misspelt_source_is_pointed_out():
    edges = [("ok", "ok", 0), ("ok", "hot", 0), ("hot", "ok", 0), ("Hot", "hot", 1)]
    with pytest.warns(
        bj.JSRWarning, match=r"\('Hot', 'hot', 1\)\. Is 'Hot' a misspelling of 'hot'"
    ):
        bj.Switching(edges)


class Ball(bj.ModeBound):
    assumptions = "the fit is good"

    def __init__(self, radius):
        self._radius = radius

    def regions(self, log, centres, risk):
        return [bj.Region(centre, self._radius * np.eye(2)) for centre in centres]


def test_a_bound_with_one_assumption_and_a_private_argument(tmp_path):
    runs, labels, _ = runs_of(PLANE, 12, 6)
    log = bj.Log(runs, labels=labels)
    result = loaded(tmp_path, fields_of(log, bound=Ball(0.01)))
    assert "the fit is good" in result.assumptions
    with pytest.raises(bj.VerificationError, match="attribute of the same name"):
        result.verify(log)
    assert result.verify(log, bound=Ball(0.01)).upper < 1


def test_errors_may_mix_distances_and_regions():
    mixed = bj.white_box(PLANE, errors=[0.01, bj.Region(PLANE[1], 0.02 * np.eye(2))])
    plain = bj.white_box(PLANE, errors=[0.01, 0.02])
    assert (mixed.lower, mixed.upper) == pytest.approx((plain.lower, plain.upper), rel=1e-3)
    with pytest.raises(bj.InputError, match="at least 0"):
        bj.white_box(PLANE, errors=[-1, bj.Region(PLANE[1], np.eye(2))])


def test_a_small_dither_that_acts_under_one_mode_serves_a_lost_packet_too():
    rng, x, inputs = np.random.default_rng(0), [1.0], []
    labels = rng.integers(2, size=400)
    for label in labels:
        inputs.append(x[-1] * (-0.3 + 0.01 * rng.standard_normal()))
        x.append(1.1 * x[-1] + label * inputs[-1])
    found = bj.certify(bj.Log(x, inputs=inputs, labels=labels))
    assert (found.lower, found.upper) == pytest.approx((1.1, 1.1), abs=1e-3)


def test_one_step_test_pasted_many_times_is_no_mode():
    x = np.tile(0.8 ** np.arange(12), 5)[:, None]
    with pytest.warns(bj.JSRWarning, match="pasted end to end"):
        bj.certify(bj.Log(x, 1))
    with pytest.warns(bj.JSRWarning, match="no spare step"):
        bj.certify(bj.Log(x, 2))
