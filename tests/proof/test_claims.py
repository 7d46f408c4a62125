"""How noise, risk and errors enter each claim, on cases with a closed form."""

import math

import numpy as np
import pytest
from helpers import directions
from scipy import stats

import blackbox_jsr as bj
from blackbox_jsr.common.arrays import pack
from blackbox_jsr.data.trajectories import Pairs, Selection
from blackbox_jsr.proof.claims.sampled import SurrogateClaim, WitnessClaim
from blackbox_jsr.proof.matrices.bracket import Proofs
from blackbox_jsr.proof.matrices.cycle import LowerProof
from blackbox_jsr.proof.matrices.product_tree import ProductTree
from blackbox_jsr.proof.matrices.sum_of_squares import SumOfSquares

SHIFT = np.array([[[0, 1.0], [0, 0]]])
SKEW = np.diag([1, 100.0])


def test_the_surrogates_distances_on_the_two_sphere():
    # With three states a band of half-width t has measure t.
    x, gains = 2 * directions(50, 3), np.where(np.arange(50) < 20, 0.5, -0.7)[:, None]
    data = bj.Trajectories.from_pairs(x, gains * x, modes=2, noise=0.02)
    matrices = np.array([0.503 * np.eye(3), -0.7 * np.eye(3)])
    settings = {"risk": 0.1, "samples": 50, "lower_share": 0.2, "rows": Selection(0, 50)}
    claim = SurrogateClaim(
        proofs=Proofs(np.arange(1)),
        matrices=matrices,
        radii=np.array([0.004, 0.001]),
        noise_gain=0.5,
        **settings,
    )
    distance, errors = claim.distances(data)
    room = 1 - 2 * (1 - 0.08 ** (1 / 50))
    assert distance == pytest.approx((0.003 + 0.01) / (room / 2))
    shares = [
        stats.binomtest(hits, 50, alternative="greater").proportion_ci(0.99).low
        for hits in (20, 30)
    ]
    np.testing.assert_allclose(errors, np.array([0.014, 0.011]) / shares, rtol=1e-5)


@pytest.mark.parametrize(
    "proof",
    [
        ProductTree(SKEW, rate=0.01 + 1e-12),
        ProductTree(np.eye(2), rate=0.01),
        SumOfSquares(np.eye(2), degree=1, gram=pack(SKEW**2), slack=np.zeros((1, 3))),
    ],
    ids=["coordinates", "tree", "gram"],
)
def test_each_proof_multiplies_the_error_by_the_skew_of_its_norm(proof):
    # All three describe a norm about 100 times longer one way, in which the rate is 0.01.
    assert proof.check(SHIFT, 1e-3)[1] == pytest.approx(0.01 + 1e-3 * 100, rel=1e-4)


def test_the_lower_proof_pays_for_its_coordinates():
    swap, corner = np.array([[[0, 100], [0.01, 0]]]), 0.002
    found = LowerProof(SKEW, np.array([0])).check(swap, np.array([corner]))
    assert 0.7 < found <= math.sqrt(100 * (0.01 - corner))


def test_noise_is_stretched_by_a_change_of_coordinates():
    data = bj.Trajectories.from_pairs([[2.0, 0]], [[0.0, 0]], modes=1, noise=0.1)
    assert Pairs(data, Selection(0, 1), SKEW).extremes[2] == pytest.approx(0.1 * 100 / 2)


def test_the_witness_under_noise_is_nearly_tight_with_one_state():
    data = bj.Trajectories.from_pairs([[1.0]], [[0.95]], modes=1, noise=0.05)
    claim = WitnessClaim(risk=0, samples=1, rows=np.array([0]), weights=np.ones(1), degree=1)
    assert 0.895 < claim.evaluate(data).lower <= 0.9


@pytest.mark.parametrize(("length", "divisor"), [(1, 2), (2, 3)])
def test_the_witness_divides_by_the_products_or_the_states(length, divisor):
    data = bj.Trajectories.from_pairs(np.eye(3), 0.8 * np.eye(3), modes=2, length=length)
    claim = WitnessClaim(risk=0, samples=3, rows=np.arange(3), weights=np.ones(3), degree=1)
    assert claim.evaluate(data).lower == pytest.approx((0.64 / divisor) ** (1 / (2 * length)))


def test_a_new_template_gets_the_papers_quadratic_bound(data):
    class Ellipses(bj.GramTemplate):
        def lift(self, x):
            return x

        def lift_constants(self, dimension):
            return 1, 1, 1

    mine, built_in = (
        bj.certify(data, template=kind(max_condition=3), bound="sensitivity")
        for kind in (Ellipses, bj.Quadratic)
    )
    assert mine.upper == pytest.approx(built_in.upper)


@pytest.mark.parametrize("bound", [bj.ChanceConstrained(), bj.Kenanian()])
def test_scenario_bounds_stretch_the_noise_by_the_root_of_the_condition(bound):
    function = bj.LyapunovFunction(bj.Quadratic(), pack(np.diag([1.0, 9.0])), 2)
    seen = bj.Observation(
        function, 10**12, 1.0, ratio=0.8, norm=1.0, recorded_ratio=0.8, noise=0.01
    )
    assert bound.growth(seen, 0.05) == pytest.approx(0.8 + 0.01 * 3)


def test_a_nan_in_the_noise_allowance_gives_no_bound(monkeypatch):
    monkeypatch.setattr(
        bj.Quadratic, "largest_near", lambda _, p, y, gauges, noise: gauges * math.nan
    )
    x = directions(200, 2)
    data = bj.Trajectories.from_pairs(x, 0.95 * x, modes=1, noise=0.1)  # the mode may be 1.05·I
    assert bj.certify(data, bound="holdout").upper == math.inf
