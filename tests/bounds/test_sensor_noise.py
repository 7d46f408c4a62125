"""Certificates under `noise_std`."""

import numpy as np
import pytest

import blackbox_jsr as bj
from blackbox_jsr.proof.logs.random_errors import Instruments

MODES = np.array(
    [[[0.8, 0.3], [0.0, 0.5]], [[-0.4, 0.2], [0.0, 0.7]]]
)  # triangular: the JSR is 0.8


def run(steps, std, seed=0, modes=MODES, labels=None, disturbance=0.0):
    rng = np.random.default_rng(seed)
    labels = rng.integers(len(modes), size=steps) if labels is None else labels
    u, x = rng.standard_normal(steps), [np.zeros(modes.shape[1])]
    for label, push in zip(labels, u, strict=True):
        x.append(modes[label] @ x[-1] + push + disturbance * rng.standard_normal(len(x[0])))
    return np.array(x) + std * rng.standard_normal(np.shape(x)), u, labels


def certified(steps, std, stated=None, **settings):
    x, u, labels = run(steps, std, disturbance=settings.get("disturbance_std", 0.0))
    settings = {"labels": labels, "inputs": u} | settings
    return bj.certify(bj.Log(x, 2, noise_std=std if stated is None else stated, **settings))


def test_a_certificate_by_instruments_is_saved_and_verified(tmp_path):
    found = certified(4000, 0.1)
    assert found.lower < 0.8 < found.upper < 0.9
    assert (found.confidence, found.method) == (0.95, "labelled, by instruments (2 modes)")
    assert any("noise_std=0.1" in text for text in found.assumptions)
    found.save(tmp_path / "c.json")
    for name in "log.npz", "log.csv":
        found.data.save(tmp_path / name)
        assert bj.Certificate.load(tmp_path / "c.json").verify(bj.load_log(tmp_path / name))


def test_the_bracket_narrows_as_the_root_of_the_steps():
    few, many = (one.upper - one.lower for one in (certified(2500, 0.05), certified(40_000, 0.05)))
    assert 3 < few / many < 6


@pytest.mark.parametrize("kind", ["noise_std", "disturbance_std"])
def test_the_bracket_has_no_units(kind):
    x, u, labels = run(3000, 0.05 * (kind == "noise_std"), disturbance=0.05 * (kind != "noise_std"))

    def bracket(states, inputs):
        log = bj.Log(x * states, inputs=u * inputs, labels=labels, **{kind: 0.05 * states})
        return (found := bj.certify(log)).lower, found.upper

    assert bracket(np.array([1e3, 0.02]), 1e-3) == pytest.approx(bracket(np.ones(2), 1), abs=1e-3)


def test_noise_that_makes_least_squares_say_stable_does_not_mislead():
    x, u, labels = run(20_000, 1.0, modes=np.array([[[1.05]], [[0.3]]]))
    own = np.flatnonzero(labels == 0)
    assert np.linalg.lstsq(np.column_stack([x[own], u[own]]), x[own + 1])[0][0] < 0.9
    found = bj.certify(bj.Log(x, noise_std=1.0, inputs=u, labels=labels))
    assert 0.9 < found.lower < 1.05 < found.upper


def test_it_joins_the_other_errors():
    found = certified(8000, 0.05, disturbance_std=0.1, noise=1e-3, disturbance=1e-3)
    assert found.lower < 0.8 < found.upper < 0.95


def test_hidden_modes_go_through_a_bound_on_all_the_errors():
    found = certified(3000, 0.002, labels=None)
    assert found.lower < 0.8 < found.upper < 0.95
    assert found.method.startswith("by a bound on all the errors")
    assert found.verify(found.data)


@pytest.mark.parametrize("labelled", [True, False])
def test_under_a_graph(labelled):
    modes = np.array([[[0.5, 0.2], [0.0, 0.4]], [[1.1, 0.0], [0.0, -0.6]]])
    labels = np.concatenate([[0, 1] if rest else [0] for rest in np.arange(2500) % 3])
    x, u, _ = run(len(labels), 0.001, modes=modes, labels=labels)
    log = bj.Log(x, 2, noise_std=0.001, inputs=u, labels=labels if labelled else None)
    found = bj.certify(log, switching=bj.Switching([(0, 0, 0), (0, 1, 1), (1, 0, 0)]))
    assert found.lower < 0.55**0.5 < found.upper < 0.9


def test_a_gain_is_designed_through_the_noise():
    modes = np.array([[[1.1]], [[0.3]]])
    x, u, labels = run(5000, 0.2, modes=modes)
    design = bj.design_feedback(bj.Log(x, noise_std=0.2, inputs=u, labels=labels))
    assert np.abs(modes + design.gain).max() < design.certificate.upper < 0.5


def test_understated_noise_is_refused_with_a_factor_that_works():
    with pytest.warns(bj.JSRWarning, match="Multiply noise_std"):
        factor = float(certified(4000, 0.1, 0.05).reason.split("by ")[-1].split(". ")[0])
    assert certified(4000, 0.1, 0.05 * factor).verdict == "stable"


def test_filtered_noise_is_refused():
    x, u, labels = run(6000, 0.0)
    white = np.random.default_rng(1).standard_normal((6005, 2))
    x += 0.1 * sum(white[ago : ago + 6001] for ago in range(4)) / 2
    with pytest.warns(bj.JSRWarning, match="filter on the sensor"):
        assert bj.certify(bj.Log(x, noise_std=0.1, inputs=u, labels=labels)).upper == np.inf


def test_an_input_that_feeds_the_readings_back_gets_a_warning():
    rng, x, y, u = np.random.default_rng(0), 0.0, [], []
    for reference, noise in rng.standard_normal((20_000, 2)):
        y.append(x + noise)
        u.append(reference - 0.8 * y[-1])
        x = 1.05 * x + u[-1]
    with pytest.warns(bj.JSRWarning, match="inputs follow the latest readings"):
        bj.certify(bj.Log(y, 1, inputs=u, noise_std=1))


def test_an_exact_sensor_brings_no_units():
    x, u, labels = run(5000, np.array([0.1, 0.0]))
    one, other = (
        bj.certify(bj.Log(x * [unit, 1], inputs=u, labels=labels, noise_std=[0.1 * unit, 0])).upper
        for unit in (1, 100)
    )
    assert one == pytest.approx(other, abs=5e-3)


def test_a_glitch_is_named():
    x, u, labels = run(4000, 0.05)
    x[3000, 0] += 1.5
    with pytest.warns(bj.JSRWarning, match="glitch"):
        bj.certify(bj.Log(x, noise_std=0.05, inputs=u, labels=labels))


@pytest.mark.parametrize("bound", [bj.InstrumentBound(), bj.EnvelopeBound()])
def test_the_bounds_pass_the_checks_for_parts(bound):
    assert bj.testing.check_bound(bound, runs=10) is None


def test_later_runs_have_no_say_in_the_instruments_of_earlier_steps():
    rng = np.random.default_rng(0)
    first, rest = rng.standard_normal((2, 3001, 1))
    whole, cut = ([first, rest, rest], [first, *np.split(np.tile(rest[:3000], (2, 1)), 600)])
    logs = (bj.Log.from_outputs(runs, 2, 1, noise_std=0.1) for runs in (whole, cut))
    logs = (log.replace(mode_codes=np.zeros(log.steps, int), mode_names=(0,)) for log in logs)
    long, short = (Instruments.predictions(log).z[:2000] for log in logs)
    assert np.array_equal(long.any(axis=1), short.any(axis=1))
