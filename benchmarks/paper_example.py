"""Every bound on the paper's example: N = 10,000, 90%, the cap left to the library."""

import statistics

from common import header, row

import blackbox_jsr as bj

result = bj.compare(
    bj.gallery.paper_example.sampler(),
    templates=["quadratic", "sos:2", "polyhedral"],
    bounds=["sensitivity", "sensitivity:sharp=true", "kenanian", "chance-constrained", "holdout"],
    samples=10_000,
    seeds=20,
    confidence=0.9,
)
header(["Template", "Bound", "Least", "Median", "Largest"])
for method in dict.fromkeys((run["template"], run["bound"]) for run in result.rows):
    uppers = [run["upper"] for run in result.rows if (run["template"], run["bound"]) == method]
    row(*method, *(f"{f(uppers):.4f}" for f in (min, statistics.median, max)))
