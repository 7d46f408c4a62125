"""`verify` accepts what `certify` and `design` wrote, under any options."""

import shlex

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from helpers import runs_of

from blackbox_jsr.cli import main

ARX = np.array([[[0.5, -0.3], [1, 0]], [[-0.4, 0.2], [1, 0]]])
RUN, MODE, PUSH = (one[0] for one in runs_of(ARX, 1, 80, drive=np.array([[1.0], [0]])))
LOG = pd.DataFrame({"time": 0.1 * np.arange(80), "u": PUSH[:, 0], "mode": MODE})
LOG[["y1", "y2"]] = RUN[:-1]

MODELS = ["--lags 1", "--lags 2", "--lags 3", "--lags auto", "--order 2"]
ERRORS = ["", "--noise 0.0007", "--noise-std 0.001 --offset"]
CASES = [("--ignore y2", f"{model} {errors}") for model in MODELS for errors in ERRORS]
CASES += [
    ("", "--noise 0.001,0.002"),
    ("", "--lags 2 --noise 0.001,0.002 --disturbance 0.001,0.003"),
    ("--ignore y2", "--lags 2 --disturbance-std 0.01 --noise 0.001"),
    ("--ignore mode --dt 5", "--modes 3 --min-mode-probability 0.3"),
]


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    LOG.to_csv("log.csv", index=False)


def command(line):
    return CliRunner().invoke(main, shlex.split(line))


@pytest.mark.parametrize(("reading", "assumed"), CASES)
def test_a_certificate_verifies(reading, assumed):
    issued = command(f"certify log.csv {reading} {assumed} --seed 0 -o c.json --save-data s.csv")
    assert issued.exit_code == 0, issued.output
    for source in (f"log.csv {reading}", "s.csv"):
        for repeated in ("", assumed):
            checked = command(f"verify c.json {source} {repeated}")
            assert checked.exit_code == 0, checked.output


def test_a_design_verifies_and_other_assumptions_do_not():
    assert command("design log.csv --noise 0.001 -o c.json").exit_code == 0
    assert command("verify c.json log.csv").exit_code == 0
    assert "assumptions differ" in command("verify c.json log.csv --noise 0.002").stderr
