"""Records that contradict their assumptions, and records that only nearly fit."""

import math
import re
import warnings

import attrs
import numpy as np
import pytest
from helpers import METHODS, STABLE, rotation
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import blackbox_jsr as bj
from blackbox_jsr.bounds.sampled.distance import favoured_bands
from blackbox_jsr.common import probability
from blackbox_jsr.diagnostics import misfit
from blackbox_jsr.diagnostics.misfit import model_conflict
from blackbox_jsr.diagnostics.review import Review
from blackbox_jsr.proof.logs.hidden_modes import thickness
from blackbox_jsr.testing import ConformanceError, check_template

CALM = np.array([0.85 * rotation(0.6), 0.7 * rotation(-2.1)])
RECORDED = [name for name in METHODS if name != "adaptive"]


def runs(modes, count=300, steps=1, after=lambda x: x, seed=0, start=None):
    rng, modes = np.random.default_rng(seed), np.asarray(modes)
    states = [rng.standard_normal((count, modes.shape[1])) if start is None else start]
    for _ in range(steps):
        picked = modes[rng.integers(len(modes), size=count)]
        states.append(after(np.einsum("kij,kj->ki", picked, states[-1])))
    return np.stack(states, axis=1)


def unrecorded_state():
    start = np.random.default_rng(0).standard_normal((600, 3)) * [1, 1, 0]
    return runs([[[0.4, 0, 1], [0.2, 0.3, 0], [0.8, 0, 0.4]]], 600, 12, start=start)[..., :2]


def noisy(states, size):
    return states + size * np.random.default_rng(1).uniform(-1, 1, states.shape)


FAULTS = {
    "only later steps": (unrecorded_state(), 1),
    "grows with amplitude": (runs(1.3 * CALM, after=lambda x: x.clip(-1, 1)), 2),
    "an offset fits": (runs(CALM, after=lambda x: x + np.array([0, 0.05])), 2),
    "one more mode fits": (runs([*CALM, STABLE[0]]), 2),
    "noise that was not stated": (noisy(runs(CALM), 0.05), 2),
    "the values are rounded": (runs(CALM).round(1), 2),
    "axes are swapped": (runs(CALM, steps=2).transpose(1, 0, 2), 2),
}


@pytest.mark.parametrize(
    ("cause", "method"),
    [(cause, "auto") for cause in FAULTS] + [("one more mode fits", name) for name in RECORDED],
)
def test_a_refuted_model_gets_no_bracket_and_the_cause(cause, method):
    data = bj.Trajectories(*FAULTS[cause])
    with pytest.warns(bj.JSRWarning, match=cause):
        result = bj.certify(data, **METHODS[method])
    assert (result.lower, result.upper, result.verdict) == (0, math.inf, "inconclusive")
    assert cause in result.reason
    assert all(one.upper == math.inf for one in result.rounds)
    assert result.verify(data).upper == math.inf


def test_a_simulator_is_held_to_its_model_too():
    box = bj.SimulatorSampler(lambda x, _: np.tanh(1.1 * x), dimension=2, modes=1)
    with pytest.warns(bj.JSRWarning, match="no linear system"):
        assert bj.certify(box, samples=200, rng=0, certifier="adaptive").upper == math.inf


def test_the_least_noise_is_below_the_true_one_and_the_advised_one_works():
    states = runs(CALM)
    states[:, 1:] = noisy(states[:, 1:], 0.03)
    with pytest.warns(bj.JSRWarning):
        reason = bj.certify(bj.Trajectories(states, 2)).reason
    assert 0.01 < float(re.search(r"No noise under (\S+)", reason)[1]) <= 0.03 * 2**0.5
    advised = float(re.search(r"needs noise=(\S+)", reason)[1])
    assert 0.85 <= bj.certify(bj.Trajectories(states, 2, noise=advised)).upper < math.inf


def test_one_stray_step_among_thousands_is_found():
    states = runs(CALM, 5000)
    states[1234, 1] *= 0.5
    with pytest.warns(bj.JSRWarning, match="no linear system"):
        bj.certify(bj.Trajectories(states, 2), bound="sensitivity")


def test_later_steps_refute_the_fit_where_the_first_test_cannot_run(monkeypatch):
    monkeypatch.setattr(misfit, "MOST_TESTED_MONOMIALS", 0)
    with pytest.warns(bj.JSRWarning, match=r"step \d+ of run \d+"):
        result = bj.certify(bj.Trajectories(unrecorded_state(), 1), certifier="surrogate")
    assert result.upper == math.inf


class FirstStepsOnly(bj.ModeEstimator):
    def fit(self, rows, modes, rng):
        return [np.linalg.lstsq(rows.x[:10], rows.y[:10])[0].T]


def test_verify_runs_both_tests(monkeypatch):
    monkeypatch.setattr(Review, "of_the_model", Review)
    monkeypatch.setattr(Review, "with_claim", lambda *_: None)
    for limit, seen in ((500, "no linear system"), (0, "fitted mode")):
        monkeypatch.setattr(misfit, "MOST_TESTED_MONOMIALS", limit)
        data = bj.Trajectories(unrecorded_state(), 1)
        unchecked = bj.certify(data, certifier="surrogate", estimator=FirstStepsOnly())
        assert unchecked.verdict == "stable"
        with pytest.raises(bj.VerificationError, match=seen):
            unchecked.verify(data)


BLURS = {
    "float32": lambda states: states.astype(np.float32),
    "decimals": lambda states: states.round(5),
    "digits": lambda states: np.char.mod("%.6g", states).astype(float),
    "relative": lambda states: states * noisy(np.ones(states.shape), 1e-6),
    "absolute": lambda states: noisy(states, 1e-5),
}


@pytest.mark.parametrize("blur", BLURS)
@pytest.mark.parametrize("steps", [1, 4])
@pytest.mark.parametrize("method", [{}, {"bound": "holdout"}])
def test_a_small_misfit_is_noted_and_keeps_the_verdict(blur, steps, method):
    data = bj.Trajectories(BLURS[blur](runs(CALM, 600, steps)), 2)
    with warnings.catch_warnings(action="error"):
        result = bj.certify(data, **method)
    assert result.lower <= 0.85 <= result.upper < 0.9
    assert "allowed for as noise" in result.notes[0]
    assert result.verify(data).upper == pytest.approx(result.upper)
    with pytest.raises(bj.VerificationError):
        attrs.evolve(result, allowance=type(result._allowance)()).verify(data)


@pytest.mark.filterwarnings("ignore:Taken as exact")
@pytest.mark.parametrize("blur", BLURS)
@pytest.mark.parametrize("method", ["auto", "holdout", "sos", "chance-constrained"])
def test_a_small_misfit_never_tips_a_marginal_system(blur, method):
    for factor in (1 - 1e-9, 1 + 1e-9):
        data = bj.Trajectories(BLURS[blur](runs([factor * rotation(1)], 200)), 1)
        result = bj.certify(data, **METHODS[method])
        assert result.lower <= factor <= result.upper < 1.2


def test_a_bound_without_a_proof_for_noise_still_takes_rounded_values():
    data = bj.Trajectories(runs(CALM, 3000).round(6), 2)
    assert 0.85 <= bj.certify(data, template="sos:2", bound="chance-constrained").upper < 0.9


def test_short_values_that_fit_exactly_are_not_taken_for_rounded():
    start = np.random.default_rng(0).standard_normal((300, 2)).round(2)
    result = bj.certify(bj.Trajectories(runs(STABLE, start=start), 2))
    assert not result.notes
    assert result.upper < 0.801


@pytest.mark.filterwarnings("ignore:Taken as exact")
@pytest.mark.parametrize(
    ("states", "jsr"),
    [
        (runs([[[2000, -1999], [2001, -2000]]], 100, 2), 1.0),
        (runs([0.6 * np.eye(2)], 60, 2000), 0.6),
        (runs([0.6 * rotation(1)], 60, 300).astype(np.float32), 0.6),
        (runs([0.6 * rotation(1)], 200, 40).round(5), 0.6),
    ],
    ids=["large states between", "underflow", "float32 underflow", "rounded to zero"],
)
@pytest.mark.parametrize("method", ["holdout", "sensitivity", "auto"])
def test_lost_digits_leave_both_ends_right(states, jsr, method):
    result = bj.certify(bj.Trajectories(states, 1), **METHODS[method])
    assert result.lower <= jsr <= result.upper < math.inf


def test_ends_that_were_rounded_to_zero():
    states = runs([0.6 * rotation(1)], 200, 40).round(5)
    data = bj.Trajectories.from_pairs(states[:, 0], states[:, -1], 1, length=40)
    assert 0.6 <= bj.certify(data).upper < 1


@pytest.mark.parametrize("method", METHODS)
def test_noise_that_a_step_simulator_feeds_back(method, tmp_path):
    def damped(x, _):
        return 1.01 * x - 0.04 * x / np.linalg.norm(x)

    box = bj.SimulatorSampler(damped, dimension=2, modes=1, noise=0.04)
    result = bj.certify(box, samples=150, length=8, rng=0, **METHODS[method])
    assert result.lower <= 1.01 <= result.upper < math.inf
    for name in ("runs.npz", "runs.csv"):
        result.data.save(tmp_path / name)
        assert bj.load(tmp_path / name).fed_back
        assert result.verify(bj.load(tmp_path / name))


@pytest.mark.parametrize("method", ["holdout", "surrogate", "sequential"])
def test_a_sorted_record_of_few_distinct_values(method):
    # Whenever the rare mode is in the record at all, it counts.
    for rare in range(1, 8):
        y = np.where(np.arange(60) < rare, 1.02, 0.95)[:, None]
        options = {"min_mode_probability": 0.1, "noise": 0.04}
        data = bj.Trajectories.from_pairs(np.ones((60, 1)), y, modes=2, **options)
        assert bj.certify(data, **METHODS[method]).upper >= 1.06


def test_odds_that_depend_on_the_state_do_not_make_a_nilpotent_system_unstable():
    rng, gains = np.random.default_rng(0), np.linspace(-3, 3, 21)
    angles = rng.uniform(0, np.pi, 4450)
    x, slopes = np.column_stack([np.cos(angles), np.sin(angles)]), 1 / np.tan(angles)
    favoured = np.where(abs(slopes) < 1.05, abs(3 * slopes[:, None] - gains).argmin(axis=1), 10)
    modes = np.where(rng.random(4450) < 0.021, rng.integers(21, size=4450), favoured)
    y = np.column_stack([gains[modes] * x[:, 1], np.zeros(4450)])
    data = bj.Trajectories.from_pairs(x, y, 21, min_mode_probability=0.001, noise=0.1)
    assert bj.certify(data, certifier="surrogate").lower == 0


@pytest.mark.parametrize(("modes", "odds"), [(1, 1.0), (2, 0.5), (3, 1 / 3), (9, 0.01), (40, 0.02)])
def test_the_favoured_bands_against_enumeration(modes, odds):
    best = max(k * (1 - (k - 1) * odds) for k in range(1, modes + 1))
    assert favoured_bands(modes, odds) == pytest.approx(best)


@given(st.integers(0, 2**32), st.integers(1, 4), st.integers(2, 4))
def test_the_thickness_lemma(seed, degree, n):
    rng = np.random.default_rng(seed)
    z = rng.standard_normal((60, n)) * rng.random(n)
    z /= np.linalg.norm(z, axis=1, keepdims=True)
    weights, matrices = rng.random(60), rng.standard_normal((degree, 1, n))
    left = (weights**2 * np.prod(((matrices @ z.T) ** 2).sum(axis=1), axis=0)).sum()
    assert left >= thickness(z, weights, degree) ** 2 * np.prod((matrices**2).sum(axis=(1, 2))) > 0


@given(st.integers(0, 2**32), st.integers(1, 3), st.integers(1, 4), st.sampled_from([0, 1e-3, 0.1]))
def test_sound_data_never_trips_the_first_test(seed, modes, n, noise):
    rng = np.random.default_rng(seed)
    states = runs(rng.standard_normal((modes, n, n)) * 10 ** rng.uniform(-3, 3), 150, 3, seed=seed)
    errors = rng.standard_normal(states[:, 1:].shape)
    states[:, 1:] += noise * errors / np.linalg.norm(errors, axis=-1, keepdims=True)
    data = bj.Trajectories(states, modes, noise=noise)
    assert model_conflict(data) is None


class Weighted(bj.LyapunovTemplate):
    def __init__(self, shape):
        self.shape = shape

    def features(self, x):
        return self.shape(x, np.linalg.norm(x, axis=1))[:, None]

    def constraints(self, parameters, cap, dimension):
        return [parameters >= 1, parameters <= cap]

    def constants(self, parameters, dimension):
        return 0.5 * parameters[0], 3 * parameters[0], 50 * parameters[0]


@pytest.mark.parametrize(
    ("shape", "fault"),
    [(lambda x, r: r + r**2, "not homogeneous"), (lambda x, r: r + 0.2 * x[:, 0], "not even")],
)
def test_a_function_is_probed_whenever_it_is_judged(shape, fault, data):
    with pytest.raises(bj.InputError, match=fault):
        bj.certify(data, template=Weighted(shape))
    honest = bj.certify(data, template=Weighted(lambda x, r: r), bound="sensitivity")
    with pytest.raises(bj.VerificationError, match=fault):
        honest.verify(data, template=Weighted(shape))


@pytest.mark.parametrize("jump", [0.5, 1e-3])
@pytest.mark.parametrize("n", [2, 3])
def test_a_discontinuous_template_is_caught(jump, n):
    template = Weighted(lambda x, r: r * (1 + jump * (abs(x[:, 0]) > 0.6 * r)))
    with pytest.raises(ConformanceError, match="not continuous"):
        check_template(template, dimensions=[n])


@pytest.mark.parametrize("a", [0.5, 30, 1128134])
@pytest.mark.parametrize("b", [0.5, 1000])
@pytest.mark.parametrize("broken", [False, True])
def test_beta_quantiles_make_the_round_trip(a, b, broken, monkeypatch):
    if broken:
        for name in ("betaincinv", "betainccinv"):
            monkeypatch.setattr(special, name, lambda *_: 0.5)
    lower, upper = probability.lower_quantile(a, b, 0.025), probability.upper_quantile(a, b, 0.025)
    assert special.betainc(a, b, lower) == pytest.approx(0.025, rel=1e-5)
    assert special.betaincc(a, b, upper) == pytest.approx(0.025, rel=1e-5)


def test_an_unlucky_draw_is_not_blamed_on_the_axes():
    box, reasons = bj.MatrixSampler([np.diag([1.0, 0.0]), np.zeros((2, 2))]), []
    for seed in range(150):
        data = bj.Trajectories(box.draw(60, rng=seed).states, modes=2)
        with warnings.catch_warnings(action="ignore"):
            reasons.append(bj.certify(data, template=bj.Quadratic(1)).reason)
    withdrawn = [reason for reason in reasons if "Likely cause" in reason]
    assert withdrawn
    assert all("an unlucky draw" in reason for reason in withdrawn)
