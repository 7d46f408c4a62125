"""The white box: fast-sampled modes, and its time and width beside the last release."""

import argparse
import json
import time
from pathlib import Path
from typing import Any

import numpy as np
from common import header, random_system, row
from release import LAST_RELEASE, workers
from scipy.linalg import expm

import blackbox_jsr as bj

Entry = dict[str, Any]

CLIFF = 20  # seconds, after which the last release is given up


def bracket(matrices: Any, edges: Any = None) -> tuple[float, float, float]:
    """The lower end, the upper end and the time."""
    rules = None if edges is None else bj.Switching(edges)
    start = time.perf_counter()
    result = bj.white_box(matrices, switching=rules)
    return result.lower, result.upper, time.perf_counter() - start


def sampled(generators: Any, h: float) -> np.ndarray:
    return np.array([expm(h * np.array(one, float)) for one in generators])


def oscillator(kappa: float) -> list[Any]:
    """Zelentsovsky, IEEE TAC 39(1), 1994."""
    return [[[0, 1], [-spring, -1]] for spring in (2, 2 + kappa)]


def fast_cases(entries: list[Entry]) -> None:
    """An entry's `generators` run under its `least_dwell_time`, if it has one."""
    cases = [
        (f"the oscillator, κ = {kappa}", oscillator(kappa), h, None)
        for kappa in (6.95, 7.05)
        for h in (0.1, 0.01, 0.001)
    ]
    for entry in (one for one in entries if "generators" in one and "note" not in one):
        for h in (0.01, 0.001):
            least = entry.get("least_dwell_time")
            dwells = [int(least / h), int(least / h) + 1] if least else [None]
            cases += [(entry["name"], entry["generators"], h, dwell) for dwell in dwells]
    header(["System", "h", "Dwell", "log(lower)/h", "log(upper)/h", "Time (s)"])
    for name, generators, h, dwell in cases:
        edges = dwell and bj.Switching.dwell_time(len(generators), dwell).edges
        runs = [bracket(sampled(generators, h), edges) for _ in range(3)]
        lower, upper, seconds = np.min(runs, axis=0)
        ends = (f"{np.log(end) / h:.5f}" for end in (lower, upper))
        row(name, h, dwell or "", *ends, f"{seconds:.2f}")


def random_pairs(seeds: int, then: Any) -> None:
    """Gaussian generators, each shifted so that it decays at the rate 0.1 by itself."""
    header(
        [
            "States",
            "Median width of log(rate)/h",
            "Widest",
            "Median, then",
            "Widest, then",
            "Longest (s)",
        ]
    )
    for n in (3, 4, 5, 6):
        ours, theirs = [], []
        for seed in range(seeds):
            generators = np.random.default_rng(seed).standard_normal((2, n, n)) / n**0.5
            shifts = np.linalg.eigvals(generators).real.max(axis=1) + 0.1
            modes = sampled(generators - shifts[:, None, None] * np.eye(n), 0.01)
            ours.append(bracket(modes))
            theirs.append(then.apply(bracket, [modes]))
        widths = [np.log(ends[:, 1] / ends[:, 0]) / 0.01 for ends in map(np.array, (ours, theirs))]
        cells = (f"{summary(one):.1e}" for one in widths for summary in (np.median, np.max))
        row(n, *cells, f"{np.max(ours, axis=0)[2]:.1f}")


def ordinary_sets(entries: list[Entry], revision: str) -> None:
    """Each set by both releases in turn, the better of two calls."""
    found, sets = {}, [one for one in entries if "matrices" in one]
    unit = np.median([bracket(random_system(40, 2, seed))[2] for seed in range(3)])
    while len(found) < len(sets):
        with workers(revision) as then:
            then.apply(bracket, [random_system(2, 2, 0)])  # imports
            for index, entry in list(enumerate(sets))[len(found) :]:
                case = entry["matrices"], entry.get("edges")
                ours = np.min([bracket(*case) for _ in range(2)], axis=0)
                try:
                    theirs = np.min(
                        [then.apply_async(bracket, case).get(CLIFF) for _ in range(2)], 0
                    )
                except Exception:  # too slow: its worker is still busy, so start another
                    found[index] = ours, [np.nan, np.nan, CLIFF]
                    then.terminate()
                    break
                found[index] = ours, theirs
    ends = np.array(list(found.values()))
    widths, times = ends[..., 1] / ends[..., 0] - 1, ends[..., 2]
    header([f"Of {len(sets)} sets", "Width", "Time (s)", "Width, then", "Time, then (s)"])
    cells = [np.nanmedian(table[:, which]) for which in (0, 1) for table in (widths, times)]
    row("the median", *(f"{one:.2g}" for one in cells))
    for index in {*np.argsort(-times[:, 0])[:2], *np.argsort(-times[:, 1])[:2]}:
        cells = [table[index, which] for which in (0, 1) for table in (widths, times)]
        row(sets[index]["name"], *(f"{one:.2g}" for one in cells))
    exact = (widths < 1e-8).sum(axis=0)
    print(f"\nUnder 1e-8 wide: {exact[0]}, and then {exact[1]}. Widest: {widths[:, 0].max():.1e}.")
    print(f"Slowest: {times[:, 0].max() / unit:.2f} times a pair of 40 states ({unit:.2f} s).")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("systems", nargs="*", help="systems files; by default the gallery")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--revision", default=LAST_RELEASE)
    options = parser.parse_args()
    listed = [entry for path in options.systems for entry in json.loads(Path(path).read_text())]
    listed = listed or [{"name": one.name, "matrices": one.matrices} for one in bj.gallery.systems]
    bracket(random_system(2, 2, 0))  # imports
    fast_cases(listed)
    ordinary_sets(listed, options.revision)
    with workers(options.revision) as pool:
        random_pairs(options.seeds, pool)
