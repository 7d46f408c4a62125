"""What the benchmarks share: systems, timing and tables."""

import json
import statistics
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

import blackbox_jsr as bj


def random_system(dimension: int, modes: int, seed: int, norm: float = 0.9) -> np.ndarray:
    """Gaussian modes, each scaled to the given spectral norm."""
    matrices = np.random.default_rng(seed).standard_normal((modes, dimension, dimension))
    return matrices * norm / np.linalg.norm(matrices, 2, axis=(1, 2))[:, None, None]


def read_systems(path: str | None, jsr: float | None = None) -> dict[str, dict[str, Any]]:
    """A JSON list of objects with `name`, `matrices`, `jsr_lower` and `jsr_upper`, by name.

    With no path, the gallery. With `jsr`, each system is scaled to have at most that JSR.
    """
    entries = [
        {"name": one.name, "matrices": one.matrices, "jsr_lower": one.jsr, "jsr_upper": one.jsr}
        for one in bj.gallery.systems
    ]
    if path is not None:
        entries = json.loads(Path(path).read_text())
    for entry in entries:
        factor = 1.0 if jsr is None else jsr / entry["jsr_upper"]
        entry["matrices"] = factor * np.array(entry["matrices"], float)
        entry["jsr_lower"], entry["jsr_upper"] = (
            factor * entry["jsr_lower"],
            factor * entry["jsr_upper"],
        )
    return {entry["name"]: entry for entry in entries}


def recorded(matrices: np.ndarray, samples: int, seed: int = 0) -> bj.Trajectories:
    """Samples as if read from a file, so that certifying them includes the tests of the data."""
    states = bj.MatrixSampler(matrices).draw(samples, rng=seed).states
    return bj.Trajectories(states, modes=len(matrices))


def timed(function: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median time of a call, in seconds, and its last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def row(*cells: Any) -> None:
    """Print one row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(cells: Iterable[str]) -> None:
    """Start a Markdown table."""
    names = list(cells)
    print()
    row(*names)
    print("|" + "---|" * len(names))
