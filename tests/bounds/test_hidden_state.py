"""Outputs of a hidden state, and errors with a structure."""

import numpy as np
import pytest
from click.testing import CliRunner

import blackbox_jsr as bj
from blackbox_jsr.cli import main
from blackbox_jsr.graphs.graph import Graph
from blackbox_jsr.proof.logs.random_errors import enveloped
from blackbox_jsr.proof.matrices.enclosures import Errors
from blackbox_jsr.proof.matrices.s_procedure import robust_rates

MODES = np.array(
    [[[0.8, 0.3], [0.0, 0.5]], [[-0.4, 0.6], [0.0, 0.7]]]
)  # triangular: the JSR is 0.8
NAMES = np.array(["low", "high"])


def outputs(steps=600, order=2, sensors=((1.0, 2.0),), std=0.0, labels=None, modes=MODES, **stated):
    rng = np.random.default_rng(0)
    labels = rng.integers(len(modes), size=steps) if labels is None else np.array(labels)
    u, x = rng.standard_normal(len(labels)), [np.ones(modes.shape[1])]
    for label, push in zip(labels, u, strict=True):
        x.append(modes[label] @ x[-1] + push)
    y = np.array(x) @ np.transpose(sensors) + std * rng.standard_normal((len(x), len(sensors)))
    return bj.Log.from_outputs(
        y, order=order, inputs=u, labels=NAMES[labels], noise_std=std, **stated
    )


def test_one_output_gives_a_certain_bracket_in_the_users_labels(tmp_path):
    found = bj.certify(log := outputs())
    assert (found.lower, found.upper) == pytest.approx((0.8, 0.8), abs=1e-3)
    assert (found.confidence, found.method) == (1, "certain, labelled (2 modes)")
    assert {log.mode_names[index] for index in found.worst_sequence} == {"low"}
    assert found.modes is found.lyapunov is found.switching is None
    assert any("order=2" in text for text in found.assumptions)
    legend = [text.get_text() for text in np.ravel(found.plot())[0].get_legend().get_texts()]
    assert not any("," in text for text in legend)
    found.save(tmp_path / "c.json")
    log.save(tmp_path / "log.csv")
    assert bj.Certificate.load(tmp_path / "c.json").verify(bj.load_log(tmp_path / "log.csv"))


@pytest.mark.parametrize(
    "sensors", [np.eye(3)[:2] + 0.3, np.eye(3), [[1, 2, 3], [2, 4, 6]], np.vander([1, 2, 3, 4], 3)]
)
def test_any_number_of_outputs(sensors):
    modes = np.triu(np.random.default_rng(3).uniform(-0.9, 0.9, (2, 3, 3)))
    found = bj.certify(outputs(order=3, sensors=sensors, modes=modes))
    assert found.lower <= np.abs(modes.diagonal(0, 1, 2)).max() <= found.upper < found.lower + 0.01


def test_noisy_outputs():
    found = bj.certify(outputs(20_000, std=0.002))
    assert found.lower < 0.8 < found.upper < 1
    assert found.verify(found.data)


def test_under_a_graph_only_its_words_are_needed():
    labels = np.concatenate([[1, 0] if rest else [1] for rest in np.arange(300) % 3])
    reason = bj.certify(log := outputs(labels=labels)).reason
    assert "the labels 'low', 'low' occur in this order 0 time(s)" in reason
    graph = bj.Switching([(0, 0, "high"), (0, 1, "low"), (1, 0, "high")])
    found = bj.certify(log, switching=graph)
    assert (found.lower, found.upper) == pytest.approx((0.7, 0.7), abs=1e-3)
    assert found.switching == graph
    with pytest.raises(bj.InputError, match="breaks the switching graph"):
        bj.certify(outputs(), switching=graph)


@pytest.mark.parametrize("std", [0.0, 0.002])
def test_a_wrong_order_is_named(std):
    assert "order=2 explains" in bj.certify(outputs(8000, order=3, std=std)).reason
    with pytest.warns(bj.JSRWarning, match="order=1 is too low. The record fits with order=2"):
        assert bj.certify(outputs(8000, order=1, std=std)).upper == np.inf


TWO = {"modes": np.array([np.diag([0.5, 1.1]), np.diag([0.3, 0.2])]), "sensors": np.eye(2)}


@pytest.mark.parametrize("std", [0.0, 0.01])
def test_an_output_that_is_left_out_must_follow_from_the_others(std):
    with pytest.warns(bj.JSRWarning, match="order=1 is too low"):
        assert bj.certify(outputs(3000, order=1, std=std, **TWO)).upper == np.inf


def test_outputs_are_chosen_whatever_their_units_and_their_order():
    log = outputs(5000, std=0.01, sensors=[[1, 0], [1, 0.05], [0, 1]])
    (y,), units = log.runs, np.array([1e3, 1e3, 1])
    stated = {"inputs": log.inputs, "labels": log.labels, "noise_std": 0.01 * units}
    found = bj.certify(bj.Log.from_outputs([y * units], order=2, **stated))
    assert 0.75 < found.lower < 0.8 < found.upper < 0.85


def test_a_missing_offset_is_not_taken_for_a_state():
    log = outputs()
    shifted = [log.inputs[0] + 1]
    with pytest.warns(bj.JSRWarning, match="offset=True"):
        bj.certify(bj.Log.from_outputs(log.runs, order=2, inputs=shifted, labels=log.labels))


def test_what_has_no_proof_is_refused():
    with pytest.raises(bj.InputError, match="needs the label"):
        bj.Log.from_outputs(np.ones(9), modes=2, order=2)
    with pytest.raises(bj.InputError, match="no disturbance"):
        outputs(disturbance=0.1)
    with pytest.raises(bj.InputError, match="either lags"):
        outputs(lags=2)
    with pytest.raises(bj.InputError, match="over 1024 ways"):
        bj.certify(outputs(order=11))


def test_the_command_line(tmp_path):
    log, path, saved = outputs(6000, std=0.001), str(tmp_path / "rig.csv"), str(tmp_path / "c.json")
    table = np.column_stack([log.states[:-1], log.input_rows, log.mode_codes])
    np.savetxt(path, table, delimiter=",", header="y,u,mode", comments="")
    flags = ["--inputs", "u", "--order", "2", "--noise-std", "0.001"]
    assert CliRunner().invoke(main, ["certify", path, *flags, "-o", saved]).exit_code == 0
    assert CliRunner().invoke(main, ["verify", saved, path, "--inputs", "u"]).exit_code == 0


def test_a_slow_pole_is_certified_since_only_the_first_row_is_uncertain():
    rng, y = np.random.default_rng(0), [0.0, 0.0]
    u = rng.standard_normal(5000)
    for push in u[1:-1] + 0.3 * rng.standard_normal(4998):
        y.append(1.77 * y[-1] - 0.776 * y[-2] + push)
    found = bj.certify(bj.Log.from_outputs(y, 2, 1, disturbance_std=0.3, inputs=u))
    assert 0.93 < found.lower < 0.97 < found.upper < 0.98


@pytest.mark.parametrize("seed", range(4))
def test_the_robust_rate_is_the_worst_over_a_grid_of_errors(seed):
    mode, basis, shape, scaling = np.random.default_rng(seed).standard_normal((4, 2, 2))
    errors = Errors(np.array([0.3]), scaling, shape[None], outputs=1)
    angles = np.linspace(0, 2 * np.pi, 4000)
    rows = np.column_stack([np.cos(angles), np.sin(angles)]) @ shape * 0.3
    moved = mode + np.stack([rows / np.linalg.norm(scaling[:, 0]), 0 * rows], axis=1)
    worst = np.linalg.norm(basis @ moved @ np.linalg.inv(basis), 2, axis=(1, 2)).max()
    (rate,) = robust_rates(mode[None], errors, basis[None], Graph.free(1))
    assert worst <= rate <= worst * (1 + 1e-5)


@pytest.mark.parametrize("size", [np.nan, 1e200])
def test_an_error_that_is_no_number_gives_no_robust_rate(size):
    errors, identity = Errors(np.ones(1), np.eye(2), np.diag([size, 0])[None]), np.eye(2)[None]
    with np.errstate(all="ignore"):
        assert robust_rates(0.5 * identity, errors, identity, Graph.free(1)) == np.inf


def test_the_envelope_counts_runs_that_are_too_short_for_the_stack():
    runs = [np.sin(np.arange(50.0)), *[np.ones(2)] * 100]
    view = bj.Log.from_outputs(runs, modes=1, order=2, noise_std=0.1).unfolded
    assert (
        enveloped(view, 0.05).envelope == enveloped(bj.Log(runs, 1, noise_std=0.1), 0.05).envelope
    )
