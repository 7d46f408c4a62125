"""Bounds for logs as parts: a user's bound and certifier, the check, and known errors."""

import numpy as np
import pytest
from click.testing import CliRunner
from helpers import PLANE, PLANE_JSR, runs_of

import blackbox_jsr as bj
from blackbox_jsr import registry
from blackbox_jsr.cli import main
from blackbox_jsr.testing import ConformanceError, check_bound

DRIVE = np.array([[1e-3], [5e-4]])


class Trusting(bj.ModeBound):
    """Takes the fit to be within a radius."""

    assumptions = ("the fit is good",)

    def __init__(self, radius=0.01):
        self.radius, self.logs = radius, []

    def regions(self, log, centres, risk):
        self.logs.append(log)
        return [bj.Region(centre, self.radius * np.eye(centre.shape[1])) for centre in centres]


def labelled_log(noise=1e-4, **stated):
    runs, labels, inputs = runs_of(PLANE, 20, 10, drive=DRIVE, noise=noise)
    return bj.Log(runs, labels=labels, inputs=1e3 * inputs, noise=noise, **stated)


@pytest.mark.parametrize("name", ["labelled", "hidden", "odds", "averaging"])
def test_the_built_in_bounds_conform(name):
    check_bound(name, runs=24)


class Narrow(bj.AveragingBound):
    def regions(self, log, centres, risk):
        found = super().regions(log, centres, risk)
        return [one and bj.Region(one.centre, one.shape / 8, one.scaling) for one in found]


class Deaf(bj.LabelledBound):
    def regions(self, log, centres, risk):
        return super().regions(log.replace(noise=log.noise / 10), centres, risk)


class Silent(bj.ModeBound):
    def regions(self, log, centres, risk):
        return [None] * len(centres)


@pytest.mark.parametrize(
    ("bound", "complaint"),
    [
        (Trusting(), "too optimistic"),
        (Narrow(), "too optimistic"),
        (Deaf(), "under noise"),
        (Silent(), "no regions"),
    ],
)
def test_the_check_catches(bound, complaint):
    with pytest.raises(ConformanceError, match=complaint):
        check_bound(bound)


def test_a_users_bound_saves_and_verifies_where_it_is_registered(tmp_path, monkeypatch):
    bj.register("trusting")(Trusting)
    log, proof = labelled_log(), tmp_path / "proof.json"
    result = bj.certify(log, bound="trusting:0.02")
    known = bj.white_box(result.modes, errors=0.02)
    assert (result.lower, result.upper) == pytest.approx((known.lower, known.upper), rel=1e-3)
    assert (result.method, result.confidence) == ("trusting (2 modes)", 0.95)
    assert "the fit is good" in result.assumptions
    result.save(proof)
    assert bj.Certificate.load(proof).verify(log).upper == pytest.approx(result.upper)
    del registry._classes["bound"]["trusting"]
    with pytest.raises(bj.VerificationError, match="'trusting' cannot be rebuilt"):
        bj.Certificate.load(proof).verify(log)
    assert bj.Certificate.load(proof).verify(log, bound=Trusting(0.02)).upper < 1
    with pytest.raises(bj.VerificationError, match="the data gives"):
        bj.Certificate.load(proof).verify(log, bound=Trusting(0.04))


def test_the_command_line_takes_a_users_bound_and_certifier(tmp_path):
    @bj.register("halves")
    class Halves(bj.Certifier):
        def gather(self, experiment, risk):
            assert experiment.take(1, 3).steps == 20
            return [*experiment.bound_modes(risk / 2, bound=Trusting()), *experiment.lower_claims()]

    bj.register("trusting")(Trusting)
    labelled_log().save(path := str(tmp_path / "log.csv"))
    said = CliRunner().invoke(main, ["certify", path, "--bound", "trusting"]).stdout
    assert "stable: " in said
    assert "trusting (2 modes)" in said
    assert (
        "by the halves certifier"
        in CliRunner().invoke(main, ["certify", path, "--certifier", "halves"]).stdout
    )
    assert "within a radius" in CliRunner().invoke(main, ["list"]).stdout


def test_regions_may_have_centres_and_shapes_of_their_own():
    class Own(bj.ModeBound):
        def regions(self, log, centres, risk):
            fitted = bj.LeastSquares().fit(log.rows(), len(centres))
            return [bj.Region(one, 1e-3 * np.vstack([np.eye(3)] * 2)) for one in fitted]

    class Zeros(bj.ModeEstimator):
        def fit(self, rows, modes, rng):
            return np.zeros((modes, 2, 3))

    result = bj.certify(log := labelled_log(), bound=Own(), estimator=Zeros())
    assert result.lower <= PLANE_JSR <= result.upper < 0.91
    assert result.verify(log).upper == pytest.approx(result.upper)


def test_a_users_bound_is_told_of_rounding_as_noise_and_as_a_disturbance():
    runs, labels, _ = runs_of(PLANE, 20, 5)
    bj.certify(bj.Log(runs.round(5), labels=labels), bound=(bound := Trusting()))
    assert 5e-6 < bound.logs[0].disturbance < 1e-4
    assert bound.logs[0].noise == pytest.approx(5e-6 * 2**0.5)


def test_a_built_in_bound_can_be_called_by_itself():
    log = labelled_log()
    regions = bj.LabelledBound().regions(log, bj.LeastSquares().fit(log.rows(), 2), 0.0)
    known = bj.white_box([one.centre[:, :2] for one in regions], errors=regions)
    assert known.lower <= PLANE_JSR <= known.upper < 1.01 * PLANE_JSR


class Wrong(bj.ModeBound):
    def regions(self, log, centres, risk):
        return centres


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: bj.certify(labelled_log(), bound="averaging"), "needs labels and disturbance_std"),
        (lambda: bj.certify(labelled_log(), bound=Trusting(), confidence=1), "confidence below 1"),
        (lambda: bj.certify(labelled_log(), bound=Wrong()), "must return a list"),
        (lambda: bj.certify(bj.MatrixSampler(PLANE).draw(50), bound=Trusting()), "takes a Log"),
        (lambda: bj.LogCertifier(bound="holdout"), "give a ModeBound"),
        (lambda: bj.ScenarioCertifier(bound="hidden"), "bounds the modes of a log"),
        (lambda: bj.Region(PLANE[0], 0.1), "must be a matrix"),
        (lambda: bj.Region(PLANE[0], np.eye(3)), "2 columns"),
        (lambda: bj.white_box(PLANE, errors=-1), "at least 0"),
        (lambda: bj.white_box(PLANE, errors=[0.1]), "each of the 2 modes"),
        (lambda: bj.white_box(PLANE, errors=[0.1, None]), "each must be a Region"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(bj.InputError, match=cause):
        call()


def test_a_bound_that_declines_is_named():
    assert "the bound Silent gives no region" in bj.certify(labelled_log(), bound=Silent()).reason


def test_known_errors_are_tight_for_one_state():
    result = bj.white_box([[[0.5]], [[-0.8]]], errors=[0.05, 0.1])
    assert (result.lower, result.upper) == pytest.approx((0.7, 0.9), abs=0.02)


@pytest.mark.parametrize("shift", [0.0, 0.01])
def test_known_errors_hold_every_set_within_them(shift):
    rng, shape = np.random.default_rng(0), np.diag([0.03, 0.001])
    regions = [bj.Region(mode + shift, shape, np.diag([1.0, 2.0])) for mode in PLANE]
    result = bj.white_box(PLANE, errors=regions)
    for _ in range(20):
        turns = np.linalg.qr(rng.standard_normal((2, 2, 2)))[0]
        true = bj.white_box(PLANE + shift + np.diag([1, 0.5]) @ turns @ shape, max_products=100)
        assert result.lower <= true.upper
        assert true.lower <= result.upper
