"""The time of `certify` on the cases of speed.py and scale.py, beside an earlier revision."""

import argparse
from functools import cache, partial

from common import header, random_system, recorded, row, timed
from release import FIRST_RELEASE, workers

import blackbox_jsr as bj

CASES = [(n, 10**4, d, "sensitivity") for n, d in ((2, 2), (4, 1), (3, 2), (4, 2), (12, 1))]
CASES += [
    (4, 10**6, d, bound) for d, bound in ((1, "sensitivity"), (2, "sensitivity"), (1, "holdout"))
]
CASES += [(4, 10**6, None, None)]


@cache
def data(n: int, count: int) -> bj.Trajectories:
    return recorded(random_system(n, 3, seed=0), count)


def seconds(n: int, count: int, d: int | None, bound: str | None) -> float:
    options = {"template": bj.SOS(d, 100), "bound": bound} if d else {}
    return timed(partial(bj.certify, data(n, count), **options))[0]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("revision", nargs="?", default=FIRST_RELEASE)
    header(["n", "N", "d", "Bound", "Now (ms)", "Then (ms)", "Ratio"])
    with workers(None) as now, workers(parser.parse_args().revision) as then:
        for case in CASES:
            turns = [
                [pool.apply(seconds, case) for pool in (now, then)]
                for _ in range(25 if case[0] * case[1] < 10**5 else 5)
            ]
            ours, theirs = (1e3 * min(times) for times in zip(*turns, strict=True))
            names = case[0], f"{case[1]:,}", case[2] or "", case[3] or "default"
            row(*names, f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.2f}")
