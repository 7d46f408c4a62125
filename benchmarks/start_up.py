"""The time of whole commands beside an earlier revision, with runs that take turns."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from common import header, row, timed
from release import LAST_RELEASE, unpack

ROOT = Path(__file__).resolve().parent.parent
REPEATS = 9
CLI = ["-m", "blackbox_jsr"]
COMMANDS = {
    "`blackbox-jsr --help`": [*CLI, "--help"],
    "`blackbox-jsr certify --help`": [*CLI, "certify", "--help"],
    "The README's command": [*CLI, "certify", str(ROOT / "examples/one_run.csv"), "--modes=3"],
    "`import blackbox_jsr`": ["-c", "import blackbox_jsr"],
    "The same, and a first name": ["-c", "import blackbox_jsr as bj; bj.certify"],
}


def seconds(arguments: list[str], folder: Path | str, bytecode: str) -> float:
    """One run with the package in `folder`. Its bytecode is kept, as that of an installed one."""
    settings = {"PYTHONPYCACHEPREFIX": bytecode, "PYTHONDONTWRITEBYTECODE": ""}
    run = partial(subprocess.run, cwd=folder, env=os.environ | settings, capture_output=True)
    return timed(partial(run, [sys.executable, *arguments], check=True))[0]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--revision", default=LAST_RELEASE)
    revision = parser.parse_args().revision
    header(["Command", "Now (s)", "Then (s)", "Ratio"])
    with tempfile.TemporaryDirectory() as earlier, tempfile.TemporaryDirectory() as bytecode:
        unpack(revision, earlier)
        for title, arguments in COMMANDS.items():
            _, *turns = (  # the first turn compiles
                [seconds(arguments, folder, bytecode) for folder in (ROOT, earlier)]
                for _ in range(1 + REPEATS)
            )
            now, then = map(statistics.median, zip(*turns, strict=True))
            row(title, f"{now:.2f}", f"{then:.2f}", f"{now / then:.2f}")
