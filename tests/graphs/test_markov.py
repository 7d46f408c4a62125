"""The mean-square rate under random switching."""

import json

import attrs
import numpy as np
import pytest
from click.testing import CliRunner
from common import markov_labels, mean_square_rate, random_system
from helpers import rotation
from scipy import stats
from scipy.linalg import expm

import blackbox_jsr as bj
from blackbox_jsr.certificates import document
from blackbox_jsr.cli import main
from blackbox_jsr.diagnostics.labels import what_else_tells
from blackbox_jsr.proof.logs.transitions import transition_limits
from blackbox_jsr.proof.matrices.enclosures import Errors
from blackbox_jsr.proof.matrices.mean_square import MeanSquareLower

MODES = np.array([[[0.3, 0.4], [-0.2, 0.5]], [[1.2, 0.3], [0, 0.9]]])
ODDS = np.array([[0.8, 0.2], [0.6, 0.4]])
RATE = mean_square_rate(MODES, ODDS)
OBSERVED = bj.Markov("observed")


def states_under(labels, seed=0, disturbance=0.0):
    rng = np.random.default_rng(seed)
    u, x = rng.standard_normal(len(labels)), [np.zeros(2)]
    for label, push, w in zip(labels, u, rng.standard_normal((len(u), 2)), strict=True):
        x.append(MODES[label] @ x[-1] + [0, push] + disturbance * w)
    return np.array(x), u


def log_under(labels, names=(0, 1), **stated):
    x, u = states_under(labels)
    return bj.Log(x, inputs=u, labels=np.array(names)[labels], **stated)


@pytest.fixture(scope="module")
def labels():
    return markov_labels(ODDS, 3000, np.random.default_rng(0))


@pytest.mark.parametrize(
    ("modes", "odds"),
    [
        (MODES, ODDS),
        (MODES, [[0, 1], [1, 0]]),
        (MODES, np.eye(2)),
        (MODES, [1, 0]),
        ([[[0, 3], [0, 0.4]], [[0.4, 0], [3, 0]]], [0.3, 0.7]),
        (bj.gallery.nilpotent_pair.matrices, [0.5, 0.5]),
        ([0.9 * rotation(1)], [1]),
        (np.diag([1, 1e6]) @ MODES @ np.diag([1, 1e-6]), ODDS),
        (np.eye(4) + 0.01 * random_system(4, 2, 0), [[0.99, 0.01], [0.02, 0.98]]),
        (random_system(12, 3, 0), np.random.default_rng(0).dirichlet(np.ones(3), 3)),
    ],
)
def test_the_bracket_is_that_of_the_kronecker_matrix(modes, odds):
    markov = bj.Markov(odds)
    result, rate = (
        bj.white_box(modes, switching=markov),
        mean_square_rate(modes, markov.transitions),
    )
    assert result.lower <= rate * (1 + 1e-12) and rate * (1 - 1e-12) <= result.upper
    assert result.upper - result.lower < 1e-6 and result.solver == "none"
    assert "mean-square rate" in repr(result) and "JSR" not in repr(result)


def test_both_ends_against_a_monte_carlo_run():
    modes, rng = np.array([0.8 * rotation(1), [[1.0, 0.3], [0, 0.9]]]), np.random.default_rng(0)
    result = bj.white_box(modes, switching=bj.Markov(ODDS))
    x, acting, squares = rng.standard_normal((200_000, 2)), np.zeros(200_000, int), []
    for _ in range(30):
        x = np.einsum("kij,kj->ki", modes[acting], x)
        acting = 1 * (rng.random(len(x)) < ODDS[acting, 1])
        squares.append((x**2).sum(axis=1).mean())
    simulated = (squares[29] / squares[9]) ** (1 / 40)
    assert (result.lower, result.upper) == pytest.approx((simulated, simulated), abs=1e-3)
    transposed = bj.white_box(modes, switching=bj.Markov([0.5, 0.5]))
    assert abs(transposed.upper - simulated) > 0.02


def test_the_function_falls_in_the_mean():
    result = bj.white_box(MODES, switching=bj.Markov(ODDS))
    x, pieces = np.random.default_rng(0).standard_normal((500, 2)), result.lyapunov.pieces
    for mode, odds, piece in zip(MODES, ODDS, pieces, strict=True):
        expected = odds @ np.array([one(x @ mode.T) ** 2 for one in pieces])
        assert (expected <= (result.upper * piece(x)) ** 2).all()


def test_a_hundred_states():
    turns = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 100, 100)))[0]
    basis = np.eye(100) + 0.03 * np.random.default_rng(1).standard_normal((100, 100))
    modes = basis @ (turns[:2] * np.array([0.5, 1.2])[:, None, None]) @ np.linalg.inv(basis)
    result, rate = bj.white_box(modes, switching=bj.Markov([0.6, 0.4])), (0.15 + 0.576) ** 0.5
    assert result.lower <= rate <= result.upper < result.lower + 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_the_ends_hold_for_perturbed_modes(seed):
    modes, rng = random_system(3, 2, seed), np.random.default_rng(seed)
    modes[0, :, 0] *= seed % 2
    result = bj.white_box(modes, switching=bj.Markov(ODDS), errors=0.01)
    turns = np.linalg.qr(rng.standard_normal((300, 2, 3, 3)))[0] * rng.choice(
        [-1, 1], (300, 2, 1, 3)
    )
    rates = [mean_square_rate(modes + 0.01 * turn, ODDS) for turn in turns]
    assert result.lower <= min(rates) and max(rates) <= result.upper
    assert result.upper - result.lower < 4 * np.ptp(rates)


def test_errors_are_paid_exactly_in_one_state():
    result = bj.white_box([[[0.5]], [[1.5]]], switching=bj.Markov([0.8, 0.2]), errors=0.05)
    least, most = (np.hypot(0.8**0.5 * (0.5 + e), 0.2**0.5 * (1.5 + e)) for e in (-0.05, 0.05))
    assert least - 0.01 < result.lower <= least and most <= result.upper < most + 0.005


def test_forms_that_prove_nothing_give_no_lower_end():
    modes, exact, odds = np.array([[[0.5]]]), Errors.of(0.0, 1), np.ones((1, 1))
    proof = MeanSquareLower(np.eye(1), np.array([0]), np.ones((1, 1, 1)), 0.49)
    assert proof.check(modes, exact, odds) == 0.49
    assert proof.check(modes, Errors.of(0.02, 1), odds) == 0
    assert attrs.evolve(proof, rate=0.51).check(modes, exact, odds) == 0
    assert attrs.evolve(proof, rate=2.0, forms=-proof.forms).check(modes, exact, odds) == 0


@pytest.mark.parametrize(
    ("odds", "cause"),
    [
        ([1.2, -0.2], "from 0 to 1"),
        ([[0.5, 0.5], [-0.1, 1.1]], "row 1, column 0"),
        ([0.5, np.nan], "from 0 to 1"),
        ([0.5, 0.4], "add up to 0.9"),
        ([[0.8, 0.6], [0.2, 0.4]], "transpose"),
        ([[0.5, 0.5]], "square"),
        ([], "square"),
        (0.5, "square"),
        ("seen", "observed"),
        ([0.2, 0.3, 0.5], "for 3 modes, but there are 2"),
        ("observed", "no labels"),
    ],
)
def test_bad_odds_are_refused(odds, cause):
    with pytest.raises(bj.InputError, match=cause):
        bj.white_box(MODES, switching=bj.Markov(odds))


def test_the_limits_on_odds_are_those_of_robbins_and_hold_at_any_stop():
    least, most = transition_limits(np.array([[80, 20], [0, 7]]), 2, 0.1)
    for limit in (least[0, 0], most[0, 0]):
        assert 101 * stats.binom.pmf(80, 100, limit) == pytest.approx(0.05)
    assert (least[1, 0], most[1, 1]) == (0, 1) and 8 * least[1, 1] ** 7 == pytest.approx(0.05)
    draws, steps = np.random.default_rng(0).random((2000, 300)) < 0.3, np.arange(1, 301)
    ever = ((steps + 1) * stats.binom.pmf(draws.cumsum(axis=1), steps, 0.3) < 0.1).any(axis=1)
    assert 0.02 < ever.mean() <= 0.1


def test_a_noisy_log_under_stated_and_observed_odds(tmp_path, monkeypatch):
    labels = markov_labels(ODDS, 20_000, rng := np.random.default_rng(1))
    x, u = states_under(labels)
    log = bj.Log(x + rng.normal(0, 0.05, x.shape), inputs=u, labels=labels, noise_std=0.05, dt=2)
    monkeypatch.setattr("blackbox_jsr.engine.solvers.Solvers.solve", None)
    for markov, most in ((bj.Markov(ODDS), 0.81), (OBSERVED, 0.84)):
        result = bj.certify(log, switching=markov)
        assert result.lower <= RATE <= result.upper <= most and result.confidence == 0.95
        assert (result.switching, result.worst_sequence) == (markov, None)
        result.save(tmp_path / "proof.json")
        loaded = bj.Certificate.load(tmp_path / "proof.json")
        assert loaded.verify(log).upper == result.upper and loaded.switching == markov
        guess = bj.estimate(log, switching=markov)
        assert result.lower < guess.low < RATE < guess.high < result.upper
        for text in (str(loaded), loaded.to_json(), str(guess), guess.to_json()):
            assert "mean-square rate" in text and "JSR" not in text and "worst run" not in text


def test_observed_odds_spend_risk_and_stated_ones_do_not(labels):
    log = log_under(labels)
    assert bj.certify(log, switching=bj.Markov(ODDS)).confidence == 1
    usual, strict = (bj.certify(log, switching=OBSERVED, confidence=one) for one in (0.9, 0.999))
    assert strict.lower < usual.lower < RATE < usual.upper < strict.upper
    with pytest.raises(bj.InputError, match="below 1"):
        bj.certify(log, switching=OBSERVED, confidence=1)
    short = bj.certify(log_under(labels[:25]), switching=OBSERVED)
    assert "too few transitions" in short.reason and "JSR" not in str(short)


def test_rows_follow_the_sorted_labels_unless_they_are_named(labels):
    log = log_under(labels, ("sent", "lost"))
    named = bj.certify(log, switching=bj.Markov(ODDS, labels=["sent", "lost"]))
    assert named.upper == pytest.approx(RATE) and not named.notes
    assert bj.certify(log, switching=bj.Markov(ODDS[::-1, ::-1])).upper == pytest.approx(RATE)
    swapped = bj.certify(log, switching=bj.Markov(ODDS))
    assert (
        swapped.verdict == "unstable" and "do not follow the stated transition" in swapped.notes[0]
    )
    with pytest.raises(bj.InputError, match="are for the modes"):
        bj.certify(log, switching=bj.Markov(ODDS, labels=["sent", "late"]))


def test_odds_that_come_with_names_keep_them():
    import pandas as pd

    named = bj.Markov([0.9, 0.1], labels=["miss", "hit"])
    assert bj.Markov({"miss": 0.9, "hit": 0.1}) == named
    assert bj.Markov(pd.Series(["hit"] + ["miss"] * 9).value_counts(normalize=True)) == named
    table = pd.DataFrame([[0.2, 0.8], [0.4, 0.6]], index=["a", "b"], columns=["b", "a"])
    assert bj.Markov(table) == bj.Markov(ODDS, labels=["a", "b"])
    with pytest.raises(bj.InputError, match="order"):
        bj.Markov([0.9, 0.1], labels={"miss", "hit"})


def test_many_lightly_damped_states():
    rng = np.random.default_rng(0)
    generator = rng.standard_normal((40, 40))
    mode = expm(0.1 * (generator - generator.T - 0.2 * np.diag(rng.random(40))))
    modes = np.array([mode, -mode]) * 1.001 / np.abs(np.linalg.eigvals(mode)).max()
    result = bj.white_box(modes, switching=bj.Markov(ODDS))
    assert 1.001 - 1e-6 < result.lower <= 1.001 <= result.upper < 1.001 + 1e-6
    labels, x = rng.integers(2, size=(300, 1)), rng.standard_normal((300, 40))
    runs = np.stack([x, np.einsum("rij,rj->ri", modes[labels[:, 0]], x)], axis=1)
    guess = bj.estimate(bj.Log(runs, labels=labels), switching=bj.Markov(ODDS))
    assert 1 < guess.low <= 1.001 <= guess.high


def test_words_that_the_odds_rule_out_need_not_be_recorded():
    odds = np.array([[0.7, 0.3], [1, 0]])
    x, u = states_under(labels := markov_labels(odds, 1000, np.random.default_rng(0)))
    log = bj.Log.from_outputs(x @ [1, 2], order=2, inputs=u, labels=labels)
    result = bj.certify(log, switching=bj.Markov(odds))
    assert result.lower <= mean_square_rate(MODES, odds) <= result.upper < result.lower + 1e-5
    assert bj.certify(log, switching=bj.Markov(ODDS)).upper == np.inf


def test_late_steps_and_pairs_of_states_are_tested_too():
    rng = np.random.default_rng(0)
    labels = 1 * (rng.random(260_000) < np.repeat([0.1, 0.95], [250_000, 10_000]))
    assert what_else_tells(bj.Log(rng.standard_normal(260_001), labels=labels))
    x = rng.standard_normal((2001, 2))
    assert "x1 and x2" in what_else_tells(bj.Log(x, labels=1 * (x[:-1, 0] * x[:-1, 1] > 0)))


def test_a_mode_that_never_showed_leaves_only_a_lower_end(labels):
    log = log_under(labels, modes=3)
    with pytest.raises(bj.InputError, match="which row"):
        bj.certify(log, switching=bj.Markov([0.1, 0.8, 0.1]))
    result = bj.certify(log, switching=bj.Markov([0.1, 0.8, 0.1], labels=[0, 1, 2]))
    assert result.upper == np.inf
    assert result.lower == pytest.approx(mean_square_rate(MODES, [[0.1, 0.8]] * 2), abs=1e-5)


def test_hidden_modes_take_only_odds_that_treat_them_alike(labels):
    x, u = states_under(labels[:200])
    log, alike = bj.Log(x, 2, inputs=u), [[0.7, 0.3], [0.3, 0.7]]
    stated = bj.Markov(ODDS)
    for call, markov in ((bj.certify, stated), (bj.certify, OBSERVED), (bj.estimate, stated)):
        with pytest.raises(bj.InputError, match="hidden"):
            call(log, switching=markov)
    rate = mean_square_rate(MODES, alike)
    assert bj.certify(log, switching=bj.Markov(alike)).upper == pytest.approx(rate, rel=1e-5)
    assert bj.estimate(log, switching=bj.Markov(alike)).rate == pytest.approx(rate)
    sampled = bj.certify(bj.MatrixSampler(MODES), switching=bj.Markov(alike), samples=40, rng=0)
    assert sampled.lower <= rate <= sampled.upper < rate + 1e-5


@pytest.mark.parametrize(
    ("bound", "stated"),
    [
        ("labelled", {"noise": 1e-3}),
        ("averaging", {"disturbance_std": 0.1}),
        ("instruments", {"noise_std": 1e-3}),
        ("envelope", {"noise_std": 1e-3}),
    ],
)
def test_each_bound_for_labels(bound, stated, labels):
    x, u = states_under(labels, disturbance=stated.get("disturbance_std", 0))
    x += np.random.default_rng(1).uniform(-5e-4, 5e-4, x.shape) * (bound != "averaging")
    log = bj.Log(x, inputs=u, labels=labels, **stated)
    result = bj.certify(log, bound=bound, switching=OBSERVED)
    assert 0.6 < result.lower <= RATE <= result.upper < 0.92
    assert result.verify(log).upper == result.upper


def test_a_bound_that_only_covers_the_modes_gives_the_jsr():
    x = np.random.default_rng(0).standard_normal((600, 2))
    acting = np.random.default_rng(1).integers(2, size=600)
    log = bj.Log(
        np.stack([x, np.einsum("kij,kj->ki", MODES[acting], x)], 1), 2, min_mode_probability=0.5
    )
    result = bj.certify(log, bound="odds", switching=bj.Markov([0.5, 0.5]))
    assert result.lower == 0 and result.upper == pytest.approx(1.2, rel=1e-3)
    assert "which true mode is which" in result.reason


def test_outputs_of_a_hidden_state(labels):
    x, u = states_under(labels)
    log = bj.Log.from_outputs(x @ [1, 2], order=2, inputs=u, labels=labels)
    result = bj.certify(log, switching=bj.Markov(ODDS))
    assert result.lower <= RATE <= result.upper < result.lower + 1e-5
    observed = bj.certify(log, switching=OBSERVED)
    assert observed.lower < RATE < observed.upper < 0.9 and observed.verify(log)


def weakly_hard(rng):
    labels = [0, 0]
    for _ in range(2000):
        labels.append(int(rng.random() < 0.5 and labels[-2:] != [1, 1]))
    return np.array(labels)


def steered(rng):
    x, labels = np.zeros(2), []
    for push in np.random.default_rng(0).standard_normal(3000):  # the inputs of `states_under`
        labels.append(int(rng.random() < (0.05 if x[1] > 0 else 0.5)))
        x = MODES[labels[-1]] @ x + [0, push]
    return np.array(labels)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (weakly_hard, "before the present one|has lasted"),
        (lambda rng: np.tile([0] * 40 + [1] * 12, 40), "has lasted"),
        (lambda rng: 1 * (rng.random(3000) < np.linspace(0.02, 0.5, 3000)), "part of the log"),
        (steered, "value of x2"),
    ],
)
def test_labels_that_are_no_chain_withdraw_observed_odds_alone(make, cause):
    log = log_under(make(np.random.default_rng(0)))
    with pytest.warns(bj.JSRWarning, match=cause):
        result = bj.certify(log, switching=OBSERVED)
    assert (result.lower, result.upper) == (0, np.inf)
    assert bj.estimate(log, switching=OBSERVED).verdict == "undecided"
    what_if = bj.certify(log, switching=bj.Markov(ODDS))
    assert what_if.verdict == "stable" and "do not follow" in what_if.notes[0]


def test_true_chains_pass():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        odds = rng.dirichlet([1.5, 0.7], 2)
        assert what_else_tells(log_under(markov_labels(odds, 400, rng))) is None


def forged(result, path, change):
    fields = json.loads(result.to_json())
    version, _ = fields.pop("version"), fields.pop("format")
    change(fields)
    path.write_text(document.dumps(fields | {"checksum": document.checksum(fields)}, version))
    return bj.Certificate.load(path)


@pytest.mark.parametrize(
    "change",
    [
        lambda fields: fields.update(quantity="JSR"),
        lambda fields: fields["claims"][0].update(transitions=None),
        lambda fields: fields["claims"][0].update(risk=0.001),
        lambda fields: fields["claims"][0]["transitions"].update(stated=[[1, 0], [1, 0]]),
        lambda fields: fields["claims"][0]["transitions"].update(stated=[[0.1, 0], [0.1, 0]]),
        lambda fields: fields.update(assumptions=fields["assumptions"][:-1]),
    ],
)
def test_an_edited_certificate_does_not_verify(change, labels, tmp_path):
    result = bj.certify(log := log_under(labels), switching=OBSERVED)
    assert forged(result, tmp_path / "same.json", lambda fields: None).verify(log)
    with pytest.raises(bj.JSRError):
        forged(result, tmp_path / "edited.json", change).verify(log)


def test_what_has_no_method_for_odds_says_so(labels):
    log, markov = log_under(labels), bj.Markov(ODDS)
    with pytest.raises(bj.InputError, match="no method for Markov"):
        bj.design_feedback(log, switching=markov)
    with pytest.raises(bj.InputError, match="Leave the template out"):
        bj.certify(log, switching=markov, template="sos:2")
    with pytest.raises(bj.InputError, match="no proof under Markov"):
        bj.certify(
            bj.MatrixSampler(MODES), switching=bj.Markov([0.5] * 2), samples=9, bound="holdout"
        )


@pytest.mark.parametrize(
    ("text", "odds"),
    [
        ("markov:0.8,0.2/0.6,0.4", ODDS),
        ("markov:miss=0.4,0.6;hit=0.2,0.8", ODDS),
        ("markov:0.9,0.1", [[0.9, 0.1]] * 2),
        ("markov:miss=0.1,hit=0.9", [[0.9, 0.1]] * 2),
    ],
)
def test_the_command_line(text, odds, labels, tmp_path):
    log_under(labels[:200], ("hit", "miss")).save(path := tmp_path / "loop.csv")
    for command, key in (("certify", "upper"), ("estimate", "rate")):
        result = CliRunner().invoke(main, [command, str(path), "--switching", text, "--json"])
        found = json.loads(result.stdout)
        assert found["quantity"] == "mean-square rate"
        assert found[key] == pytest.approx(mean_square_rate(MODES, odds), rel=1e-5)
    for bad, cause in (("markov:a,b", "cannot be read"), ("markov:0.5,0.6", "add up to 1.1")):
        result = CliRunner().invoke(main, ["certify", str(path), "--switching", bad])
        assert result.exit_code == 2 and cause in result.output


def test_the_risk_of_observed_odds_is_split_over_the_modes_that_are_stated():
    counts = np.array([[80, 20], [10, 7]])
    all_seen = transition_limits(np.pad(counts, (0, 1)), 3, 0.05)
    for limit, whole in zip(transition_limits(counts, 3, 0.05), all_seen, strict=True):
        assert limit == pytest.approx(whole[:2, :2])
