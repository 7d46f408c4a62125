"""Systems, grids and simulators that several test files use."""

import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent

# Both are upper triangular, so the JSR is the largest diagonal entry.
STABLE = np.array([[[0.8, 0.5], [0.0, 0.3]], [[-0.4, 0.3], [0.0, 0.7]]])
STABLE_JSR = 0.8
# Two scaled rotations in a skewed basis. They share no line, so one run can show both.
PLANE = np.array([[[0.54, -1.44], [0.36, 0.54]], [[-0.196, 1.344], [-0.336, -0.196]]])
PLANE_JSR = 0.9

METHODS = {
    "sensitivity": {"bound": "sensitivity"},
    "sos": {"template": "sos:2", "bound": "sensitivity:sharp=true"},
    "chance-constrained": {"bound": "chance-constrained"},
    "kenanian": {"bound": "kenanian"},
    "holdout": {"bound": "holdout"},
    "polyhedral": {"template": "polyhedral"},
    "adaptive": {"certifier": "adaptive"},
    "surrogate": {"certifier": "surrogate"},
    "sequential": {"certifier": "sequential"},
    "auto": {},
}


def rotation(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def circle(count=40_000):
    angles = (np.arange(count) + 0.5) * np.pi / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


def directions(count, dimension, seed=0):
    points = np.random.default_rng(seed).standard_normal((count, dimension))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def step(x, rng):
    return STABLE[rng.integers(2)] @ x


def slow_step(x, rng):
    time.sleep(0.005)
    return step(x, rng)


def runs_of(
    matrices, count, steps, *, labels=None, drive=None, offset=0.0, noise=0.0, push=0.0, std=0.0
):
    """Runs from the positive unit cube, with their labels and Gaussian inputs."""
    rng, n = np.random.default_rng(0), matrices.shape[1]
    labels = rng.integers(len(matrices), size=(count, steps)) if labels is None else labels
    inputs = None if drive is None else rng.standard_normal((count, steps, drive.shape[1]))
    added = push * directions(count * steps, n, 1).reshape(count, steps, n) + offset
    added += std * rng.standard_normal(added.shape) + (0 if drive is None else inputs @ drive.T)
    states = [rng.random((count, n))]
    for t in range(steps):
        states.append(np.einsum("kij,kj->ki", matrices[labels[:, t]], states[-1]) + added[:, t])
    errors = rng.uniform(-noise, noise, (count, steps + 1, n)) / n**0.5
    return np.stack(states, axis=1) + errors, labels, inputs
