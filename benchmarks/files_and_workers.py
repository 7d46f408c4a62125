"""Loading a million-row CSV against numpy.loadtxt, and two workers against one."""

import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl
from common import header, peak_megabytes, random_system, row, timed

import blackbox_jsr as bj

ROWS = 10**6
MODES = random_system(3, 2, seed=0)


def slow_step(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Keeps a core busy for 10 ms."""
    end = time.process_time() + 0.01
    while time.process_time() < end:
        pass
    return MODES[rng.integers(2)] @ x


def files() -> None:
    states = bj.MatrixSampler(MODES).draw(ROWS, rng=0).states
    long = np.column_stack([*np.divmod(np.arange(ROWS), 2), states[: ROWS // 2].reshape(-1, 3)])
    tables = {
        "long": (long, "trajectory,step,x1,x2,x3"),
        "long, shuffled": (np.random.default_rng(0).permutation(long), "trajectory,step,x1,x2,x3"),
        "wide": (states.reshape(ROWS, 6), "x1,x2,x3,y1,y2,y3"),
    }
    header(["A million rows", "load (s)", "numpy.loadtxt (s)", "Ratio"])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "runs.csv"
        for name, (table, names) in tables.items():
            np.savetxt(path, table, "%.17g", ",", header=names, comments="")
            plain, _ = timed(partial(np.loadtxt, path, delimiter=",", skiprows=1), 3)
            ours, _ = timed(partial(bj.load, path, modes=2), 3)
            row(name, f"{ours:.2f}", f"{plain:.2f}", f"{ours / plain:.1f}")
        header(["A million rows", "Text labels (s)", "Numeric labels (s)", "Ratio"])
        seconds = []
        for label in ("run %d", "%d"):
            formats = [label, "%d", *["%.17g"] * 3]
            np.savetxt(path, long, formats, ",", header=tables["long"][1], comments="")
            seconds.append(timed(partial(bj.load, path, modes=2), 3)[0])
        row("long", *(f"{value:.2f}" for value in seconds), f"{seconds[0] / seconds[1]:.1f}")


def awkward_files() -> None:
    header(["File", "load (s)", "Memory (MB)"])
    with tempfile.TemporaryDirectory() as folder:
        wide, sheet = Path(folder) / "wide.csv", Path(folder) / "stray.xlsx"
        names = ",".join(f"{end}{index}" for end in "xy" for index in range(1000))
        rows = np.random.default_rng(0).standard_normal((500, 2000))
        np.savetxt(wide, rows[:10], delimiter=",", header=names, comments="")
        book = openpyxl.Workbook()
        for cells in [["x1", "x2", "y1", "y2"], *rows[:, :4].tolist()]:
            book.active.append(cells)
        book.active["XFD500"].number_format = "0.00"
        book.save(sheet)
        for title, path in (
            ("10 rows of 2,000 columns", wide),
            ("a formatted cell far right", sheet),
        ):
            task = partial(bj.load, path, modes=2)
            row(title, f"{timed(task)[0]:.2f}", f"{peak_megabytes(task):.0f}")


def workers() -> None:
    header(["Workers", "400 runs of 10 ms (s)", "Speed-up"])
    seconds = {}
    for count in (1, 2):
        with ProcessPoolExecutor(count) as pool:
            box = bj.SimulatorSampler(slow_step, 3, 2, executor=pool)
            seconds[count], _ = timed(partial(box.draw, 400, rng=0), 3)
        row(count, f"{seconds[count]:.2f}", f"{seconds[1] / seconds[count]:.2f}")


if __name__ == "__main__":
    files()
    awkward_files()
    workers()
