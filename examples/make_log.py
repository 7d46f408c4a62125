"""Writes one_run.csv, the log of the README: one run of a system with three hidden modes."""

import sys
from pathlib import Path

import numpy as np

MODES = np.array(
    [
        [[0.76, 0.44, 0.0], [-0.31, 0.74, 0.23], [0.0, -0.18, 0.69]],
        [[0.37, -0.23, 0.55], [0.12, 0.89, 0.0], [-0.62, 0.12, 0.49]],
        [[0.81, 0.0, -0.3], [0.2, -0.52, 0.41], [0.15, 0.48, 0.66]],
    ]
)


def write(path: str | Path) -> None:
    rng, mode, states = np.random.default_rng(0), 0, [np.array([1.0, 0.0, 0.5])]
    for _ in range(150):
        mode = mode if rng.random() < 0.5 else rng.integers(3)  # modes tend to persist
        states.append(MODES[mode] @ states[-1])
    rows = np.column_stack([0.01 * np.arange(len(states)), states])
    np.savetxt(path, rows, ["%.2f", *["%.17g"] * 3], ",", header="time,x1,x2,x3", comments="")


if __name__ == "__main__":
    write(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).with_name("one_run.csv"))
