"""Estimators as parts: what they recover, and that a bad one cannot falsify a certificate."""

import numpy as np
import pytest
from click.testing import CliRunner
from helpers import PLANE, PLANE_JSR, ROOT, runs_of
from scipy import signal

import blackbox_jsr as bj
from blackbox_jsr.cli import main
from blackbox_jsr.testing import ConformanceError, check_estimator

DRIVE = np.array([[1e-3], [5e-4]])
RNG = np.random.default_rng(0)


class Fixed(bj.ModeEstimator):
    def __init__(self, modes):
        self.modes, self.seen = modes, []

    def fit(self, rows, modes, rng):
        self.seen.append(rows)
        return self.modes


def test_rows_are_the_steps_in_the_units_of_the_log():
    runs, inputs = [[1.0, 2.0, 3.0], [7.0, 8.0]], [[1e3, 2e3], [3e3]]
    rows = bj.Log(runs, inputs=inputs, offset=True, labels=[["up", "down"], ["up"]]).rows()
    assert rows.x.tolist() == [[1, 1e3, 1], [2, 2e3, 1], [7, 3e3, 1]]
    assert (rows.y.tolist(), rows.labels.tolist()) == ([[2], [3], [8]], [1, 0, 1])
    assert rows.history.tolist() == [0, 1, 0]
    assert bj.Log(runs, modes=2).rows().labels is None


@pytest.mark.parametrize(("before", "after"), [(1, 3), (2, 4), (2, 2)])
def test_rows_under_other_lags_are_those_of_the_log_with_those_lags(before, after):
    runs, labels, inputs = runs_of(PLANE, 3, 9, drive=DRIVE)
    first, second = (
        bj.Log.from_outputs(runs, lags, inputs=inputs, labels=labels, offset=True).rows()
        for lags in (before, after)
    )
    for name in ("x", "y", "labels", "history"):
        np.testing.assert_array_equal(getattr(first.with_lags(after), name), getattr(second, name))


@pytest.mark.parametrize("name", ["least-squares", "instruments", "hidden-modes"])
def test_the_built_in_estimators_conform(name):
    check_estimator(name, hidden=name == "hidden-modes")


class Transposed(bj.LeastSquares):
    def fit(self, rows, modes, rng):
        fitted, n = super().fit(rows, modes), rows.y.shape[1]
        return np.concatenate([fitted[..., :n].mT, fitted[..., n:]], axis=2)


class Reversed(bj.LeastSquares):
    def fit(self, rows, modes, rng):
        return super().fit(rows, modes)[::-1]


class Unseeded(bj.LeastSquares):
    def fit(self, rows, modes, rng):
        return super().fit(rows, modes) + 1e-4 * RNG.random()


class Brittle(bj.ModeEstimator):
    def fit(self, rows, modes, rng):
        parts = [(rows.x[own], rows.y[own]) for own in rows.by_mode(modes)]
        return [np.linalg.solve(x.T @ x, x.T @ y).T for x, y in parts]


@pytest.mark.parametrize(
    ("estimator", "complaint"),
    [
        (Transposed(), "is off by"),
        (Reversed(), "order of the labels"),
        (Unseeded(), "same rng"),
        (Brittle(), "at rest"),
        (Fixed(np.zeros((2, 5, 5))), "returned shape"),
    ],
)
def test_the_check_catches(estimator, complaint):
    with pytest.raises(ConformanceError, match=complaint):
        check_estimator(estimator)


def test_instruments_remove_the_bias_that_theory_gives_least_squares():
    rng = np.random.default_rng(0)
    x = signal.lfilter([1], [1, -0.8], 0.6 * rng.standard_normal(200_000))  # of variance 1
    rows = bj.Log(x + 0.5 * rng.standard_normal(len(x)), modes=1).rows()
    assert bj.LeastSquares().fit(rows, 1).item() == pytest.approx(0.8 / 1.25, abs=0.01)
    assert bj.InstrumentalVariables().fit(rows, 1).item() == pytest.approx(0.8, abs=0.01)


def test_instruments_for_switched_outputs():
    weights, rng = (
        np.array([[1.2, -0.5, 1.0, 0.3], [0.4, 0.3, -0.6, 0.5]]),
        np.random.default_rng(0),
    )
    y, u, labels = np.zeros(20_000), rng.standard_normal(20_000), rng.integers(2, size=20_000)
    for t in range(1, len(y) - 1):
        y[t + 1] = weights[labels[t]] @ [y[t], y[t - 1], u[t], u[t - 1]]
    log = bj.Log.from_outputs(y + 0.4 * rng.standard_normal(len(y)), 2, inputs=u, labels=labels)
    assert np.abs(bj.LeastSquares().fit(log.rows(), 2)[:, 0] - weights).max() > 0.1
    assert np.abs(bj.InstrumentalVariables().fit(log.rows(), 2)[:, 0] - weights).max() < 0.03


def test_em_finds_modes_that_the_noise_overlaps_and_no_more():
    runs, _, inputs = runs_of(PLANE, 1, 4000, drive=1e3 * DRIVE, std=0.5)
    fitted = bj.HiddenModes().fit(
        bj.Log(runs, 3, inputs=inputs).rows(), 3, np.random.default_rng(0)
    )
    assert len(fitted) == 2
    assert np.abs(PLANE[:, None] - fitted[..., :2]).max(axis=(2, 3)).min(axis=1).max() < 0.06


def sources():
    runs, labels, _ = runs_of(PLANE, 60, 8, noise=1e-4)
    disturbed, marks, _ = runs_of(PLANE, 1, 3000, std=0.3)
    return {
        "labelled": bj.Log(runs, labels=labels, noise=1e-4),
        "hidden": bj.Log(runs, 2, noise=1e-4),
        "exact": bj.Log(runs_of(PLANE, 20, 8)[0], 2),
        "odds": bj.Log(runs, 3, noise=1e-4, min_mode_probability=1 / 3),
        "disturbed": bj.Log(disturbed, labels=marks, disturbance_std=0.3),
        "trajectories": bj.MatrixSampler(PLANE).draw(300, rng=0),
    }


@pytest.mark.parametrize("source", sources())
@pytest.mark.parametrize(
    "modes",
    [0 * PLANE, 0.5 * PLANE, 3 * PLANE, PLANE[::-1], PLANE[[1, 1]], 1e300 * PLANE, PLANE + 1e-5],
)
def test_a_bad_estimator_cannot_falsify_a_certificate(source, modes):
    data = sources()[source]
    result = bj.certify(data, estimator=Fixed(modes))
    assert result.lower <= PLANE_JSR <= result.upper
    assert result.verify(data).upper == pytest.approx(result.upper)


def test_an_estimator_works_in_the_units_of_the_log_and_cannot_change_it():
    runs, _, inputs = runs_of(PLANE, 20, 10, drive=DRIVE, offset=[3.0, 1.0])
    others = np.broadcast_to(np.column_stack([DRIVE, [3.0, 1.0]]), (2, 2, 2))
    oracle = Fixed(np.concatenate([PLANE, others / [1e3, 1]], axis=2))
    result = bj.certify(bj.Log(runs, 2, inputs=1e3 * inputs, offset=True), estimator=oracle)
    assert result.upper == pytest.approx(PLANE_JSR, rel=1e-3)
    assert not oracle.seen[0].x.flags.writeable


def test_the_fit_that_steps_judge_comes_before_any_that_sees_them():
    spy, log = Fixed(PLANE), sources()["odds"]
    assert bj.certify(log, estimator=spy).upper < 1
    assert len(spy.seen[0]) < log.steps / 2 < len(spy.seen[1])


@pytest.mark.parametrize(
    ("modes", "cause"), [(PLANE[0], "shape"), (PLANE[:1], "each label"), (np.nan * PLANE, "NaN")]
)
def test_what_an_estimator_returns_is_checked(modes, cause):
    with pytest.raises(bj.InputError, match=f"Fixed.fit.*{cause}"):
        bj.certify(sources()["labelled"], estimator=Fixed(modes))


def test_a_registered_estimator_works_by_name():
    @bj.register("nothing")
    class Nothing(bj.ModeEstimator):
        """Fits zeros."""

        def fit(self, rows, modes, rng):
            return np.zeros((modes, rows.y.shape[1], rows.x.shape[1]))

    arguments = ["certify", str(ROOT / "examples" / "one_run.csv"), "--modes", "3"]
    assert "inconclusive" in CliRunner().invoke(main, [*arguments, "--estimator", "nothing"]).stdout
    assert "Fits zeros" in CliRunner().invoke(main, ["list"]).stdout
    with pytest.raises(bj.InputError, match="takes no estimator"):
        bj.certify(sources()["trajectories"], bound="holdout", estimator="nothing")
