"""The fewest samples with which more than half of the seeds say "stable", at 95%."""

import argparse
import warnings
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial

import numpy as np
from common import header, random_system, read_systems, row

import blackbox_jsr as bj

METHODS = {"holdout": {"bound": "holdout"}, "adaptive": {"certifier": "adaptive"}, "default": {}}
# The counts to meet, for systems of these names. Any other system starts from DEFAULT_START.
TARGETS = {
    "vuille25_consensus": (300, 300, 50),
    "kenanian19_2d": (200, 200, 60),
    "kenanian19_4d": (1200, 1100, 110),
    "kenanian19_network": (160, 100, 60),
}
DEFAULT_START = (400, 400, 60)


def is_stable(sampler: bj.Sampler, samples: int, method: str, seed: int) -> bool:
    with warnings.catch_warnings(action="ignore"):  # the fewest samples leave none to spare
        result = bj.certify(sampler, samples=samples, rng=seed, **METHODS[method])
    return result.verdict == "stable"


def successes(
    pool: Executor, seeds: int, sampler: bj.Sampler, samples: int, method: str = "default"
) -> int:
    return sum(pool.map(partial(is_stable, sampler, samples, method), range(seeds)))


def descend(pool: Executor, seeds: int, sampler: bj.Sampler, start: int, method: str) -> str:
    """Lower the count by 5% at a time, and stop before the first count that is not met."""
    stable = partial(successes, pool, seeds, sampler, method=method)
    first, least = stable(start), start
    if 2 * first <= seeds:
        return f"not met ({first}/{seeds} at {start})"
    while 2 * stable(fewer := min(least - 1, round(0.95 * least))) > seeds:
        least = fewer
    return f"{least} ({first}/{seeds} at {start})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "systems", nargs="?", help="a systems file; by default one of the gallery, at a JSR of 0.7"
    )
    parser.add_argument("names", nargs="*", default=[])
    parser.add_argument("--seeds", type=int, default=8, help="the manual's figures take 20")
    options = parser.parse_args()
    seeds = options.seeds
    systems = read_systems(options.systems, None if options.systems else 0.7)
    options.names = (
        options.names or [name for name in TARGETS if name in systems] or list(systems)[:1]
    )
    with ProcessPoolExecutor(2) as pool:
        header(["System", "m·n", *METHODS])
        for name in options.names:
            matrices = np.array(systems[name]["matrices"])
            starts = zip(TARGETS.get(name, DEFAULT_START), METHODS, strict=True)
            cells = [descend(pool, seeds, bj.MatrixSampler(matrices), *start) for start in starts]
            row(name, matrices.shape[0] * matrices.shape[1], *cells)
        header(["Case", "Samples", f"Stable, of {seeds}"])
        noisy = bj.MatrixSampler(systems[options.names[0]]["matrices"], noise=1e-3)
        for samples in (150, 60):
            row(f"{options.names[0]}, noise 1e-3", samples, successes(pool, seeds, noisy, samples))
        large = bj.MatrixSampler(random_system(20, 4, seed=0))
        for samples in (250, 140):
            row("random, n = 20, m = 4, norms 0.9", samples, successes(pool, seeds, large, samples))


if __name__ == "__main__":
    main()
