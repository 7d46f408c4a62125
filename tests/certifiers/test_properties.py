import numpy as np
import pytest
from common import random_system
from helpers import METHODS
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ortho_group

import blackbox_jsr as bj

seeds = st.integers(0, 2**32 - 1)
systems = st.builds(random_system, st.integers(1, 3), st.integers(1, 3), seeds, st.floats(0.1, 3))
methods = st.sampled_from(sorted(METHODS))
bounds = st.sampled_from(["sensitivity", "chance-constrained", "kenanian", "holdout"])


@given(systems, methods, seeds)
def test_the_same_seed_gives_the_same_certificate(matrices, method, seed):
    first, second = (
        bj.certify(bj.MatrixSampler(matrices), samples=80, rng=seed, **METHODS[method])
        for _ in "ab"
    )
    assert first == second


@given(systems, methods, st.integers(1, 200), st.integers(1, 2), seeds)
def test_lower_is_below_upper_and_below_the_white_box_bound(
    matrices, method, samples, length, seed
):
    result = bj.certify(
        bj.MatrixSampler(matrices), samples=samples, length=length, rng=seed, **METHODS[method]
    )
    assert 0 <= result.lower <= min(result.upper, bj.white_box(matrices, products=False).upper)
    assert result.verify(result.data)


@given(systems, bounds, st.floats(0.8, 0.99), st.floats(0.01, 0.99))
def test_a_higher_confidence_never_tightens_a_fixed_cap_bound(matrices, bound, confidence, share):
    data = bj.MatrixSampler(matrices).draw(200, rng=0)
    low, high = (
        bj.certify(data, template=bj.Quadratic(10), bound=bound, confidence=level).upper
        for level in (confidence, confidence + share * (1 - confidence))
    )
    assert low <= high


@given(st.integers(2, 3), st.integers(1, 2), seeds)
def test_an_orthogonal_change_of_basis_leaves_the_rate_alone(n, d, seed):
    states = bj.MatrixSampler(random_system(n, 2, seed)).draw(150, rng=seed).states
    plain, turned = (
        bj.certify(
            bj.Trajectories(states @ basis, 2), template=bj.SOS(d, 20), bound="sensitivity"
        ).rate
        for basis in (np.eye(n), ortho_group.rvs(n, random_state=seed))
    )
    assert turned == pytest.approx(plain, rel=1e-5)
