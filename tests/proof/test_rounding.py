"""Lost digits are noise on the regressor, in every bound. See benchmarks/mutations.py."""

import numpy as np
import pytest
import random_logs
from scipy.signal import lfilter

import blackbox_jsr as bj
from blackbox_jsr.data.noise import Allowance, Digits, Rounding
from blackbox_jsr.data.rounding import rounding_of
from blackbox_jsr.data.trajectories import Selection
from blackbox_jsr.proof.logs.labelled_modes import labelled_region
from blackbox_jsr.proof.logs.step_errors import StepErrors
from blackbox_jsr.proof.logs.summed_steps import Priors, telescoped_region
from blackbox_jsr.proof.logs.unseen_modes import HeldOutSteps

pytestmark = pytest.mark.filterwarnings("ignore::blackbox_jsr.JSRWarning")

ONE = np.eye(1)


def significant(values, digits):
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"))(values)


def decay_and_kick(steps, decay, floor, seed=0):
    """One state that decays, and that a mode of −10 acts on whenever it is under `floor`."""
    x, labels = [np.random.default_rng(seed).uniform(0.8, 1)], []
    for _ in range(steps):
        labels.append(int(abs(x[-1]) < floor))
        x.append((decay, -10)[labels[-1]] * x[-1])
    return np.array(x), labels


def rounded_to(log, before, after):
    return log.replace(allowance=Allowance(rounding=Rounding(Digits(*before), Digits(*after))))


@pytest.mark.parametrize(
    ("before", "after", "largest"),
    [
        (((0.01,), (0.0,)), ((0.02,), (0.0,)), 20.02 / 0.49),
        (((0.0,), (0.05,)), ((0.0,), (0.005,)), 20.05 / 0.495),  # of the decades 0.1 and 10
    ],
)
def test_one_rounded_step_gives_the_largest_mode_that_can_have_made_it(before, after, largest):
    log = rounded_to(bj.Log([[[0.5], [20.0]]], 1), before, after)
    region = labelled_region(StepErrors(log, ONE), 40 * ONE, log.steps_at(np.arange(1)), np.ones(1))
    assert 40 + abs(region.shape.item()) == pytest.approx(largest)


def test_digits_that_do_not_cancel_can_flatten_summed_instruments():
    log = bj.Log(np.ones(101), labels=[0] * 100, noise_std=1e-9)

    def radius(relative):
        rounded = rounded_to(log, ((0.0,), (relative,)), ((0.0,), (0.0,)))
        steps, priors = rounded.steps_at(np.arange(100)), Priors(1e-3 * ONE, ONE)
        found = telescoped_region(StepErrors(rounded, ONE), steps, steps.x, priors, 0.05)
        return found and abs(found.shape.item())

    assert radius(0.5) == pytest.approx(1, rel=1e-3)  # a true state of 0.5 has the mode 2
    assert radius(1.0) is None


@pytest.mark.parametrize(
    "stated",
    [{}, {"noise": 1e-6}, {"disturbance": 1e-7}, {"disturbance_std": 1e-7}, {"noise_std": 1e-7}],
    ids=str,
)
def test_a_large_mode_on_small_states(stated):
    x, labels = decay_and_kick(400, 0.97, 5.45e-4)
    found = bj.certify(log := bj.Log(x.round(4), labels=labels, **stated))
    assert found.lower <= 10 <= found.upper < 20
    found.verify(log)


def test_the_same_under_random_switching():
    (x, labels), chance = decay_and_kick(400, 0.97, 4.65e-4), 0.00062
    found = bj.certify(bj.Log(x.round(4), labels=labels), switching=bj.Markov([1 - chance, chance]))
    assert found.lower <= ((1 - chance) * 0.97**2 + 100 * chance) ** 0.5 <= found.upper < 1.1


def test_the_same_beside_summed_instruments():
    x, labels = decay_and_kick(5000, 0.95, 0.054)
    readings = (x + 1e-4 * np.random.default_rng(0).standard_normal(len(x))).round(2)
    found = bj.certify(bj.Log(readings, labels=labels, noise_std=1e-4), bound="instruments")
    assert found.lower <= 10 <= found.upper < 20


@pytest.mark.parametrize("store", [lambda y: y.round(4), lambda y: significant(y, 5), np.float32])
def test_rounding_does_not_pass_for_excitation(store):
    inputs = np.random.default_rng(0).standard_normal(300)
    outputs = store(lfilter([0, 3, -1.8], [1, -1.3, 0.4], np.append(inputs, 0)))
    found = bj.certify(bj.Log.from_outputs(outputs, order=3, inputs=inputs, modes=1))
    assert found.upper == np.inf  # the third pole could be anywhere


@pytest.mark.parametrize("method", [{"bound": "holdout"}, {"certifier": "surrogate"}, {}], ids=str)
def test_a_rare_large_mode_on_rounded_initial_states(method):
    rng = np.random.default_rng(0)
    x, modes = rng.uniform(0.5, 1, (1500, 1)) * rng.choice([-1, 1], (1500, 1)), np.full(1500, 0.5)
    modes[1::150] = 40  # between the rows from which the largest growth is estimated
    x[1::150] = 0.50004
    pairs = x.round(4), (modes[:, None] * x).round(4)
    found = bj.certify(bj.Trajectories.from_pairs(*pairs, 2, min_mode_probability=0.005), **method)
    assert found.lower <= 40 <= found.upper < 40.01


STORES = {
    "decimals": lambda x: x.round(3),
    "many decimals": lambda x: x.round(14),
    "digits": lambda x: significant(x, 3),
    "singles": np.float32,
}


@pytest.mark.parametrize("store", STORES)
@pytest.mark.parametrize("rest", [0, 300])
def test_the_digits_that_are_found_cover_the_true_errors(store, rest):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        sizes = 10 ** rng.uniform(-12 if store == "many decimals" else -2, 1, (100, 1))
        x = np.vstack([np.zeros((rest, 2)), sizes * rng.standard_normal((100, 2))])
        log = bj.Log(STORES[store](x), 1)
        allowed, true = rounding_of(log).after.errors(log.states), np.abs(log.states - x)
        assert (true <= allowed + 1e-15 * np.abs(x)).all() and allowed.max() < 30 * true.max()


def test_a_state_that_was_rounded_to_almost_nothing_has_the_digits_of_the_others():
    x = np.random.default_rng(0).uniform(-1, 1, (100, 2)) * [1, 0.002]
    assert rounding_of(bj.Log(x.round(3), 1)).after.absolute == pytest.approx([5e-4, 5e-4])
    assert rounding_of(bj.Log(x[:, 1].round(3), 1)).after.absolute == pytest.approx([5e-4])
    assert rounding_of(bj.Log(np.column_stack([x[:, 0], np.full(100, 0.1)]), 1)) is None


def test_states_that_move_by_less_than_a_digit_are_not_exact():
    starts = np.random.default_rng(0).uniform(0.1, 1, (20, 1, 1)).round(3)
    found = bj.certify(bj.Log((starts * 1.0001 ** np.arange(4)[:, None]).round(3), 1))
    assert found.lower <= 1.0001 <= found.upper < 1.01


@pytest.mark.parametrize("seed", range(28))
def test_a_certain_bracket_holds_the_jsr_of_a_random_log(seed):
    assert random_logs.outcome(random_logs.random_case(seed)) != "miss"


GRIDS = {
    "decimals in single precision": lambda y: y.round(4).astype(np.float32),
    "another unit": lambda y: y.round(4) / 3,
    "fixed point": lambda y: np.round(y * 2**13) / 2**13,
    "a converter, printed": lambda y: (np.round(y * 819.1) / 819.1).round(7),
    "half precision": lambda y: y.astype(np.float16),
}


@pytest.mark.parametrize("kept", GRIDS)
def test_a_grid_that_the_digits_hide_does_not_pass_for_excitation(kept):
    inputs = np.random.default_rng(0).standard_normal(500)
    driven = lfilter([0, 1], [1, -0.5], np.append(inputs, 0))
    on_a_line = GRIDS[kept](np.outer(driven, [1, 0.37]))  # the other pole could be anything
    assert bj.certify(bj.Log(on_a_line, 1, inputs=inputs)).upper == np.inf


def test_exact_values_and_steps_within_the_stated_noise_are_no_grid():
    values = np.random.default_rng(0).standard_normal(500)
    assert rounding_of(bj.Log(values, 1)) is None
    assert rounding_of(bj.Log(np.pi * 0.5 ** np.arange(60), 1)) is None
    assert rounding_of(bj.Log(values.round(2) / 3, 1, noise=0.002)) is None
    four_digits = [float(f"{value:.3e}") for value in values]
    assert rounding_of(bj.Log(four_digits, 1)).after.absolute[0] < 1e-5
    half = rounding_of(bj.Log(values.round(2) / 3, 1)).after.absolute
    assert half == pytest.approx([0.005 / 3])


def test_the_tolerance_for_an_unseen_mode_does_not_depend_on_the_mode_that_acted():
    digits = Digits((0.0,), (0.005,))
    log = bj.Log(np.array([[[5.0], [0.05]], [[5.0], [10.0]]]), 2)
    log = log.replace(allowance=Allowance(rounding=Rounding(digits, digits)))
    centres = np.array([[[0.01]], [[1.999]]])
    held_out = HeldOutSteps(StepErrors(log, ONE), centres, ONE, 0.0, Selection(0, 2), 0.05)
    explained, total = held_out.tolerances(log.steps_at(np.arange(2)))
    assert explained[0] == explained[1] and total[0] == total[1]
    # The prediction is 9.995, and yet a value of 10.0 is explained, which has lost up to 0.05.
    assert total[0] - explained[0] > 0.05
