"""The sphere, the lift and the inflation factors, against grids and sampling."""

import math

import numpy as np
import pytest
from helpers import circle, directions
from scipy import integrate

import blackbox_jsr as bj
from blackbox_jsr.bounds.sampled.paper import lifted_chord, printed_lift_shift
from blackbox_jsr.common import probability
from blackbox_jsr.common.arrays import pack, row_norms, unpack
from blackbox_jsr.templates import monomials
from blackbox_jsr.templates.polynomial import closed_form_inflation, exact_inflation


@pytest.mark.parametrize("mass", [1e-12, 0.01, 0.4, 0.99])
def test_caps_match_the_circle_and_archimedes(mass):
    assert probability.cap_angle(mass, 2) == pytest.approx(mass * math.pi / 2, rel=1e-9)
    assert probability.cap_cosine(mass, 3) == pytest.approx(1 - mass, rel=1e-9)
    assert probability.band_half_width(mass, 3) == pytest.approx(mass, rel=1e-9)


def test_caps_match_a_count_in_six_dimensions():
    heights = np.abs(directions(200_000, 6)[:, 0])
    assert np.mean(heights > probability.cap_cosine(0.1, 6)) == pytest.approx(0.1, abs=0.003)
    assert np.mean(heights < probability.band_half_width(0.1, 6)) == pytest.approx(0.1, abs=0.003)


def test_caps_at_their_edges():
    assert [probability.cap_cosine(m, n) for m, n in [(1, 3), (7, 2), (0.9, 1), (1, 1)]] == [
        0,
        0,
        1,
        0,
    ]


def test_row_norms_survive_extreme_scales():
    rows = np.array([[3e200, 4e200], [-3e-200, 4e-200], [0, 0], [3, 4]])
    np.testing.assert_allclose(row_norms(rows), [5e200, 5e-200, 0, 5])
    assert row_norms(np.array([[-1e-200]])) == 1e-200


@pytest.mark.parametrize(("n", "d"), [(1, 3), (2, 2), (3, 3), (4, 2)])
def test_lift_keeps_inner_products_and_linear_maps(n, d):
    rng = np.random.default_rng(0)
    x, z, matrix = rng.normal(size=(9, n)), rng.normal(size=(9, n)), rng.normal(size=(n, n))
    lifted = monomials.lift(x, d)
    np.testing.assert_allclose(
        (lifted * monomials.lift(z, d)).sum(1), (x * z).sum(1) ** d, atol=1e-9
    )
    np.testing.assert_allclose(
        lifted @ monomials.lift_matrix(matrix, d).T, monomials.lift(x @ matrix.T, d), atol=1e-9
    )
    nulls = monomials.null_forms(n, d)
    assert nulls.shape[1] == bj.SOS(d).size(n) - math.comb(n + 2 * d - 1, 2 * d)
    np.testing.assert_allclose(bj.SOS(d).features(x) @ nulls, 0, atol=1e-9)


def test_packing_is_the_upper_triangle_by_columns():
    matrix = np.array([[1.0, 2, 4], [2, 3, 5], [4, 5, 6]])
    root = math.sqrt(2)
    np.testing.assert_allclose(pack(matrix), [1, 2 * root, 3, 4 * root, 5 * root, 6])
    np.testing.assert_allclose(unpack(pack(matrix)), matrix)


@pytest.mark.parametrize("d", [1, 2, 5])
def test_distance_between_lifts(d):
    angle = 0.3
    ends = monomials.lift(np.array([[1, 0], [math.cos(angle), math.sin(angle)]]), d)
    distance = np.linalg.norm(ends[0] - ends[1])
    assert lifted_chord(angle, d) == pytest.approx(distance)
    assert printed_lift_shift(probability.chord(angle), d, d + 1) >= distance * (1 - 1e-12)


def needed_inflation(function, matrix, grid, mass):
    ratios = function(grid @ matrix.T) / function(grid)
    return ratios.max() / np.quantile(ratios, 1 - mass)


def gram_function(template, gram, dimension):
    return bj.LyapunovFunction(template, pack(np.array(gram, float)), dimension)


@pytest.mark.parametrize("mass", [0.01, 0.1, 0.5])
def test_quadratic_factors_are_equalities_for_a_round_function(mass):
    needed = needed_inflation(
        gram_function(bj.Quadratic(), np.eye(2), 2), np.diag([1, 0]), circle(), mass
    )
    assert exact_inflation(np.ones(2), mass) - 1 == pytest.approx(needed - 1, rel=0.01)
    for n in (2, 3, 12):
        assert exact_inflation(np.ones(n), mass) == pytest.approx(
            1 / probability.cap_cosine(mass, n), rel=1e-8
        )
        assert closed_form_inflation(np.ones(n), mass) == pytest.approx(
            1 / probability.cap_cosine(mass, n)
        )


@pytest.mark.parametrize("mass", [0.02, 0.2])
def test_exact_factor_is_reached_along_the_flattest_axis(mass):
    eigenvalues, grid = np.array([1.0, 4.0, 9.0]), directions(400_000, 3)
    function = gram_function(bj.Quadratic(), np.diag(eigenvalues), 3)
    needed = needed_inflation(function, np.diag([1, 0, 0]), grid, mass)
    assert function.inflation(mass) - 1 == pytest.approx(needed - 1, rel=0.04)
    assert function.inflation(mass) <= closed_form_inflation(eigenvalues, mass)


def test_closed_form_uses_the_determinant_the_right_way_up():
    # sqrt(det P / λmin³) is 6 here. The misprint, sqrt(λmax³ / det P), would be 4.5.
    assert closed_form_inflation(np.array([1.0, 4.0, 9.0]), 0.01) == pytest.approx(1 / (1 - 0.06))
    # The second form wins for a large mass: 1 − 0.1·sqrt(1 / 2).
    mass = 1 - 0.1 * math.sqrt(0.5)
    assert closed_form_inflation(np.array([1.0, 2.0]), 0.9) == pytest.approx(
        1 / math.cos(mass * math.pi / 2)
    )


def test_exact_factor_solves_its_integral():
    eigenvalues = np.array([2.0, 3.0, 50.0, 400.0])
    odds = 1 / (exact_inflation(eigenvalues, 0.003) ** 2 - 1)

    def integrand(angle):
        return np.prod(1 + odds * eigenvalues[1:] / 2 / math.cos(angle) ** 2) ** -0.5

    assert integrate.quad(integrand, 0, math.pi / 2)[0] * 2 / math.pi == pytest.approx(
        0.003, rel=1e-6
    )


@pytest.mark.parametrize("d", [1, 2, 3])
def test_every_factor_holds_on_a_dense_grid(d):
    rng, grid, template = np.random.default_rng(d), circle(), bj.SOS(d)
    for _ in range(12):
        root = np.eye(d + 1) + 0.4 * rng.normal(size=(d + 1, d + 1))
        function = gram_function(template, root.T @ root + 0.1 * np.eye(d + 1), 2)
        for matrix in (rng.normal(size=(2, 2)), np.outer(*rng.normal(size=(2, 2)))):
            for mass in (0.005, 0.03):
                needed = needed_inflation(function, matrix, grid, mass - 1e-4)
                assert needed <= function.inflation(mass)
                assert needed <= bj.LyapunovTemplate.inflation(
                    template, function.parameters, mass, 2
                )
                if d == 1:
                    assert needed <= closed_form_inflation(
                        np.linalg.eigvalsh(function.matrix), mass
                    )


def test_sos_and_default_factors_at_one_point():
    function, angle = gram_function(bj.SOS(2), np.diag([1, 2, 4]), 2), 0.02 * math.pi / 2
    assert function.inflation(0.02) == pytest.approx((1 - 4 * math.sin(2 * angle) ** 2) ** -0.25)
    assert function.inflation(0.2) == function.inflation(0.99) == function.inflation(1) == math.inf
    shift = 2 * 2 * math.sin(angle / 2)  # a = 1 and b = L = 2
    default = bj.LyapunovTemplate.inflation(bj.Quadratic(), pack(np.diag([1.0, 4.0])), 0.02, 2)
    assert default == pytest.approx((1 + shift) / (1 - 2 * shift))


def test_a_function_is_callable_on_any_shape_and_scale():
    function = gram_function(bj.SOS(3), np.eye(4), 2)
    assert function([3e200, 4e200]) == pytest.approx(5e200)
    assert function([0, 0]) == 0
    assert function(np.ones((5, 4, 2))).shape == (5, 4)
    with pytest.raises(bj.InputError, match="shape"):
        function([1, 2, 3])


def test_polyhedral_constants_are_exact_in_the_plane():
    function = bj.LyapunovFunction(bj.Polyhedral(5), np.array([1.0, 0, 2, 0.5, 3]), 2)
    gauges = function(circle())
    assert function.constants[:2] == pytest.approx((gauges.min(), gauges.max()), rel=1e-4)
