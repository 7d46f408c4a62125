"""Redraws the figure of Rubbens, Wang and Jungers: the bounds against the number of samples."""

import argparse

import blackbox_jsr as bj

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--output", default="paper-figure.png")
output = parser.parse_args().output

result = bj.compare(
    bj.gallery.paper_example.sampler(),
    templates=["quadratic", "sos:2"],
    bounds=["sensitivity", "kenanian"],
    samples=[10, 15, 20, 30, 50, 100, 200, 500, 1000, 2000, 5000, 10_000],
    seeds=10,
    confidence=0.9,
)
print(result)
ax = result.plot()
ax.axhline(2**0.5, color="0.3", linewidth=0.8, linestyle="--", label="best quadratic bound, √2")
ax.set(ylim=(0.8, 7), title="The paper's example (JSR 1), at 90% confidence")
ax.legend()
ax.figure.savefig(output, dpi=110)
