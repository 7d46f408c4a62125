"""The formulas for logs, each on a case where it is tight."""

import numpy as np
import pytest
from helpers import circle
from scipy import integrate, stats

from blackbox_jsr.bounds.modes.averaging import averaged_region
from blackbox_jsr.bounds.modes.bands import no_band_holds
from blackbox_jsr.bounds.modes.hidden_theorem import UnitSteps, thick_distance
from blackbox_jsr.bounds.modes.step_errors import StepErrors
from blackbox_jsr.data.log import Log


def test_the_thickness_bound_is_met_by_two_perpendicular_errors():
    z, ones = circle(1000), np.ones(1000)
    misfits = 0.3 * np.abs(z[:, 0] * z[:, 1])  # the product of the two errors, at a distance of 0.3
    assert thick_distance(UnitSteps(z, misfits, 0 * ones), ones, 2) == pytest.approx(0.3)


def test_a_band_that_holds_a_quarter_of_a_circle():
    z, widths = circle(1000), np.full(1000, np.sin(np.pi / 8))
    assert no_band_holds(z, widths, 260)
    assert not no_band_holds(z, widths, 249)


def test_the_averaged_region_ends_where_the_mixture_reaches_one_over_the_risk():
    x, ridge, risk = np.linspace(1, 2, 50), 20.0, 0.05
    log = Log(np.stack([x, 0.5 * x], axis=1)[..., None], 1)
    frame, steps = StepErrors(log, np.eye(1)), log.steps_at(np.arange(50))
    error = abs(
        averaged_region(frame, np.array([[0.5]]), steps, np.eye(1), ridge, risk).shape[0, 0]
    )

    def weighted_likelihood(shift):
        return np.exp(x @ x * (shift * error - shift**2 / 2)) * stats.norm.pdf(
            shift, 0, ridge**-0.5
        )

    assert integrate.quad(weighted_likelihood, -3, 3)[0] == pytest.approx(1 / risk, rel=1e-3)
