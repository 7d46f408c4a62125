"""The search for a cause keeps to its budget, and skips only fits that cannot succeed."""

import numpy as np
import pytest
from helpers import PLANE, runs_of

import blackbox_jsr as bj
from blackbox_jsr.diagnostics import causes
from blackbox_jsr.diagnostics.misfit import ROWS, cannot_fit, fits

pytestmark = pytest.mark.filterwarnings("ignore::blackbox_jsr.JSRWarning")


def steps_and_scale(noise=0.0, *, labelled=False):
    states, labels, _ = runs_of(PLANE, 40, 3, noise=noise)
    log = bj.Log(states, 2, labels=labels if labelled else None, noise=noise)
    return log.some_steps(ROWS), log.scale


def test_a_trial_is_made_only_while_there_is_work_left():
    (steps, scale), budget = steps_and_scale(), causes.Budget(7)
    assert budget.fits(steps, 2, scale) and budget.left == 3
    assert not budget.fits(steps, 2, scale) and budget.left == 3


def test_least_squares_costs_no_work():
    steps, scale = steps_and_scale(labelled=True)
    assert causes.Budget(0).fits(steps, 2, scale)


@pytest.mark.parametrize("noise", [0.0, 1e-6, 1e-3])
def test_the_least_noise_rules_out_too_few_modes_and_not_enough(noise):
    steps, scale = steps_and_scale(noise)
    assert cannot_fit(steps, 1, scale) and not fits(steps, 1, scale)
    assert fits(steps, 2, scale) and not cannot_fit(steps, 2, scale)


def test_a_saturation_is_named_with_no_work_left(monkeypatch):
    spent = causes.Budget(0)
    monkeypatch.setattr(causes, "Budget", lambda: spent)
    x = np.random.default_rng(0).standard_normal((200, 2))
    y = np.tanh(np.einsum("kij,kj->ki", PLANE[np.arange(200) % 2], x))
    assert "as under saturation" in bj.certify(bj.Trajectories.from_pairs(x, y, modes=2)).reason
