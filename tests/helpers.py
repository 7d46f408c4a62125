"""Systems, grids and simulators that several test files use."""

import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent

# Both are upper triangular, so the JSR is the largest diagonal entry.
STABLE = np.array([[[0.8, 0.5], [0.0, 0.3]], [[-0.4, 0.3], [0.0, 0.7]]])
STABLE_JSR = 0.8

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
