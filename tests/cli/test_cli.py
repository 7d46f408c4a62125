import json
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner
from helpers import ROOT, STABLE

import blackbox_jsr as bj
from blackbox_jsr.cli import main

RUNS = ROOT / "examples" / "runs.csv"
SIMULATOR = "--simulator helpers:step --dimension 2 --modes 2 --samples 60 --seed 0"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    return lambda line: CliRunner().invoke(
        main,
        [str(RUNS) if word == "RUNS" else word for word in line.split()],
        catch_exceptions=False,
    )


def test_certify_says_what_it_read_and_found(run):
    result = run("certify RUNS --modes 2 --bound chance-constrained --require-stable")
    assert result.exit_code == 0
    assert result.stdout.startswith(
        "Read 800 trajectories of length 1, states x1, x2, x3.\nstable:"
    )


def test_json_is_alone_on_the_real_standard_output():
    command = [sys.executable, "-m", "blackbox_jsr", "certify", RUNS, "--modes", "2", "--json"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    fields = json.loads(result.stdout)
    assert (fields["verdict"], fields["confidence"], fields["samples"]) == ("stable", 0.95, 800)
    assert fields["lower"] <= fields["upper"] < 1
    assert result.stderr == "Read 800 trajectories of length 1, states x1, x2, x3.\n"


def test_exit_status(run):
    assert run("certify RUNS --modes 2 --bound sensitivity").exit_code == 0
    result = run("certify RUNS --modes 900 --json --require-stable")
    assert (result.exit_code, json.loads(result.stdout)["upper"]) == (1, None)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("certify", "FILE or --simulator"),
        ("certify RUNS", "--modes"),
        ("certify absent.csv --modes 2", "absent.csv"),
        ("certify RUNS --modes 0", "modes"),
        ("certify RUNS --modes 2 --confidence 95", "confidence"),
        ("certify RUNS --modes 2 --bound best", "Known bounds"),
        ("certify RUNS --modes 2 --certifier adaptive", "Recorded data"),
        ("certify RUNS --modes 2 --workers 2", "--simulator"),
        ("certify RUNS --modes 2 -o RUNS", "already uses"),
        ("certify RUNS --modes 2 -o no/such/folder.json", "folder"),
        ("certify --simulator helpers:step --modes 2", "--dimension and --samples"),
        (
            "certify --simulator nowhere:step --dimension 2 --modes 2 --samples 9",
            "cannot be imported",
        ),
        (f"sample {SIMULATOR} -o runs.txt", ".npz or .csv"),
        ("verify RUNS RUNS", "not a valid certificate"),
        ("plan --dimension 2 --modes 2 --margin -1", "margin"),
    ],
)
def test_bad_input_exits_with_two(line, cause, run):
    result = run(line)
    assert result.exit_code == 2
    assert cause in result.stderr


def test_certify_then_verify(run, tmp_path):
    assert (
        run(f"certify {SIMULATOR} --certifier adaptive -o c.json --save-data runs.csv").exit_code
        == 0
    )
    assert "Verified" in run("verify c.json runs.csv").stdout
    result = run("verify c.json RUNS")
    assert (result.exit_code, "other data" in result.stderr) == (1, True)


def test_sample_gives_the_same_file_with_workers_and_never_replaces_one_unasked(run, tmp_path):
    assert run(f"sample {SIMULATOR} --length 2 -o one.npz").exit_code == 0
    assert (
        run(f"sample {SIMULATOR} --length 2 --workers 2 --checkpoint run.db -o two.csv").exit_code
        == 0
    )
    np.testing.assert_array_equal(bj.load("one.npz").states, bj.load("two.csv").states)
    assert "stable:" in run("certify two.csv").stdout
    assert run(f"sample {SIMULATOR} -o one.npz").exit_code == 2
    assert run(f"sample {SIMULATOR} -o one.npz --force").exit_code == 0


def test_a_simulator_in_a_file_may_print(run, tmp_path):
    (tmp_path / "chatty.py").write_text(
        "def step(x, rng):\n    print('hello')\n    return 0.5 * x\n"
    )
    result = run("certify --simulator chatty.py:step --dimension 2 --modes 1 --samples 20 --json")
    assert json.loads(result.stdout)["upper"] == pytest.approx(0.5)


def test_a_test_bench_fills_in_the_initial_states(run, tmp_path):
    assert (
        run("sample --initial-only --dimension 2 --samples 60 --seed 1 -o bench.csv").exit_code == 0
    )
    rows = np.loadtxt("bench.csv", delimiter=",", skiprows=1)
    rows[:, 1], rows[:, 2:] = 1, bj.MatrixSampler(STABLE).run(rows[:, 2:], rng=0).final
    with open("bench.csv", "a") as stream:
        np.savetxt(stream, rows, delimiter=",")
    assert "\nstable:" in run("certify bench.csv --modes 2").stdout


def test_plan_and_list(run):
    counts = json.loads(run("plan --dimension 3 --modes 3 --margin 0.1 --json").stdout)
    assert counts["holdout"] == bj.required_samples(3, 3, 0.1)
    assert counts["surrogate"] < counts["holdout"] < counts["sensitivity"]
    words = run("list").stdout.split()
    assert {"polyhedral", "kenanian", "sequential", "mosek"} <= set(words)
    assert words[words.index("clarabel") + 1] == "works"
