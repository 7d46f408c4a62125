"""Each term of the bounds for logs, on a case where it is tight. See benchmarks/mutations.py."""

import numpy as np
import pytest
from helpers import circle
from scipy import integrate, stats

import blackbox_jsr as bj
from blackbox_jsr.data.noise import Allowance, Misfit
from blackbox_jsr.data.trajectories import Selection
from blackbox_jsr.proof.logs.hidden_modes import Inference, UnitSteps, no_band_holds, thick_distance
from blackbox_jsr.proof.logs.labelled_modes import labelled_region
from blackbox_jsr.proof.logs.random_errors import enveloped, mixture_region
from blackbox_jsr.proof.logs.step_errors import StepErrors, recentred
from blackbox_jsr.proof.logs.unseen_modes import HeldOutSteps, group_count

ONE = np.eye(1)
ERRORS = {"noise": 0.01, "disturbance": 0.02}
LARGEST = (0.5 + 0.01 + 0.02) / (1 - 0.01)  # of the modes that can take 1 to 0.5 under those errors


def scalar_log(images, modes=1, start=1.0, **stated):
    """One step from `start` to each image."""
    return bj.Log([[[start], [image]] for image in images], modes, **stated)


def radius(region):
    return None if region is None else abs(region.shape.item())


def labelled_radius(log, centre):
    steps = log.steps_at(np.arange(log.steps))
    return radius(labelled_region(StepErrors(log, ONE), centre * ONE, steps, np.ones(log.steps)))


def inferred(log, centre, rows=(0,), others=(), **parts):
    inference = Inference(mode=0, centre=centre * ONE, rows=np.array(rows), **parts)
    return inference.region(StepErrors(log, ONE), others)


@pytest.mark.parametrize("centre", [0.5, 0.4])
def test_one_step_gives_the_largest_mode_that_can_have_made_it(centre):
    log = scalar_log([0.5], **ERRORS)
    assert centre + labelled_radius(log, centre) == pytest.approx(LARGEST)
    assert centre + radius(inferred(log, centre, whitening=ONE)) == pytest.approx(LARGEST)
    assert inferred(log, centre, whitening=ONE, distance=LARGEST - centre + 1e-5)
    assert not inferred(log, centre, whitening=ONE, distance=LARGEST - centre - 1e-5)


def test_residuals_use_up_the_errors_but_never_all():
    assert labelled_radius(scalar_log([0.488, 0.512], disturbance=0.02), 0.5) == pytest.approx(
        0.016, rel=1e-5
    )
    assert labelled_radius(scalar_log([0.48, 0.52], disturbance=0.02), 0.5) == pytest.approx(0.004)


def test_errors_that_nobody_stated():
    assert labelled_radius(scalar_log([0.49, 0.51]), 0.5) == pytest.approx(0.01)
    assert labelled_radius(scalar_log([1 + 2**-54]), 1.0) > 2**-54  # lost in the rounding
    assert labelled_radius(scalar_log([1e-270 * 1e-60], start=1e-270), 0.0) > 1e-60  # underflowed
    rounded = scalar_log([0.5]).replace(allowance=Allowance(Misfit(0.01)))
    assert labelled_radius(rounded, 0.5) == pytest.approx(0.02)


def test_a_step_is_ruled_out_only_beyond_what_the_region_can_make():
    farthest = 0.6 * (1 + 0.01) + 0.02 + 0.01
    log, region = scalar_log([farthest, farthest + 5e-4], **ERRORS), bj.Region(0.5 * ONE, 0.1 * ONE)
    assert (StepErrors(log, ONE).excess(region, log.steps_at(np.arange(2))) > 0).tolist() == [
        False,
        True,
    ]


def test_a_region_around_another_centre_just_holds_the_first():
    moved = recentred(bj.Region(0.5 * ONE, 0.1 * ONE, 2 * ONE), 0.45 * ONE, ONE)
    assert 0.45 + radius(moved) == pytest.approx(0.55, rel=1e-3)
    assert radius(recentred(bj.Region(0.5 * ONE, 0 * ONE), 0.45 * ONE, ONE)) >= 0.05


def test_the_thickness_bound_is_met_by_two_perpendicular_errors():
    z, ones = circle(1000), np.ones(1000)
    misfits = 0.3 * np.abs(z[:, 0] * z[:, 1])  # the product of the two errors, at a distance of 0.3
    assert thick_distance(UnitSteps(z, misfits, 0 * ones), ones, 2) == pytest.approx(0.3)


def test_directions_that_only_rounding_resolves_count_as_noise():
    log = bj.Log([[[1.0, 1 + 2**-52], [0.0, 0.0]]], 1)
    whitening = np.array([[2.0**52, -(2.0**52)], [1.0, 0.0]])
    assert (
        UnitSteps.of(
            StepErrors(log, np.eye(2)), log.steps_at(np.arange(1)), whitening, np.ones(1)
        ).noise
        > 1
    )


def test_a_band_that_holds_a_quarter_of_a_circle():
    z, widths = circle(1000), np.full(1000, np.sin(np.pi / 8))
    assert no_band_holds(z, widths, 260)
    assert not no_band_holds(z, widths, 249)
    assert not no_band_holds(z * np.nan, widths, 260)
    off_centre = np.array([[1.0, -1 / 0.3]] * 3)  # in the band of a normal that is no cell's centre
    assert not no_band_holds(off_centre, np.full(3, 1e-3), 3)


def test_the_majority_is_the_share_of_one_rival():
    settings = {"rows": range(3), "whitening": ONE, "distance": 0.2}
    assert inferred(scalar_log([0.5, 0.5, 0.8], 2), 0.5, **settings)
    assert not inferred(
        scalar_log([0.5, 0.8, 0.2], 2), 0.5, **settings
    )  # the modes are 0.8 and 0.2


def test_a_further_region_must_hold_a_further_mode():
    log, placed = scalar_log([0.5, 2.0], 2, disturbance=0.01), [bj.Region(0.5 * ONE, 0.01 * ONE)]
    assert not inferred(log, 2.0, rows=[1])  # with two rivals, the step has no label
    assert radius(inferred(log, 2.0, rows=[0, 1], others=placed)) == pytest.approx(0.01)
    assert not inferred(log, 0.5, rows=[0], others=placed)
    assert inferred(log, 2.0, rows=[1], others=placed, whitening=ONE, shared=True)
    assert not inferred(log, 0.505, rows=[0], others=placed, whitening=ONE, shared=True)


def test_a_label_counts_only_its_own_steps():
    log = scalar_log([0.5, 2.0], 2, labels=[[0], [1]], disturbance=0.01)
    bound, centres = bj.LabelledBound().search(
        log, np.ones((2, 1, 1)), 0, np.arange(2), np.arange(0)
    )
    swapped = log.replace(mode_codes=np.array([1, 0]))
    assert all(bound.regions(log, centres, 0))
    assert not any(bound.regions(swapped, centres, 0))


def judgement(images, centres=(0.5,), slope=0.02, **errors):
    log = scalar_log(images, 2, min_mode_probability=0.5, **errors)
    fitted = np.reshape(centres, (-1, 1, 1))
    return HeldOutSteps(StepErrors(log, ONE), fitted, ONE, slope, Selection(1, len(images)), 0.3)


def groups(*rows):
    return [np.array([row]) for row in rows]


def test_a_mode_can_hide_in_the_tolerance_and_in_its_own_error():
    explained = 0.5 + 0.02 + 0.02 + 0.01 * 1.5
    hiding = (explained + 0.01 + 0.02) / (1 - 0.01)
    found = judgement([0.5, 0.5, explained - 1e-9], **ERRORS)
    assert 0.5 + found.first_distance(groups(1, 2)) == pytest.approx(hiding)


def test_the_groups_must_be_enough_apart_and_unseen():
    found = judgement([0.5] * 4)
    assert found.groups_needed == 2  # 0.5² < 0.9·0.3
    assert found.first_distance(groups(1, 2)) < np.inf
    for wrong in (groups(1), groups(1, 1), groups(0, 1)):
        assert found.first_distance(wrong) == np.inf
        assert found.refined_distance([wrong], 0.1) == np.inf
    assert judgement([0.5, 0.5, 0.5, 0.53]).groups_needed == 10  # 11/2¹⁰ < 0.05·0.3 < 10/2⁹


def test_the_risks_of_all_counts_of_misses_add_up_to_the_whole():
    spent = sum(
        stats.binom.cdf(missed, group_count(missed, 0.01, 0.05), 0.01) for missed in range(200)
    )
    assert 0.049 < spent <= 0.05


def test_a_step_refines_only_if_no_other_centre_can_explain_it():
    def refines(other):
        found = judgement([0.5] * 3, (0.5, other), slope=0.0, noise=0.01)
        return found.refined_distance([groups(1, 2)] * 2, 0.1) < np.inf

    reach = 2 * 0.01 * 1.5 + 0.1 * (1 + 0.01)  # τ, and the first distance on the true state
    assert refines(0.5 - reach - 2e-4)
    assert not refines(0.5 - reach + 2e-4)


def test_the_averaged_region_ends_where_the_mixture_reaches_its_share_of_the_risk():
    x, labels = np.tile(np.eye(2), (50, 1)), np.arange(100)[:, None] // 50
    log = bj.Log(np.stack([x, 0.5 * x], axis=1), labels=labels, disturbance_std=1)
    region = bj.AveragingBound(pilot=False).regions(log, np.array([0.5 * np.eye(2)] * 2), 0.05)[0]

    def mixture(error):  # for one entry of the mode, which 25 steps see
        def weighted(shift):
            return np.exp(25 * (shift * error - shift**2 / 2)) * stats.norm.pdf(shift, 0, 50**-0.5)

        return integrate.quad(weighted, -3, 3)[0]

    edge = np.linalg.norm(region.shape, 2)
    assert mixture(edge) * mixture(0) ** 3 == pytest.approx(2 / 0.05, rel=1e-3)


def test_bounded_errors_do_not_average_out():
    log = scalar_log([0.5] * 4, labels=np.zeros((4, 1)), disturbance_std=1e-9, **ERRORS)
    (region,) = bj.AveragingBound(pilot=False).regions(log, np.array([0.4 * ONE]), 0.05)
    assert LARGEST <= region.centre.item() + radius(region) / region.scaling.item() < LARGEST + 0.02


def test_noise_on_the_state_spends_its_own_share_of_the_risk_and_meets_the_error():
    log = scalar_log([0.5] * 100, labels=np.zeros((100, 1)), noise_std=0.1)
    steps, errors = log.steps_at(np.arange(100)), StepErrors.standardised(log)
    region = mixture_region(errors, steps, steps.x, 5 * ONE, 0.05)

    def mixture(total):  # of a sum of 100 errors with σ = 1, under the prior Λ = 25
        def weighted(shift):
            return np.exp(shift * total - 50 * shift**2) * stats.norm.pdf(shift, 0, 0.2)

        return integrate.quad(weighted, -2, 2)[0]

    # At the edge both sums are at their limit: Δ·100 = σ·sum·(1 + |A|), with A = 0.5 + Δ.
    error = radius(region) / region.scaling.item()
    assert mixture(error * 100 / (0.1 * (1.5 + error))) == pytest.approx(2 / 0.05, rel=1e-4)


def test_the_envelope_holds_all_the_errors_but_for_its_risk():
    log = bj.Log(np.ones((500, 3)), 2, noise_std=1.0, disturbance_std=1.0)
    outside = stats.chi2.sf(enveloped(log, 0.05).envelope ** 2, 3) * 999
    assert 1e-3 < outside < 0.05


def test_the_modes_share_the_risk_after_a_pilot():
    rng, labels = np.random.default_rng(0), np.arange(1000) % 2
    x = rng.standard_normal(1001)
    log = bj.Log(x, 3, labels=labels, disturbance_std=1)
    region = bj.AveragingBound().regions(log, None, 0.06)[0]
    # The pilot has 30 steps, and 15 of this mode. So it expects 16 in 33 of the other 970.
    squares, prior = np.sum(x[30:-1:2] ** 2), np.mean(x[:30] ** 2) * 970 * 16 / 33 / 3
    beta = np.sqrt(np.log(1 + squares / prior) + 2 * np.log(3 / 0.06))
    assert abs(region.shape.item()) == pytest.approx(beta * np.sqrt(squares + prior) / squares)
