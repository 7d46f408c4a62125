"""Writes runs.csv, the file of the README: 800 one-step runs of a system with two modes."""

import sys
from pathlib import Path

import numpy as np

import blackbox_jsr as bj

MODES = [
    [[0.66, 0.38, 0.0], [-0.27, 0.64, 0.2], [0.0, -0.16, 0.6]],
    [[0.32, -0.2, 0.48], [0.1, 0.77, 0.0], [-0.54, 0.1, 0.43]],
]


def write(path: str | Path) -> None:
    states = bj.MatrixSampler(MODES).draw(800, rng=0).states
    rows = [[run, step, *states[run, step]] for run, step in np.ndindex(states.shape[:2])]
    formats = ["%d", "%d", "%.17g", "%.17g", "%.17g"]
    np.savetxt(path, rows, formats, ",", header="trajectory,step,x1,x2,x3", comments="")


if __name__ == "__main__":
    write(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).with_name("runs.csv"))
