"""Compares the bounds with reference values that were computed by other means.

The folder holds trajectory files and values.json: a list of objects with `file`, `modes`, `d`,
`max_condition`, `confidence`, `largest_output_norm`, `rate`, `condition`, and `upper` by bound.
"""

import argparse
import json
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from common import header, row
from plain_bisection import clarabel_feasible, plain_rate

import blackbox_jsr as bj


def gallery_cases() -> Iterator[tuple[bj.Trajectories, dict[str, Any]]]:
    """Rates from plain bisection, which shares no code with the engine."""
    for system in bj.gallery.systems:
        data = system.sampler().draw(500, rng=0)
        for d in (1, 2):
            rate = plain_rate(data, d, 100, clarabel_feasible)
            case = {"file": system.name, "d": d, "max_condition": 100, "confidence": 0.95}
            yield data, case | {"rate": rate, "upper": {"sensitivity": "unknown"}}


def file_cases(folder: Path) -> Iterator[tuple[bj.Trajectories, dict[str, Any]]]:
    for case in json.loads((folder / "values.json").read_text()):
        yield bj.load(folder / case["file"], modes=case["modes"]), case


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, nargs="?", help="by default, rates on the gallery")
folder, worst = parser.parse_args().folder, 0.0

header(["File", "d", "Cap", "Bound", "Upper", "Largest relative error"])
for data, case in file_cases(folder) if folder else gallery_cases():
    norm = (np.linalg.norm(data.final, axis=1) / np.linalg.norm(data.initial, axis=1)).max()
    for name, upper in case["upper"].items():
        bound = name.replace("_sharp", ":sharp=true").replace("_", "-")
        template = bj.SOS(case["d"], case["max_condition"])
        result = bj.certify(data, template=template, bound=bound, confidence=case["confidence"])
        pairs = [(result.rate, case["rate"])]
        if folder:
            pairs += [
                (result.upper, upper or math.inf),
                (result.lyapunov.condition, case["condition"]),
                (norm, case["largest_output_norm"]),
            ]
        error = max(0.0 if found == wanted else abs(wanted / found - 1) for found, wanted in pairs)
        worst = max(worst, error)
        row(
            case["file"],
            case["d"],
            case["max_condition"],
            bound,
            f"{result.upper:.6f}",
            f"{error:.0e}",
        )
sys.exit(int(not worst <= 1e-3))
