"""The statistical half of each bound, against published values and tight cases."""

import math

import numpy as np
import pytest
from helpers import STABLE, STABLE_JSR, directions, rotation
from scipy import optimize, stats

import blackbox_jsr as bj
from blackbox_jsr.bounds.sampled.distance import covering_distance, membership_distance
from blackbox_jsr.bounds.sampled.lower import lower_growth
from blackbox_jsr.bounds.sampled.observation import observe
from blackbox_jsr.bounds.sampled.paper import norm_bound
from blackbox_jsr.common.arrays import pack
from blackbox_jsr.data.trajectories import Chunk, Pairs, Selection


def observation(template, gram, samples, weight=0.5, **changes):
    function = bj.LyapunovFunction(template, pack(np.diag(gram).astype(float)), 2)
    values = {"ratio": 0.8, "norm": 1.1, "recorded_ratio": 0.8} | changes
    return bj.Observation(function, samples, weight, **values)


@pytest.mark.parametrize(
    ("template", "bound", "limit"),
    [
        ("quadratic", "sensitivity", 1.43),
        ("sos:2", "sensitivity", 1.12),
        ("sos:2", "sensitivity:sharp=true", 1.05),
        ("sos:2", "chance-constrained", 1.02),
        ("sos:2", "holdout", 1.005),
    ],
)
def test_the_papers_example(template, bound, limit):
    box = bj.gallery.paper_example.sampler()
    result = bj.certify(box, samples=10_000, rng=0, template=template, bound=bound, confidence=0.9)
    assert result.lower <= 1 <= result.upper <= limit


def test_sensitivity_is_finite_from_373_samples():
    box = bj.MatrixSampler([0.5 * rotation(angle) for angle in range(5)])
    short, enough = (
        bj.certify(box, samples=count, length=3, rng=0, bound=bj.Sensitivity(beta1=0.95))
        for count in (372, 373)
    )
    assert (short.upper, short.samples_needed, short.confidence) == (math.inf, 373, 0.9)
    assert "373 would make the bound finite" in str(short)
    assert enough.upper < math.inf


@pytest.mark.parametrize("d", [1, 2])
def test_sensitivity_follows_the_printed_theorems_in_the_plane(d):
    side, count, beta, beta1 = d + 1, 5000, 0.97, 0.93
    epsilon = 2 * (1 - (2 * (1 - beta) / (side * (side + 1) + 2)) ** (1 / count))
    epsilon1 = 1 - (1 - beta1) ** (1 / count)
    delta = math.sqrt(2 - 2 * math.cos(math.pi * epsilon))
    f = math.sqrt(side) * ((1 + delta) ** d - 1 - (1 - side**-0.5) * delta**d)
    norm = 1.1 / math.cos(math.pi * epsilon1)
    seen = observation(bj.SOS(d), [1, 9, 4][:side], count)
    expected = (0.8**d + (0.8**d + norm**d) * f * 3) ** (1 / d)
    assert bj.Sensitivity(beta=beta, beta1=beta1).growth(seen, 0.1) == pytest.approx(expected)
    sharp = math.sqrt(2 - 2 * math.cos(math.pi * epsilon / 2) ** d)
    expected = (0.8**d + (0.8**d + norm**d) * sharp * 3) ** (1 / d)
    assert bj.Sensitivity(True, beta=beta).growth(seen, 0.1) == pytest.approx(expected)


def test_betas_that_cannot_give_the_confidence_are_refused(data):
    with pytest.raises(bj.InputError, match="beta"):
        bj.certify(data, bound=bj.Sensitivity(beta=0.9, beta1=0.9), confidence=0.95)


def test_the_norm_bound_holds_at_length_three_and_the_printed_one_does_not():
    runs, count, length = 2000, 60, 3
    box = bj.MatrixSampler([np.diag([1.0, 0, 0]), 0.01 * np.eye(3)])
    largest = (
        np.linalg.norm(box.draw(runs * count, length, rng=0).final, axis=1)
        .reshape(runs, count)
        .max(1)
    )
    factor = norm_bound(1.0, count, 2.0**-length, 3, 0.05)
    assert np.mean(largest * factor < 1) == pytest.approx(0.05, abs=0.015)
    assert np.mean(largest * factor ** (1 / length) < 1) > 0.25


@pytest.mark.parametrize(("bound", "supports"), [(bj.ChanceConstrained(), 3), (bj.Kenanian(), 4)])
def test_scenario_bounds_invert_the_binomial_tail(bound, supports):
    def factor(supports):
        epsilon = optimize.brentq(lambda p: stats.binom.cdf(supports - 1, 300, p) - 0.05, 0, 1)
        return 1 / math.cos(epsilon * math.pi)

    assert bound.growth(observation(bj.Quadratic(), [1, 1], 300), 0.05) == pytest.approx(
        0.8 * factor(supports)
    )
    noisy = observation(bj.Quadratic(), [1, 1], 300, noise=0.01)
    assert bound.growth(noisy, 0.05) == pytest.approx(0.81 * factor(supports + 1))


def test_choosing_the_cap_costs_a_scenario_bound_its_share_of_the_risk():
    data = bj.MatrixSampler([np.diag([0.9, 0]), np.diag([0, 0.9])]).draw(300, rng=0)
    free = bj.certify(data, bound="chance-constrained", confidence=1 - 0.11)
    cap = free._claims[0].cap
    fixed = bj.certify(
        data, template=bj.Quadratic(cap), bound="chance-constrained", confidence=0.99
    )
    assert free.upper == pytest.approx(fixed.upper, rel=1e-6)


def test_holdout_fails_exactly_as_often_as_its_risk_on_the_tight_case():
    runs, count = 4000, 50
    images = bj.MatrixSampler([np.diag([1.0, 0]), np.zeros((2, 2))]).draw(runs * count, rng=1).final
    ratios = np.abs(images[:, 0]).reshape(runs, count).max(axis=1)
    factor = bj.Holdout().growth(observation(bj.Quadratic(), [1, 1], count, ratio=1.0), 0.1)
    assert np.mean(ratios * factor < 1) == pytest.approx(0.1, abs=0.015)


def test_surrogate_distances_fail_as_often_as_their_risk_on_a_rank_one_error():
    runs, count = 4000, 30
    residuals = np.abs(directions(runs * count, 4)[:, 0]).reshape(
        runs, count
    )  # the error has norm 1
    seen = (
        np.random.default_rng(1).random((runs, count)) < 0.25
    )  # the other modes are fitted exactly
    distances = (residuals * seen).max(axis=1) * covering_distance(1.0, count, 0.25, 1, 4, 0.1)
    assert np.mean(distances < 1) == pytest.approx(0.1, abs=0.015)
    near = [
        membership_distance(0.5, hits, count, 4, 0.1) for hits in (residuals <= 0.5).sum(axis=1)
    ]
    assert 0.04 < np.mean(np.array(near) < 1) < 0.11


def test_covering_distance_divides_its_room_among_the_matrices():
    room = 1 - (1 - 0.05 ** (1 / 40)) * 3
    assert covering_distance(0.1, 40, 1 / 3, 3, 3, 0.05) == pytest.approx(0.1 / (room / 3))
    assert covering_distance(0.0, 7, 1 / 3, 3, 3, 0.05) == math.inf


@pytest.mark.parametrize("template", [bj.Quadratic(), bj.SOS(2), bj.Polyhedral(3)])
def test_the_observed_ratio_allows_for_any_noise_within_the_bound(template):
    rng = np.random.default_rng(0)
    parameters = (
        np.array([1.0, 2, 3])
        if template.degree == 1
        else pack(np.diag([1.0, 5, 2][: int(template.degree) // 2 + 1]))
    )
    function = bj.LyapunovFunction(template, parameters, 2)
    for _ in range(20):
        x, y = rng.normal(size=(2, 1, 2))
        seen = observe(
            function, Pairs(bj.Trajectories.from_pairs(x, y, 1, noise=0.1), Selection(0, 1))
        )
        worst = function(y + 0.1 * directions(500, 2)).max() / function(x[0])
        assert seen.recorded_ratio < worst <= seen.ratio
        assert seen.norm == pytest.approx((np.linalg.norm(y) + 0.1) / np.linalg.norm(x))


def test_unequal_odds_and_thin_density_act_as_more_modes(data):
    def upper(**assumptions):
        record = bj.Trajectories(data.states, **assumptions)
        return bj.certify(record, template=bj.Quadratic(3), bound="holdout").upper

    assert upper(modes=2, min_mode_probability=0.25) == upper(modes=4) > upper(modes=2)
    assert upper(modes=2, min_density=0.5) == upper(modes=4)


def test_bounds_without_a_proof_refuse():
    class Mine(bj.ConfidenceBound):
        def growth(self, seen, risk):
            return math.nan

    noisy = bj.MatrixSampler(STABLE, noise=1e-3).draw(100, rng=0)
    with pytest.raises(bj.InputError, match="noisy"):
        bj.certify(noisy, bound=Mine())
    with pytest.raises(bj.InputError, match="noisy"):
        bj.certify(noisy, template="sos:2", bound="chance-constrained")
    with pytest.raises(bj.InputError, match="Quadratic only"):
        bj.ScenarioCertifier(bj.SOS(2), bj.Kenanian())
    assert bj.certify(bj.MatrixSampler(STABLE).draw(100, rng=0), bound=Mine()).upper == math.inf


def test_kenanians_eta_trades_rate_for_roundness(data):
    tight, loose = (
        bj.certify(data, template=bj.Quadratic(100), bound=bj.Kenanian(eta)) for eta in (0, 0.02)
    )
    assert loose.rate == pytest.approx(1.02 * tight.rate, rel=1e-5)
    assert loose.lyapunov.condition < tight.lyapunov.condition
    roundest = bj.certify(data, template=bj.Quadratic(100), bound=bj.Kenanian(1.0))
    assert roundest.rate == pytest.approx(2 * tight.rate)


def test_the_lower_bound_is_the_quadratic_rate_over_root_two_on_the_papers_example():
    result = bj.certify(
        bj.gallery.paper_example.sampler(), samples=2000, rng=0, bound="sensitivity"
    )
    assert 0.999 < result.lower <= 1


def test_the_lower_bound_ignores_the_cap():
    data = bj.MatrixSampler([[[0.5, 10], [0, 0.5]]]).draw(500, rng=0)
    result = bj.certify(data, template=bj.Quadratic(2), bound="sensitivity")
    assert result.rate > 5
    assert result.lower <= 0.5


@pytest.mark.parametrize("degree", [1, 2])
def test_any_weights_give_a_valid_lower_bound_even_under_noise(degree):
    rng, x = np.random.default_rng(0), directions(12, 2)
    outward = Chunk(np.arange(12), x, 0.95 * x, np.full(12, 0.05))  # the mode is 0.9·I
    assert lower_growth(outward._replace(noise=np.full(12, 1e-4)), np.ones(12), degree, 1) > 0.94
    for _ in range(50):
        assert lower_growth(outward, rng.random(12), degree, 1) <= 0.9
        y = np.einsum("kij,kj->ki", STABLE[rng.integers(2, size=12)], x)
        assert (
            lower_growth(Chunk(np.arange(12), x, y, np.zeros(12)), rng.random(12), degree, 2)
            <= STABLE_JSR
        )
