"""Compares the bounds with reference values that were computed by other means.

The folder holds trajectory files and values.json: a list of objects with `file`, `modes`, `d`,
`max_condition`, `confidence`, `largest_output_norm`, `rate`, `condition`, and `upper` by bound.
"""

import argparse
import json
import math
import sys
from pathlib import Path

import numpy as np
from common import header, row

import blackbox_jsr as bj

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path)
folder, worst = parser.parse_args().folder, 0.0

header(["File", "d", "Cap", "Bound", "Upper", "Largest relative error"])
for case in json.loads((folder / "values.json").read_text()):
    data = bj.load(folder / case["file"], modes=case["modes"])
    norm = (np.linalg.norm(data.final, axis=1) / np.linalg.norm(data.initial, axis=1)).max()
    for name, upper in case["upper"].items():
        bound = name.replace("_sharp", ":sharp=true").replace("_", "-")
        template = bj.SOS(case["d"], case["max_condition"])
        result = bj.certify(data, template=template, bound=bound, confidence=case["confidence"])
        pairs = [
            (result.upper, upper or math.inf),
            (result.rate, case["rate"]),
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
