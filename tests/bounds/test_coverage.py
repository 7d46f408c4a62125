"""A small seeded version of benchmarks/coverage_study.py, at a risk large enough to count."""

import numpy as np
import pytest
from coverage_study import CASES, LOGS, METHODS, log_outcome, outcome, significant

import blackbox_jsr as bj

SEEDS, RISK = 40, 0.25
MAIN = ["holdout", "chance-constrained", "surrogate", "auto"]
CELLS = [
    (method, case) for method in METHODS for case in CASES if method in MAIN or case == "tight"
]


@pytest.mark.parametrize(("method", "case"), CELLS)
def test_misses_stay_within_the_risk(method, case):
    runs = [outcome(CASES[case], method, 1 - RISK, seed) for seed in range(SEEDS)]
    assert not significant(sum(run.miss for run in runs), SEEDS, RISK, 1e-3)
    assert not any(run.first_test or run.false_alarm for run in runs)


@pytest.mark.parametrize("name", LOGS)
def test_misses_on_logs_stay_within_the_risk(name):
    misses, finite, withdrawn = np.sum([log_outcome(name, seed) for seed in range(SEEDS)], axis=0)
    assert not significant(misses, SEEDS, 0.05, 1e-3)
    assert not withdrawn
    assert finite == misses if name == "sharp" else finite > SEEDS / 2


def test_the_tight_case_uses_all_of_its_risk():
    misses = [outcome(CASES["sorted"], "holdout", 1 - RISK, seed)[0] for seed in range(300)]
    assert np.mean(misses) == pytest.approx(RISK, abs=0.07)


@pytest.mark.parametrize("certifier", ["auto", "surrogate", "sequential"])
def test_a_marginal_consensus_is_neither_stable_nor_unstable(certifier):
    weights = np.random.default_rng(0).integers(1, 5, size=(3, 4, 4))
    box = bj.MatrixSampler(weights / weights.sum(axis=2, keepdims=True))
    for seed in range(5):
        result = bj.certify(box, samples=160, rng=seed, certifier=certifier)
        assert result.verdict == "inconclusive"
        assert result.upper - result.lower < 1e-3


@pytest.mark.filterwarnings("ignore:The bracket is withdrawn", "ignore:Taken as exact")
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_one_seed_for_every_sorted_file_is_as_good_as_fresh_seeds(seed):
    misses = []
    for draw in range(200):
        states = CASES["tight"].sampler.draw(30, rng=draw).states
        data = bj.Trajectories(states[np.argsort(states[:, 1, 0])], modes=2)
        result = bj.certify(
            data, template=bj.Quadratic(1), bound=bj.Holdout(0.5), confidence=1 - RISK, rng=seed
        )
        misses.append(not 1 <= result.upper < np.inf or bool(result.notes))
    assert np.mean(misses) == pytest.approx(RISK, abs=0.09)
