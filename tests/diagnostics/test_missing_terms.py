"""A forgotten offset, and states that are not recorded, are named with an option that works."""

import numpy as np
import pytest
from helpers import PLANE, runs_of

import blackbox_jsr as bj

pytestmark = pytest.mark.filterwarnings("ignore::blackbox_jsr.JSRWarning")

DRIVE = np.array([[0.0], [0.1]])
SPRINGS = np.array([[[1, 0.1], [-0.4, 0.9]], [[1, 0.1], [-0.5, 0.8]]])


def run_of(modes, steps=120, **options):
    return [None if one is None else one[0] for one in runs_of(modes, 1, steps, **options)]


@pytest.mark.parametrize("noise", [0, 1e-6])
@pytest.mark.parametrize("mode", [SPRINGS[0], [[1, 0.001], [-0.002, 0.999]]], ids=["slow", "fast"])
def test_positions_without_speeds(mode, noise):
    positions = run_of(np.array([mode]), 1000, noise=noise)[0][:, 0]
    assert "fits with lags=2" in bj.certify(bj.Log(positions, 1, noise=noise)).reason


def test_positions_under_labels_need_an_order():
    states, labels, inputs = run_of(SPRINGS, drive=DRIVE)
    assert (
        "fits with order=2" in bj.certify(bj.Log(states[:, 0], labels=labels, inputs=inputs)).reason
    )
    outputs = bj.Log.from_outputs(states[:, 0], order=2, labels=labels, inputs=inputs)
    assert bj.certify(outputs).verdict == "stable"


@pytest.mark.parametrize("stated", [0, 0.002])
def test_noise_is_not_blamed_on_a_missing_term(stated):
    states, _, inputs = run_of(PLANE[:1], drive=DRIVE, noise=0.02)
    reason = bj.certify(bj.Log(states, 1, inputs=inputs, noise=stated)).reason
    assert "noise that was not stated" in reason


@pytest.mark.parametrize("labelled", [True, False])
@pytest.mark.parametrize("units", [[1, 1], [5, 2000]])
def test_a_large_offset(units, labelled):
    states, labels, _ = run_of(PLANE, 40)
    readings, labels = states * units + [293.15, 101_325], labels if labelled else None
    assert "an offset fits" in bj.certify(bj.Log(readings, 2, labels=labels), rng=0).reason


def test_a_state_far_from_zero_is_pointed_out_where_noise_hides_the_misfit():
    kelvin = 293.15 + 0.9 ** np.arange(40)
    assert "'x1' stays far from 0" in bj.certify(bj.Log(kelvin, 1, noise=0.1)).reason


def test_an_offset_is_no_input():
    states = np.column_stack([0.9 ** np.arange(30), np.full(30, 2.0)])
    reason = bj.certify(bj.Log(states, 1, offset=True)).reason
    assert "told from the offset's" in reason and "inputs follow" not in reason
