"""Sums of consecutive steps, for modes near the identity. See benchmarks/mutations.py."""

import attrs
import numpy as np
import pytest
from scipy import integrate, optimize, stats
from scipy.linalg import expm

import blackbox_jsr as bj
from blackbox_jsr.certificates.earlier_formats import _with_decimals
from blackbox_jsr.data.noise import Allowance, Misfit
from blackbox_jsr.data.rounding import rounding_of
from blackbox_jsr.diagnostics.dependent_errors import feedback_warning
from blackbox_jsr.diagnostics.excitation import inputs_acting_in_sums
from blackbox_jsr.proof.logs.step_errors import StepErrors
from blackbox_jsr.proof.logs.summed_steps import Priors, WeightedSums, telescoped_region

ONE = np.eye(1)
GENERATORS = np.array([[[0.0, 1.0], [-2.0, -1.0]], [[0.0, 1.0], [-4.0, -1.0]]])
MODES = np.concatenate([expm(0.01 * GENERATORS), [[[0.0], [0.01]]] * 2], axis=2)


def oscillator(rng, steps, stay=200, inputs=None, pushes=0.0):
    """True states, with the inputs and the labels as a `Log` takes them."""
    labels = np.repeat(rng.integers(2, size=steps // stay), stay)
    inputs = np.repeat(rng.standard_normal(steps // 100), 100) if inputs is None else inputs
    states, pushes = np.zeros((steps + 1, 2)), pushes * rng.standard_normal((steps, 2))
    for time, label in enumerate(labels):
        states[time + 1] = MODES[label] @ (*states[time], inputs[time]) + pushes[time]
    return states, {"inputs": inputs, "labels": labels}


def unit(rows):
    return rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-300)


def sensed(kind, steps=6000, size=0.01, **made):
    rng = np.random.default_rng(0)
    states, known = oscillator(rng, steps, **made)
    errors = rng.standard_normal(states.shape)
    if kind == "noise":
        errors = unit(errors) * rng.random((len(states), 1)) ** 0.5
    return bj.Log(states + size * errors, **known, **{kind: size})


def share_used(region, mode):
    """At most 1 if the region holds the mode."""
    return np.linalg.norm(region.scaling @ (mode - region.centre) @ np.linalg.inv(region.shape), 2)


def summed(log, centre, rows, lengths):
    placement = WeightedSums(
        mode=0, centre=centre * ONE, rows=np.array(rows), lengths=np.array(lengths)
    )
    return placement.labelled(StepErrors(log, ONE), log.modes)


def test_one_sum_gives_the_largest_mode_that_can_have_made_it():
    mode, noise, disturbance, states = 1.05, 0.01, 0.002, [1.0]
    for _ in range(10):
        states.append(mode * states[-1] - disturbance)
    states = np.array(states) + noise * np.array([1] * 10 + [-1])  # all of it hides the growth
    log = bj.Log(states[:, None], labels=[0] * 10, noise=noise, disturbance=disturbance)
    centre = states[1:].sum() / states[:-1].sum()
    assert centre + abs(summed(log, centre, [0], [10]).shape.item()) == pytest.approx(mode, 1e-9)


def test_a_sum_that_leaves_its_run_or_its_label_is_passed_over():
    log = bj.Log(np.ones((2, 7, 1)), labels=[[1, 0, 0, 0, 0, 0], [0, 0, 0, 1, 0, 0]], noise=0.01)
    assert summed(log, 1, [1], [5])
    assert summed(log, 1, [6], [3])
    for first, count in (0, 1), (1, 6), (6, 4), (6, 6), (10, 3), (10, 2**63 - 1):
        assert summed(log, 1, [first], [count]) is None


@pytest.mark.parametrize("lengths", [[0], [-3], [2.0], [2, 2], [[2]]])
def test_lengths_that_count_no_steps_are_refused(lengths):
    with pytest.raises(bj.InputError, match="sums of steps"):
        summed(bj.Log(np.ones((7, 1)), labels=[0] * 6, noise=0.01), 1, [0], lengths)


def test_stacked_outputs_are_not_summed():
    states, known = oscillator(np.random.default_rng(0), 1000)
    log = bj.Log.from_outputs(states[:, 0], 2, noise=1e-6, **known)
    placement = WeightedSums(
        mode=0, centre=np.zeros((2, 4)), rows=np.arange(9), lengths=np.full(9, 2)
    )
    with pytest.raises(bj.InputError, match="sums of steps"):
        placement.labelled(StepErrors(log, np.eye(2)), 2)


def test_each_step_of_a_sum_has_its_own_allowance():
    log = bj.Log(np.array([[3.0], [-1], [1], [1]]), labels=[0] * 3, noise=1e-12)
    log = log.replace(allowance=Allowance(Misfit(0.01, 0.1)))
    allowed = 2 * (3 * 0.01 + 0.1 * (3 + 1 + 1))  # the states count by their sizes, not their sum
    assert abs(summed(log, 1 / 3, [0], [3]).shape.item()) == pytest.approx(allowed / 3)


@pytest.mark.parametrize("as_in_format_4", [False, True])
def test_lost_decimals_cancel_like_noise(as_in_format_4):
    states = 0.9 * 1.001 ** np.arange(201.0)[:, None]
    log = bj.Log(states.round(3), labels=[0] * 200, noise=1e-9)
    lost = (
        _with_decimals(Allowance(log.digits_misfit()), log)
        if as_in_format_4
        else Allowance(rounding=rounding_of(log))
    )
    log = log.replace(allowance=lost)
    region = summed(log, log.states[1:].sum() / log.states[:-1].sum(), [0], [200])
    as_noise = summed(bj.Log(log.states, labels=[0] * 200, noise=5e-4), region.centre, [0], [200])
    assert share_used(region, 1.001) <= 1
    assert region.shape == pytest.approx(as_noise.shape, rel=1e-4)


ADVERSARIES = {
    "along the state": lambda x, rng: unit(x),
    "along the motion": lambda x, rng: unit(np.gradient(x, axis=0)),
    "against the first state": lambda x, rng: -np.sign(x) * [1, 0],
    "at random": lambda x, rng: unit(rng.standard_normal(x.shape)),
}


@pytest.mark.parametrize("adversary", ADVERSARIES)
def test_noise_at_its_bound_never_puts_a_mode_outside(adversary):
    rng, used = np.random.default_rng(1), []
    for _ in range(2):
        states, known = oscillator(rng, 1500, 100)
        log = bj.Log(states + 0.01 * ADVERSARIES[adversary](states, rng), noise=0.01, **known)
        centres, everything = bj.LeastSquares().fit(log.rows(), 2), np.arange(log.steps)
        found, centres = bj.LabelledBound().search(log, centres, 0, everything, everything[:0])
        assert found.evidence.sums
        bounds = [found]
        for _ in range(10):  # any stored sums must do
            edited = [
                attrs.evolve(one, lengths=rng.integers(1, 150, len(one.rows)))
                for one in found.evidence.sums
            ]
            bounds.append(bj.LabelledBound(evidence=attrs.evolve(found.evidence, sums=edited)))
        for bound in bounds:
            regions = zip(bound.regions(log, centres, 0), MODES, strict=True)
            used += [share_used(region, mode) for region, mode in regions if region]
    assert len(used) > 30
    assert max(used) <= 1


def test_the_region_by_summed_instruments_ends_where_both_mixtures_reach_their_risk():
    log = bj.Log(np.ones((101, 1)), labels=[0] * 100, noise_std=0.1, noise=0.002)
    steps, errors = log.steps_at(np.arange(100)), StepErrors.standardised(log)
    steps = steps._replace(y=0.9 * steps.y)
    region = telescoped_region(errors, steps, steps.x, Priors(5 * ONE, ONE), 0.05)

    def limit(energy, prior):  # of a sum of errors with σ = 1, whose factors have this energy
        def mixture(total):
            def weighted(shift):
                density = stats.norm.pdf(shift, 0, prior**-0.5)
                return np.exp(shift * total - energy * shift**2 / 2) * density

            return integrate.quad(weighted, -8 / prior**0.5, 8 / prior**0.5)[0]

        return optimize.brentq(lambda total: mixture(total) - 2 / 0.05, 0, 5 * energy**0.5)

    # The instrument jumps at 2 of 101 states, and meets `1 − A = 0.1 + Δ` in each of 100 steps.
    error = abs(region.shape.item()) / region.scaling.item()
    at_jumps = 0.1 * limit(2, 1) + 0.002 * (101 * 3) ** 0.5
    inside = 0.1 * limit(100, 25) + 0.002 * (100 * 125) ** 0.5
    assert 100 * error == pytest.approx(at_jumps + (0.1 + error) * inside, rel=1e-4)


def test_summed_instruments_hold_when_each_reading_picks_the_next_mode():
    modes, rng, misses = np.array([0.99, 0.97]), np.random.default_rng(2), 0
    noise, states = 0.05 * rng.standard_normal((1501, 40)), np.ones((1501, 40))
    inputs, labels = np.repeat(rng.standard_normal((30, 40)), 50, axis=0), np.zeros((1501, 40), int)
    for time in range(1500):  # a stay ends one step after a high reading
        states[time + 1] = modes[labels[time]] * states[time] + 0.03 * inputs[time]
        labels[time + 1] = labels[time] ^ (noise[time] > 0.1)
    sizes = []
    for x, u, label in zip((states + noise).T, inputs.T, labels.T, strict=True):
        log = bj.Log(x[:, None], inputs=u, labels=label, noise_std=0.05)
        regions = bj.InstrumentBound().regions(log, None, 0.1)
        plain = bj.InstrumentBound(summed=False).regions(log, None, 0.1)
        misses += any(share_used(regions[j], [[modes[j], 0.03]]) > 1 for j in range(2))
        sizes.append(np.linalg.norm(regions[0].shape) / np.linalg.norm(plain[0].shape))
    assert misses <= 4
    assert np.median(sizes) < 0.3


@pytest.mark.parametrize(("kind", "confidence"), [("noise", 1), ("noise_std", 0.95)])
def test_a_fast_sampled_oscillator_is_certified(kind, confidence, tmp_path):
    log = sensed(kind, 20_000)
    bj.certify(log).save(tmp_path / "proof.json")
    found = bj.Certificate.load(tmp_path / "proof.json")
    assert (found.verdict, found.confidence) == ("stable", confidence)
    assert found.lower < 0.9972  # which a sum of squares proves of the true modes
    assert found.verify(log).upper == pytest.approx(found.upper)
    assert found.upper < 0.9992


def test_the_envelope_sums_steps_and_does_not_blame_the_rate():
    found = bj.certify(sensed("noise_std"), bound="envelope")
    assert 1 < found.upper < 1.01
    assert "too near 1" not in found.reason


def test_modes_far_from_the_identity_keep_their_regions():
    rng, states = np.random.default_rng(0), [0.0]
    for push in (inputs := rng.standard_normal(1000)):
        states.append(0.3 * states[-1] + push)
    states = np.array(states)[:, None] + rng.uniform(-0.01, 0.01, (1001, 1))
    log = bj.Log(states, inputs=inputs, labels=[0] * 1000, noise_std=0.01)
    (now,), (before,) = (
        bj.InstrumentBound(summed=summed).regions(log, None, 0.05) for summed in (True, False)
    )
    assert np.array_equal(now.shape, before.shape)


@pytest.mark.parametrize(("kind", "pushes"), [("noise", 0.001), ("noise_std", 0.004)])
def test_a_disturbance_that_only_sums_show_refutes_the_log(kind, pushes):
    with pytest.warns(bj.JSRWarning, match="withdrawn"):
        assert "no single step shows" in bj.certify(sensed(kind, pushes=pushes)).reason


def test_a_held_input_is_not_taken_for_one_that_follows_the_state():
    log = sensed("noise", 10_000, 0.003, inputs=np.repeat([1.0, -1.0], 5000), stay=100)
    assert bj.certify(log).upper < 1.01


def test_the_rounding_of_an_input_that_follows_the_state_does_not_act_in_sums():
    rng, gain = np.random.default_rng(0), np.array([-3.0, -0.5])
    states = [rng.standard_normal((10, 2))]
    for _ in range(300):
        states.append(states[-1] @ (MODES[0] @ np.vstack([np.eye(2), gain])).T)
    states = np.stack(states, axis=1)
    inputs, noise = (states @ gain).round(1), rng.uniform(-0.007, 0.007, states.shape)
    log = bj.Log(states + noise, inputs=inputs, labels=np.zeros((10, 300)), noise=0.01)
    assert not inputs_acting_in_sums(log, 0)


def test_inputs_that_are_held_through_a_run_do_not_seem_to_follow_the_readings():
    rng = np.random.default_rng(0)
    states, inputs = [rng.standard_normal((12, 2))], rng.standard_normal((12, 1))
    for _ in range(300):
        states.append(np.hstack([states[-1], inputs]) @ MODES[0].T)
    states = np.stack(states, axis=1) + 0.01 * rng.standard_normal((12, 301, 2))
    held = np.repeat(inputs, 300, axis=1)
    log = bj.Log(states, inputs=held, labels=np.zeros((12, 300)), noise_std=0.01)
    assert feedback_warning(log) is None


@pytest.mark.parametrize("seed", [25, 26, 27])
@pytest.mark.parametrize("stated", [{"noise": 0.0151}, {"noise_std": 0.007}])
def test_the_rounding_of_a_held_input_does_not_cancel(stated, seed):
    rng, x = np.random.default_rng(seed), [1.0]
    for push in (u := np.repeat(0.1 * rng.standard_normal(4), 600)):
        x.append(1.000001 * x[-1] + 0.01 * push)
    sensed = (x + 0.01 * rng.uniform(-1, 1, 2401)).round(2)
    result = bj.certify(bj.Log(sensed, labels=[0] * 2400, inputs=u.round(2), **stated))
    assert result.lower <= 1.000001 <= result.upper and "is false" not in result.reason


def test_rounding_alone_is_summed_too():
    rng, x = np.random.default_rng(0), [0.0]
    for push in (u := np.repeat(rng.standard_normal(40), 100)):
        x.append(0.9995 * x[-1] + 0.001 * push)
    result = bj.certify(bj.Log(np.round(x, 4), labels=[0] * 4000, inputs=u))
    assert 0.99949 < result.lower <= 0.9995 <= result.upper < 0.99951
