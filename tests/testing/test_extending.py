"""Users' own parts: the conformance checks, the registry, and plug-ins."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import picos
import pytest
from helpers import ROOT, STABLE, STABLE_JSR, step

import blackbox_jsr as bj
from blackbox_jsr import registry
from blackbox_jsr.testing import ConformanceError, check_bound, check_sampler, check_template


class Taxicab(bj.LyapunovTemplate):
    """Has a constructor of its own, and constraints that PICOS must reformulate."""

    def __init__(self, tilt=0.0):
        self.tilt = tilt

    def features(self, x):
        return np.abs(x) + self.tilt * np.linalg.norm(x, axis=1, keepdims=True)

    def constraints(self, parameters, cap, dimension):
        return [
            parameters >= 1,
            picos.Norm(parameters, 1) <= dimension * cap,
            abs(parameters) ** 2 <= 9 * dimension * cap,
        ]

    def constants(self, parameters, dimension):
        extra = self.tilt * parameters.sum()
        return (
            parameters.min() + extra,
            np.linalg.norm(parameters) + extra,
            np.linalg.norm(parameters) + extra,
        )


class SignedSquares(bj.GramTemplate):
    lift_degree = 2

    def lift(self, x):
        return x * np.abs(x)

    def lift_constants(self, dimension):
        return dimension**-0.5, 1, 2


@pytest.mark.parametrize(
    "template",
    [
        *sorted(set(registry.names("template")) - {"path-complete"}),
        "sos:3",
        "polyhedral:5",
        Taxicab(0.1),
        SignedSquares(),
    ],
    ids=str,
)
def test_templates_conform(template):
    assert check_template(template) is None


def test_polyhedral_conforms_where_its_constants_are_only_bounds():
    assert check_template("polyhedral", dimensions=[1, 6]) is None


@pytest.mark.parametrize("bound", [*registry.names("bound"), "sensitivity:sharp=true"])
def test_bounds_conform(bound):
    assert check_bound(bound, runs=40) is None


def test_samplers_conform(data):
    noisy = bj.MatrixSampler(STABLE, noise=0.01, probabilities=[0.2, 0.8], modes=3)
    for sampler in (noisy, bj.SimulatorSampler(step, 2, 2), bj.RecordedSampler(data)):
        assert check_sampler(sampler) is None


def flawed(base, **hooks):
    return type("Flawed", (base,), hooks)()


def scaled_constants(*factors):
    return flawed(Taxicab, constants=lambda *a: np.multiply(Taxicab.constants(*a), factors))


@pytest.mark.parametrize(
    ("template", "complaint"),
    [
        (scaled_constants(1, 1, 0.9), "Lipschitz constant L is false"),
        (scaled_constants(1.05, 1, 1), "lower constant a"),
        (scaled_constants(1, 0.95, 1), "upper constant b"),
        (flawed(Taxicab, degree=2), "not homogeneous"),
        (flawed(Taxicab, features=lambda _, x: np.abs(x) + 0.1 * x), "not symmetric"),
        (flawed(Taxicab, features=lambda _, x: np.abs(x).sum(1)), "one row for each state"),
        (flawed(Taxicab, constraints=lambda _, p, cap, n: [p >= 1]), "unbounded"),
        (flawed(Taxicab, constraints=lambda _, p, cap, n: [p >= -1, p <= cap]), "not positive"),
        (flawed(Taxicab, constraints=lambda _, p, cap, n: ["p >= 1"]), "cannot be used"),
        (flawed(Taxicab, inflation=lambda _, p, mass, n: 1 + 0.1 * mass), "inflation is too small"),
        (
            flawed(SignedSquares, lift_constants=lambda _, n: (n**-0.5, 1, 1.5)),
            "Lipschitz constant of the lift",
        ),
        (flawed(SignedSquares, lift_constants=lambda _, n: (1, 1, 2)), "lift_constants"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_false_templates_are_caught(template, complaint):
    with pytest.raises(ConformanceError, match=complaint):
        check_template(template)


def test_a_false_constant_that_the_samples_show_stops_a_run(data):
    with pytest.raises(bj.InputError, match="constants of Flawed"):
        bj.certify(data, template=scaled_constants(1, 1, 0.1))


@pytest.mark.parametrize(
    "mass",
    [
        lambda seen, risk: -np.log(risk) / seen.samples / seen.weight / 2,
        lambda seen, risk: -np.log(risk) / seen.samples,
        lambda seen, risk: 0,
    ],
)
def test_optimistic_bounds_are_caught(mass):
    def growth(_, seen, risk):
        return seen.ratio * seen.function.inflation(mass(seen, risk))

    with pytest.raises(ConformanceError, match="too optimistic"):
        check_bound(flawed(bj.ConfidenceBound, growth=growth, needs_optimum=False))


@pytest.mark.parametrize(
    ("function", "options", "complaint"),
    [
        (lambda x, rng: step(x, np.random.default_rng()), {}, "same seed"),
        (lambda x, rng: np.tanh(step(x, rng)), {}, "not homogeneous"),
        (lambda x, rng: STABLE[int(x[0] > 0)] @ x, {}, "not symmetric"),
        (lambda x, rng: STABLE[int(x[0] * x[1] > 0)] @ x, {}, "not linear"),
        (lambda x, rng: rng.integers(1, 3) * step(x, rng), {}, "more modes"),
        (lambda x, rng: STABLE[int(rng.random() < 0.2)] @ x, {}, "min_mode_probability"),
        (lambda xs, rng: xs @ STABLE[rng.integers(2)].T, {"kind": "vectorized"}, "too rarely"),
    ],
)
def test_false_samplers_are_caught(function, options, complaint):
    with pytest.raises(ConformanceError, match=complaint):
        check_sampler(bj.SimulatorSampler(function, 2, 2, **options))


@pytest.mark.parametrize("template", [Taxicab(0.1), SignedSquares(max_condition=20)], ids=str)
@pytest.mark.parametrize(
    "method",
    [
        {"bound": "sensitivity"},
        {"bound": "chance-constrained"},
        {"bound": "chance-constrained", "solver": "cvxopt"},
        {"solver": "cvxopt"},
        {"certifier": "adaptive"},
        {"certifier": "sequential"},
        {"certifier": "auto"},
    ],
    ids=str,
)
def test_a_new_template_works_everywhere(template, method, tmp_path):
    result = bj.certify(bj.MatrixSampler(STABLE), samples=3000, rng=0, template=template, **method)
    assert STABLE_JSR <= result.upper < 1.2
    assert result.lower > 0.4
    result.save(tmp_path / "c.json")
    loaded = bj.Certificate.load(tmp_path / "c.json")
    assert loaded.verify(result.data).upper == pytest.approx(result.upper)
    assert loaded.lyapunov([1, 2]) == result.lyapunov([1, 2])


def test_polyhedral_beats_quadratic_on_the_papers_example():
    data = bj.MatrixSampler(0.9 * bj.gallery.paper_example.matrices).draw(2000, rng=0)
    assert (
        0.9
        <= bj.certify(data, template="polyhedral").upper
        < 1
        < 1.27
        < bj.certify(data, template="quadratic").upper
    )


def test_registration(data):
    assert bj.register("taxicab")(Taxicab) is bj.register("taxicab")(Taxicab)
    assert bj.certify(data, template="taxicab:tilt=0.5").method == "holdout (taxicab:tilt=0.5)"
    for name in ("taxicab", "quadratic"):
        with pytest.raises(bj.InputError, match="already taken"):
            bj.register(name)(SignedSquares)
    with pytest.raises(bj.InputError, match="must subclass"):
        bj.register("other")(dict)
    with pytest.raises(bj.InputError, match="@register"):
        bj.register(Taxicab)


def test_a_plug_in_package(tmp_path):
    source, site = (
        shutil.copytree(ROOT / "tests" / "plugin", tmp_path / "source"),
        tmp_path / "site",
    )
    install = [
        "pip",
        "install",
        "-q",
        "--no-index",
        "--no-deps",
        "--no-build-isolation",
        "--target",
    ]
    subprocess.run([sys.executable, "-m", *install, site, source], check=True, capture_output=True)

    def run(*arguments):
        command = [sys.executable, "-m", "blackbox_jsr", *arguments]
        return subprocess.run(
            command,
            capture_output=True,
            text=True,
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": str(site)},
        )

    certify = ["certify", ROOT / "examples" / "runs.csv", "--modes", "2"]
    assert (
        json.loads(run(*certify, "--template", "mine", "--json", "-o", "c.json").stdout)["method"]
        == "holdout (mine)"
    )
    assert "Verified" in run("verify", "c.json", certify[1]).stdout
    listing = " ".join(run("list").stdout.split())
    assert "mine A quadratic form under another name." in listing
    assert "faulty broken." in listing
    for name, cause in [("faulty", "no_such_module"), ("polyhedral", "already taken")]:
        result = run(*certify, "--template", name)
        assert (result.returncode, cause in result.stderr) == (2, True)


@pytest.mark.parametrize(
    ("extra", "complaint"),
    [
        (lambda p: p[0] == picos.IntegerVariable("whole"), "integer variable 'whole'"),
        (lambda p: p[0] <= 1 + picos.BinaryVariable("bit"), "integer variable 'bit'"),
        (lambda p: picos.exp(p[0]) <= 20, "exponential cone"),
        (lambda p: picos.log(p[0]) >= 0.1, "exponential cone"),
    ],
)
def test_constraints_that_cannot_be_honoured_are_refused(extra, complaint, data):
    template = flawed(Taxicab, constraints=lambda _, p, cap, n: [p >= 1, p <= cap, extra(p)])
    with pytest.raises(bj.InputError, match=complaint):
        bj.certify(data, template=template)
