"""The steps in public: split, fit, validate, the experiment, and what a result shows."""

import logging
import math
import re

import attrs
import numpy as np
import pytest
from common import random_system
from helpers import STABLE, STABLE_JSR, directions, rotation
from scipy import optimize, stats

import blackbox_jsr as bj
from blackbox_jsr.bounds.sampled.paper import quadratic_theorem, sos_theorem
from blackbox_jsr.data import trajectories as pairs

PAPER = 0.9 * bj.gallery.paper_example.matrices
CALM = np.array([0.9 * rotation(0.7), 0.8 * rotation(-1.9)])
DIAGONAL = np.eye(2, dtype=bool)


def square(**changes):
    constants = {"least": 0.5**0.5, "most": 1, "lipschitz": 1} | changes
    return bj.Gauge(constants.pop("function", lambda x: abs(x).max(axis=1)), 2, **constants)


def test_a_split_is_a_partition_that_keeps_the_assumptions():
    data = bj.MatrixSampler(STABLE, noise=0.01).draw(100, 2, rng=0)
    train, test = data.split(0.3, rng=1)
    assert (len(train), len(test), test.noise, test.length) == (30, 70, 0.01, 2)
    assert sorted(np.r_[train.final[:, 0], test.final[:, 0]]) == sorted(data.final[:, 0])
    assert not np.array_equal(train.states, data.split(0.3, rng=2)[0].states)
    for share in (0.001, 1, "half"):
        with pytest.raises(bj.InputError, match="share"):
            data.split(share)


def test_a_fit_is_the_optimum_that_a_direct_search_finds(data, caplog):
    def rate(point):
        gram = np.array([[1, point[0]], [point[0], point[1]]])
        if np.linalg.cond(gram) > 50 or np.linalg.det(gram) <= 0:
            return 9
        before, after = (((z @ gram) * z).sum(axis=1) for z in (data.initial, data.final))
        return (after / before).max() ** 0.5

    with caplog.at_level(logging.DEBUG, "blackbox_jsr"):
        fitted = bj.fit(data, bj.Quadratic(50))
    best = optimize.minimize(rate, [0, 2], method="Nelder-Mead", tol=1e-9).fun
    assert fitted.optimal
    assert best - 1e-4 <= fitted.rate <= best + 1e-6
    assert fitted.rate == pytest.approx(
        (fitted.function(data.final) / fitted.function(data.initial)).max()
    )
    assert len(fitted.support) <= 4
    support = bj.Trajectories(data.states[fitted.support], 2)
    assert bj.fit(support, bj.Quadratic(50)).rate == pytest.approx(fitted.rate, rel=1e-4)
    assert all(
        step.lower <= fitted.rate * (1 + 1e-6) <= step.upper * (1 + 1e-5) for step in fitted.history
    )
    assert sum("optimum is in" in line for line in caplog.messages) == len(fitted.history) > 1


@pytest.mark.parametrize("template", ["sos:2", "polyhedral"])
def test_a_fitted_function_validates_saves_and_verifies(template, tmp_path):
    train, test = bj.MatrixSampler(PAPER).draw(2000, rng=0).split(0.3, rng=0)
    function = bj.fit(train, template).function
    result = bj.validate(function, test)
    assert result.lower <= 0.9 <= result.upper < 1
    assert (result.samples, result.certifier) == (1400, "validate")
    assert "promises" in " ".join(result.assumptions)
    result.save(tmp_path / "c.json")
    for options in ({}, {"function": function}):
        assert "promises" in str(bj.Certificate.load(tmp_path / "c.json").verify(test, **options))


def test_a_gauge_gets_the_holdout_bound_and_verifies_when_passed_in(tmp_path):
    data = bj.MatrixSampler(PAPER).draw(3000, rng=0)
    result = bj.validate(square(), data)
    shift = 2 * math.sin(math.pi / 2 * 2 * (1 - 0.05 ** (1 / 3000)) / 2) * 2**0.5
    assert result.upper == pytest.approx(0.9 * (1 + shift) / (1 - shift * 2**0.5))
    result.save(tmp_path / "c.json")
    loaded = bj.Certificate.load(tmp_path / "c.json")
    assert loaded.verify(data, function=square())
    assert loaded.verify(data, function=lambda x: abs(x).max(axis=1))
    with pytest.raises(bj.VerificationError, match="function="):
        loaded.verify(data)
    with pytest.raises(bj.VerificationError, match="states upper"):
        loaded.verify(data, function=square(function=lambda x: np.linalg.norm(x, axis=1)))
    assert result.plot().get_title().startswith("holdout (given gauge)")


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"least": 0.9}, "constants"),
        ({"lipschitz": 0.8}, "steeper"),
        ({"function": lambda x: (x**2).max(axis=1) ** 0.6}, "not homogeneous"),
        ({"function": lambda x: abs(x).max()}, "one value for each row"),
        ({"least": 2}, "least ≤ most"),
    ],
)
def test_a_false_gauge_is_refused(changes, fault, data):
    with pytest.raises(bj.InputError, match=fault):
        bj.validate(square(**changes), data)


@pytest.mark.parametrize("decimals", [None, 3])
def test_data_that_the_function_has_seen_is_refused(decimals, data, tmp_path):
    data = bj.Trajectories(data.states.round(decimals or 20), 2)
    train, test = data.split(0.5)
    function, whole = bj.fit(train).function, bj.certify(data, bound="holdout")
    whole.save(tmp_path / "c.json")
    mixed = bj.Trajectories(np.vstack([test.states, 2 * train.states[: 200 if decimals else 1]]), 2)
    for candidate, samples in [
        (function, train),
        (function, data),
        (function, mixed),
        (bj.Gauge(function, 2, *function.constants), train),
        (whole.lyapunov, test),
        (bj.Certificate.load(tmp_path / "c.json").lyapunov, data),
    ]:
        with pytest.raises(bj.InputError, match="has seen"):
            bj.validate(candidate, samples)
    assert bj.validate(function, test).verdict == "stable"


def test_what_validate_takes_and_refuses(data):
    box = bj.MatrixSampler(PAPER)
    tree = bj.white_box(PAPER, "quadratic", max_products=500).lyapunov
    assert len(tree.maps) > 1
    assert 0.9 <= bj.validate(tree, box, samples=20_000, rng=0).upper < 1
    moved = bj.white_box(STABLE, products=False).lyapunov
    assert STABLE_JSR <= bj.validate(moved, data, bound="sensitivity").upper < 1.3
    for arguments, options, fault in [
        ((np.linalg.norm, data), {}, "wrap a callable in Gauge"),
        ((moved, data), {"bound": "kenanian"}, "only for the optimum"),
        ((moved, bj.MatrixSampler([np.eye(3)])), {"samples": 9}, "2 states, and the data 3"),
    ]:
        with pytest.raises(bj.InputError, match=fault):
            bj.validate(*arguments, **options)


def certifier(gather):
    return type("Mine", (bj.Certifier,), {"gather": lambda _, run, risk: gather(run, risk)})()


def chosen_on_the_judges(run, risk):
    function = run.fit("quadratic", 0, 100).function
    run.forecast(function, 100, 200)
    return [run.judge(function, 150, 400, risk)]


def foreign(run, risk):
    run.take(0, 100)
    return [run.judge(square(), 99, 400, risk)]


@pytest.mark.parametrize("recorded", [False, True])
@pytest.mark.parametrize(
    ("gather", "fault"),
    [
        (
            lambda run, risk: [run.judge(run.fit("sos:2", 0, 100).function, 50, 400, risk)],
            "50 to 99",
        ),
        (lambda run, risk: [run.judge(bj.fit(run.take(0, 99)).function, 90, 400, risk)], "seen 9 "),
        (chosen_on_the_judges, "150 to 199"),
        (foreign, "99 to 99"),
        (lambda run, risk: [run.take(0, 401)], "beyond the budget"),
        (lambda run, risk: [], "at least one claim"),
    ],
)
def test_the_experiment_refuses_to_judge_on_what_was_seen(gather, fault, recorded, data):
    source = data if recorded else bj.MatrixSampler(STABLE)
    with pytest.raises(bj.InputError, match=fault):
        bj.certify(source, samples=400, rng=0, certifier=certifier(gather))


@pytest.mark.parametrize("recorded", [False, True])
def test_two_halves_may_judge_each_other(recorded, data):
    def crossed(run, risk):
        first, second = (run.fit("quadratic", *half).function for half in ((0, 300), (300, 600)))
        claims = [run.judge(first, 300, 600, risk / 2), run.judge(second, 0, 300, risk / 2)]
        return claims + run.lower_claims()

    source = data if recorded else bj.MatrixSampler(STABLE)
    result = bj.certify(source, samples=600, rng=0, certifier=certifier(crossed))
    assert 0.4 < result.lower <= STABLE_JSR <= result.upper < 0.9
    assert "promises" not in str(result)
    assert result.verify(result.data)


class Discarding(bj.Holdout):
    def __init__(self, discarded):
        self.discarded, self.ratios_needed = discarded, discarded + 1

    def growth(self, seen, risk):
        self.last = seen
        tail = stats.beta.isf(risk, self.discarded + 1, max(seen.samples - self.discarded, 1e-9))
        return seen.ratios[-1] * seen.function.inflation(tail / seen.weight)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_bound_gets_the_largest_ratios_of_all_chunks(noise):
    data = bj.MatrixSampler(STABLE, noise=noise).draw(3 * pairs.CHUNK, rng=0)
    bound, function = Discarding(4), bj.white_box(STABLE, bj.Quadratic(1), products=False).lyapunov
    result = bj.validate(function, data, bound=bound)
    expected = np.sort(np.linalg.norm(data.final, axis=1))[::-1][:5] + noise
    assert result.verify(data, bound=bound)
    np.testing.assert_allclose(bound.last.ratios, expected)


def test_the_fitted_modes_and_the_worst_sequence_in_order_of_time(tmp_path):
    cycle = np.zeros((3, 3, 3))
    cycle[[0, 1, 2], [1, 2, 0], [0, 1, 2]] = 0.9  # dies at once in any other order
    bj.certify(bj.MatrixSampler(cycle), samples=200, rng=0).save(tmp_path / "c.json")
    result = bj.Certificate.load(tmp_path / "c.json")
    assert np.abs(result.modes[:, None] - cycle).max(axis=(2, 3)).min(axis=0).max() < 1e-12
    product = np.linalg.multi_dot(result.modes[list(result.worst_sequence)][::-1])
    assert np.abs(np.linalg.eigvals(product)).max() == pytest.approx(
        0.9 ** len(result.worst_sequence)
    )
    plain = bj.certify(bj.MatrixSampler(cycle), samples=200, rng=0, bound="holdout")
    assert plain.modes is plain.worst_sequence is None


@pytest.mark.parametrize(
    "method", [{"template": "sos:2"}, {"certifier": "adaptive"}, {"bound": "holdout"}]
)
def test_a_printed_polynomial_is_the_function(method, data):
    named = bj.Trajectories(data.states, 2, names=["angle", "speed"])
    source = bj.MatrixSampler(STABLE) if "certifier" in method else named
    function, x = bj.certify(source, samples=600, rng=0, **method).lyapunov, directions(9, 2)
    names = dict(zip(function.names, x.T, strict=True))
    values = eval(str(function).removeprefix("V(x) = ").replace("^", "**"), names)
    np.testing.assert_allclose(values, function(x) ** function.template.degree, rtol=1e-4)


class OwnDiagonal(bj.Quadratic):
    def __init__(self, entry=1):
        self.entry = entry

    def constraints(self, parameters, cap, dimension):
        return [*super().constraints(parameters, cap, dimension), parameters[self.entry] == 0]


@pytest.mark.parametrize("template", [bj.Quadratic(pattern=DIAGONAL), OwnDiagonal()], ids=str)
def test_a_structure_is_kept_everywhere(template, tmp_path):
    basis = np.diag([1, 3.0]) @ rotation(0.6)
    modes = np.array([np.linalg.inv(basis) @ (0.6 * rotation(1.3)) @ basis])
    scales = np.geomspace(0.1, 10, 4001)[:, None, None] ** np.array([[0, 1], [-1, 0]])
    best = np.linalg.norm(modes[0] * scales, 2, axis=(1, 2)).min()
    assert best > 1.1
    known = bj.white_box(modes, template, products=False)
    assert known.upper == pytest.approx(best, rel=1e-3)
    assert abs(known.lyapunov.matrix[0, 1]) < 1e-7
    for method in ("scenario", "surrogate", "auto", "adaptive", "sequential"):
        box = bj.MatrixSampler(modes)
        result = bj.certify(box, samples=400, rng=0, template=template, certifier=method)
        assert best * 0.999 <= result.upper < 1.03 * best
        assert abs(result.lyapunov.matrix[0, 1]) < 1e-7
        result.save(tmp_path / "c.json")
        assert bj.Certificate.load(tmp_path / "c.json").verify(result.data)


def test_a_pattern_keeps_the_exact_inflation_and_is_checked():
    box = bj.MatrixSampler([[[0, 2.4], [0.15, 0]]])
    plain, diagonal = (
        bj.certify(box, samples=500, rng=0, template=bj.Quadratic(16, pattern=mask))
        for mask in (None, DIAGONAL)
    )
    assert diagonal.upper == pytest.approx(plain.upper, rel=1e-3)
    for mask, fault in [
        ([[1, 1], [0, 1]], "symmetric"),
        ([1, 0], "square"),
        (np.eye(3), "for 3 states"),
    ]:
        with pytest.raises(bj.InputError, match=fault):
            bj.certify(box, samples=9, template=bj.Quadratic(pattern=mask))


@pytest.mark.parametrize(
    ("kind", "base"),
    [
        *(("template", base) for base in (bj.Quadratic, bj.SOS, bj.Polyhedral)),
        *(
            ("bound", base)
            for base in (bj.Holdout, bj.Sensitivity, bj.Kenanian, bj.ChanceConstrained)
        ),
        *(
            ("certifier", base)
            for base in (bj.AutoCertifier, bj.ScenarioCertifier, bj.SequentialCertifier)
        ),
    ],
)
@pytest.mark.parametrize("calls_base", [False, True])
def test_a_subclass_of_a_built_in_may_have_a_plain_constructor(kind, base, calls_base, data):
    class Mine(base):
        def __init__(self, extra=1):
            if calls_base:
                super().__init__()
            self.extra = extra

    assert bj.certify(data, **{kind: Mine(2)}).upper == bj.certify(data, **{kind: base()}).upper
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        base().extra = 1


def test_the_sos_theorem_reduces_to_the_quadratic_one():
    assert quadratic_theorem(0.8, 1.2, 0.01, 3) == pytest.approx(0.86)
    assert sos_theorem(0.8, 1.2, 0.01, 3, 1) == pytest.approx(0.86)
    assert sos_theorem(0.8e200, 1.2e200, 0.01, 3, 2) == pytest.approx(0.7024**0.5 * 1e200)


UNITS = np.diag([1e3, 1]) @ CALM @ np.diag([1e-3, 1])


@pytest.mark.parametrize(
    ("matrices", "noise", "options", "cause"),
    [
        (random_system(4, 3, 0), 0, {"samples": 60, "bound": "holdout"}, "too few samples"),
        (CALM, 0, {"samples": 150, "bound": "sensitivity"}, "too few samples"),
        (
            random_system(6, 3, 0),
            0,
            {"samples": 22, "certifier": "surrogate"},
            "the fit of the modes failed",
        ),
        (CALM, 0.2, {"samples": 500, "bound": "holdout"}, "too much noise"),
        (CALM, 0.2, {"samples": 500, "certifier": "surrogate"}, "too much noise"),
        (UNITS, 0, {"samples": 500, "bound": "holdout"}, "the states are badly scaled"),
        (PAPER, 0, {"samples": 900, "bound": "holdout"}, "the template is too weak"),
        (
            PAPER,
            0,
            {"samples": 90, "certifier": "surrogate", "template": OwnDiagonal()},
            "the template is too weak",
        ),
        (PAPER / 0.9, 0, {"samples": 200}, "the JSR is too near 1"),
        ([rotation(1)], 0, {"samples": 60, "bound": "holdout"}, "the rate found, 1, is too near 1"),
    ],
)
def test_inconclusive_says_why(matrices, noise, options, cause):
    box = bj.MatrixSampler(matrices, noise=noise)
    result = bj.certify(box, rng=0, **options)
    assert result.verdict == "inconclusive"
    assert result.reason.startswith(cause)
    assert cause in re.sub(r"\s+", " ", str(result))
    if cause == "too few samples":
        more = options | {"samples": 3 * result.samples_needed}
        assert bj.certify(box, rng=0, **more).verdict == "stable"
