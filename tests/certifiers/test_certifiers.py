import attrs
import numpy as np
import pytest
from common import random_system
from helpers import STABLE, STABLE_JSR, directions, rotation

import blackbox_jsr as bj
from blackbox_jsr.certifiers import surrogate
from blackbox_jsr.certifiers.experiment import Experiment
from blackbox_jsr.data import shuffle
from blackbox_jsr.engine.solvers import Solvers


def skewed(matrices, factor):
    basis = np.diag([1, factor]) @ rotation(0.5)
    return np.linalg.inv(basis) @ matrices @ basis


def median_upper(box, samples, **method):
    return np.median(
        [bj.certify(box, samples=samples, rng=seed, **method).upper for seed in range(3)]
    )


def test_what_each_argument_selects(data):
    assert bj.certify(data).certifier == "auto"
    assert bj.certify(data, template="sos:2").method == "holdout (sos:2)"
    by_name = bj.certify(data, template="quadratic:100", bound="kenanian")
    assert by_name == bj.ScenarioCertifier(bj.Quadratic(100), bj.Kenanian()).certify(data)
    with pytest.raises(bj.InputError, match="takes no bound"):
        bj.certify(data, certifier="surrogate", bound="holdout")
    with pytest.raises(bj.InputError, match="constructor"):
        bj.certify(data, certifier=bj.AutoCertifier(), template="sos:2")


@pytest.mark.parametrize("system", bj.gallery.systems, ids=lambda system: system.name)
@pytest.mark.parametrize("extra", [0, 2])
def test_the_default_brackets_the_gallery_within_a_percent(system, extra):
    modes, n = len(system.matrices) + extra, system.matrices.shape[1]
    result = bj.certify(system.sampler(modes=modes), samples=10 * modes * n + 40, rng=0)
    assert result.lower <= system.jsr <= result.upper <= 1.01 * result.lower
    assert result.method == f"surrogate ({len(system.matrices)} fitted modes)"
    assert result.verdict == ("inconclusive" if system.jsr == 1 else "unstable")


def test_the_default_needs_few_samples_in_ten_dimensions():
    assert (
        bj.certify(bj.MatrixSampler(random_system(10, 3, seed=0)), samples=75, rng=0).verdict
        == "stable"
    )


@pytest.mark.parametrize("ends_only", [False, True])
def test_the_surrogate_on_longer_trajectories(ends_only):
    data = bj.MatrixSampler(STABLE).draw(150, length=3, rng=0)
    if ends_only:
        data = bj.Trajectories.from_pairs(data.initial, data.final, modes=2, length=3)
    result = bj.certify(data, certifier="surrogate")
    assert result.method == f"surrogate ({8 if ends_only else 2} fitted modes)"
    assert STABLE_JSR - 1e-3 < result.lower <= STABLE_JSR <= result.upper < STABLE_JSR + 1e-3


def test_the_surrogate_under_noise_and_thin_density():
    result = bj.certify(
        bj.MatrixSampler(STABLE, noise=1e-3), samples=150, rng=0, certifier="surrogate"
    )
    assert 0.77 < result.lower <= STABLE_JSR <= result.upper < 0.83
    thin = bj.certify(
        bj.MatrixSampler(STABLE, min_density=0.5), samples=150, rng=0, certifier="surrogate"
    )
    assert [claim.kind for claim in thin._claims] == ["surrogate", "witness"]


@pytest.mark.parametrize("wrong", [0.5 * STABLE, STABLE[1:], 3 * STABLE, np.zeros((1, 2, 2))])
def test_a_failed_fit_is_loose_and_not_wrong(wrong, data, monkeypatch):
    monkeypatch.setattr(surrogate, "fit_modes", lambda *_: wrong)
    result = bj.certify(data, certifier="surrogate")
    assert result.lower <= STABLE_JSR <= result.upper
    assert bj.certify(data).method == "certain, hidden (2 modes)"
    assert bj.certify(bj.Trajectories(data.states, 3)).method == "holdout (quadratic)"


@pytest.mark.parametrize(
    ("n", "modes", "count", "noise"),
    [(2, 12, 100, 0), (6, 3, 45, 0), (3, 3, 90, 1e-3), (1, 3, 30, 0)],
)
def test_the_fit_recovers_the_modes_and_no_more(n, modes, count, noise):
    matrices = random_system(n, modes, seed=0) * np.linspace(0.5, 1, modes)[:, None, None]
    data = bj.MatrixSampler(matrices, noise=noise).draw(count, rng=0)
    rows = attrs.evolve(bj.Log(data.states, 1).rows(), errors=np.full((count, n), noise + 1e-13))
    fitted = bj.HiddenModes().fit(rows, modes + 2, np.random.default_rng(0))
    assert len(fitted) == modes
    assert np.abs(matrices[:, None] - fitted).max(axis=(2, 3)).min(axis=1).max() < 1e-9 + 2 * noise


@pytest.mark.parametrize(
    ("matrices", "noise", "samples"), [(random_system(2, 40, seed=0), 0, 1500), (STABLE, 0.15, 300)]
)
@pytest.mark.parametrize("recorded", [False, True])
def test_auto_is_about_as_good_as_holdout_where_the_surrogate_struggles(
    matrices, noise, samples, recorded
):
    box = bj.MatrixSampler(matrices, noise=noise)
    source = box.draw(samples, rng=0) if recorded else box
    assert median_upper(source, samples) <= 1.03 * median_upper(source, samples, bound="holdout")


def test_auto_tells_many_modes_from_an_overstated_count():
    many, few = bj.MatrixSampler(random_system(2, 40, seed=0)), bj.MatrixSampler(STABLE, modes=40)
    data = many.draw(200, rng=0)
    assert bj.certify(data).upper == bj.certify(data, bound="holdout").upper
    assert bj.certify(few.draw(200, rng=0)).upper == pytest.approx(STABLE_JSR, rel=1e-3)


def test_auto_splits_the_risk_when_it_runs_both():
    result = bj.certify(bj.MatrixSampler(STABLE, noise=0.01).draw(300, rng=0))
    risks = {claim.kind: claim.risk for claim in result._claims}
    assert min(risks["surrogate"], risks["scenario"]) > 0
    assert sum(risks.values()) == pytest.approx(0.05)


def test_adaptive_sampling_beats_holdout_on_a_skewed_system():
    box = bj.MatrixSampler(skewed(np.array([0.9 * rotation(1), 0.8 * rotation(2)]), 8))
    assert (
        0.9
        <= median_upper(box, 120, certifier="adaptive")
        < 1
        < median_upper(box, 120, bound="holdout")
    )


def test_adaptive_validation_is_uniform_in_its_coordinates_and_the_function_in_the_users():
    box = bj.MatrixSampler(skewed(np.array([0.9 * rotation(1)]), 8))
    result = bj.certify(box, samples=3000, rng=0, certifier="adaptive")
    claim, x = result._claims[0], directions(100, 2)
    z = result.data.initial[claim.rows.start :] @ claim.basis.T
    z /= np.linalg.norm(z, axis=1, keepdims=True)
    np.testing.assert_allclose(z.T @ z / len(z), np.eye(2) / 2, atol=0.03)
    assert (result.lyapunov(box.run(x).final) <= result.upper * result.lyapunov(x)).all()
    np.testing.assert_allclose(
        ((x @ result.lyapunov.matrix) * x).sum(axis=1), result.lyapunov(x) ** 2
    )
    with pytest.raises(bj.InputError, match="steered"):
        bj.certify(result.data)


def test_adaptive_refuses_recorded_data(data):
    for source in (data, bj.RecordedSampler(data)):
        with pytest.raises(bj.InputError, match="Recorded data cannot"):
            bj.certify(source, certifier="adaptive")


@pytest.mark.parametrize("recorded", [False, True])
def test_sequential_stops_at_the_verdict_and_draws_no_more(recorded, data):
    result = bj.certify(
        data if recorded else bj.MatrixSampler(STABLE), samples=600, rng=0, certifier="sequential"
    )
    assert result.verdict == "stable"
    assert result.samples <= 60
    assert recorded or len(result.data) == result.samples


def test_sequential_goes_on_to_a_width_or_to_the_budget():
    box = bj.MatrixSampler(STABLE, noise=3e-3)
    narrow = bj.certify(
        box, samples=5000, rng=0, certifier="sequential:width=0.06,stop_at_verdict=false"
    )
    widths = [one.upper - one.lower for one in narrow.rounds]
    assert widths == sorted(widths, reverse=True)
    assert widths[-1] <= 0.06 < widths[-2]
    spent = bj.certify(
        bj.MatrixSampler(STABLE / STABLE_JSR, noise=3e-3),
        samples=300,
        rng=0,
        certifier="sequential",
    )
    assert (spent.verdict, spent.samples) == ("inconclusive", 300)
    assert sum(claim.risk for claim in spent._claims) == pytest.approx(0.05)
    batches = sorted({(c.rows.start, c.rows.stop) for c in spent._claims if c.risk})
    assert [start for start, _ in batches[1:]] == [stop for _, stop in batches[:-1]]


@pytest.mark.parametrize("whole", [2**20, 10])
def test_the_split_is_a_random_partition(whole, data, monkeypatch):
    monkeypatch.setattr(shuffle, "WHOLE", whole)
    tallies = np.zeros(len(data))
    for seed in range(100):
        experiment = Experiment(data, None, None, seed, Solvers())
        parts = [experiment.pairs(*ends) for ends in [(0, 100), (100, 400), (400, 600), (100, 600)]]
        rows = [np.concatenate([chunk.rows for chunk in part.chunks(64)]) for part in parts]
        assert sorted(np.concatenate(rows[:3])) == list(range(600))
        assert sorted(np.concatenate(rows[1:3])) == sorted(rows[3])
        tallies[rows[0]] += 1
    np.testing.assert_allclose(tallies.reshape(6, -1).mean(axis=1), 100 / 6, rtol=0.1)


@pytest.mark.parametrize("method", [{}, {"bound": "holdout"}])
def test_the_order_of_a_record_does_not_matter(method, data):
    order = np.argsort(np.linalg.norm(data.final, axis=1))
    assert (
        bj.certify(bj.Trajectories(data.states[order], 2), **method).upper
        == bj.certify(data, **method).upper
    )


def test_certifiers_compose_and_cannot_overspend(data):
    class Both(bj.Certifier):
        def __init__(self, share):
            self.share = share

        def gather(self, experiment, risk):
            parts = [
                bj.ScenarioCertifier("quadratic", "sensitivity"),
                bj.ScenarioCertifier("sos:2"),
            ]
            return [claim for part in parts for claim in part.gather(experiment, risk * self.share)]

    result = bj.certify(data, certifier=Both(0.5))
    assert (result.certifier, result.method) == ("Both", "holdout (sos:2)")
    with pytest.raises(bj.JSRError, match=r"risk of 0\.1"):
        bj.certify(data, certifier=Both(1.0))


def test_understated_modes_that_show_give_no_verdict():
    x = directions(300, 2)
    y = x * np.where(np.arange(300) % 100, 0.5, 30.0)[:, None]
    results = [
        bj.certify(bj.Trajectories.from_pairs(x, y, 1), bound=bj.Holdout(0.9), rng=seed)
        for seed in range(5)
    ]
    assert "stable" not in [result.verdict for result in results]
    assert any("an assumption is false" in result.reason for result in results)


@pytest.mark.parametrize("bound", ["holdout", "sensitivity", "chance-constrained", "kenanian"])
def test_a_planned_count_is_the_least_that_meets_the_margin(bound):
    template, box = bj.Quadratic(1), bj.MatrixSampler([0.9 * rotation(1), 0.9 * rotation(2)])
    count = bj.required_samples(2, 2, 0.1, bound=bound, template=template)
    short, enough = (
        bj.certify(box, samples=n, rng=0, template=template, bound=bound).upper
        for n in (count - 1, count)
    )
    assert enough <= 0.9 * 1.1 < short


def test_planning_other_cases():
    assert bj.required_samples(2, 5, np.inf, bound=bj.Sensitivity(beta1=0.95), length=3) == 373
    assert bj.required_samples(3, 3, 0.1, condition=10) > bj.required_samples(3, 3, 0.1)
    assert bj.required_samples(2, 2, 0.1, template="polyhedral") > bj.required_samples(2, 2, 0.1)
    count = bj.required_samples(4, 3, 0.01, bound="surrogate")
    box = bj.MatrixSampler(random_system(4, 3, seed=0))
    assert count < 60
    assert median_upper(box, count, certifier="surrogate") < 0.9
    with pytest.raises(bj.InputError, match="margin"):
        bj.required_samples(2, 2, 0)
