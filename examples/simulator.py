"""A small simulator, for `blackbox-jsr certify --simulator examples/simulator.py:step`."""

import numpy as np

MODES = np.array([[[0.8, 0.5], [0.0, 0.3]], [[-0.4, 0.3], [0.2, 0.7]]])


def step(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return MODES[rng.integers(2)] @ x
