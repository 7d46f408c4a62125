"""Text tables and workbooks, as people save them."""

import re
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import STABLE

import blackbox_jsr as bj

STATES = bj.MatrixSampler(STABLE).draw(30, length=2, rng=0).states
LONG = pd.DataFrame(
    [[run, step, *STATES[run, step]] for run, step in np.ndindex(30, 3)],
    columns=["trajectory", "step", "x1", "x2"],
)
WIDE = pd.DataFrame(STATES[:, :2].reshape(30, 4), columns=["x1", "x2", "y1", "y2"])
MODES = np.random.default_rng(0).integers(2, size=90)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "runs.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return bj.load(path, modes=2, **options)

    return read


def csv(frame, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def renamed(frame, *names):
    return frame.set_axis(list(names), axis=1)


EITHER = {
    "clean": csv,
    "byte-order mark": lambda f: csv(f).encode("utf-8-sig"),
    "UTF-16": lambda f: csv(f, sep="\t").encode("utf-16"),
    "UTF-16 without a mark": lambda f: csv(f).encode("utf-16-be"),
    "legacy code page": lambda f: ("Messung für Prüfstand\n" + csv(f)).encode("cp1252"),
    "decimal commas": lambda f: csv(f, sep=";", decimal=","),
    "quoted decimal commas": lambda f: csv(f, decimal=","),
    "decimal commas, no header": lambda f: csv(f, sep=";", decimal=",", header=False),
    "both decimal marks": lambda f: re.sub(r"\.(\d+\n)", r",\1", csv(f, sep=";")),
    "negatives in brackets": lambda f: re.sub(r"(?<!e)-(0\.\d+)", r"(\1)", csv(f)),
    "spaces": lambda f: csv(f, sep=" ").replace(" ", "   "),
    "header case and padding": lambda f: csv(f.rename(columns=lambda name: f" {name.upper()} ")),
    "titles": lambda f: "Bench 7, second try,,\nDate:,2024-03-01\n\n" + csv(f),
    "comments": lambda f: "# gain 3, 12 runs\n# " + csv(f) + "# done\n",
    "blank rows": lambda f: csv(f).replace("\n", "\n\n,,,\n", 5),
    "carriage returns": lambda f: csv(f, lineterminator="\r"),
    "trailing delimiters": lambda f: csv(f).replace("\n", ",\n"),
    "sep line": lambda f: "sep=;\n" + csv(f, sep=";"),
    "units": lambda f: csv(f).replace("\n", "\n[-],[-],[m],[m/s]\n", 1),
    "typographic minus": lambda f: csv(f).replace("-", "−"),
    "pandas index": lambda f: csv(f, index=True),
    "pandas index twice": lambda f: csv(f.reset_index(names="Unnamed: 0"), index=True),
    "pandas without names": lambda f: csv(renamed(f, *range(4)), index=True),
    "index, no header": lambda f: csv(f, index=True, header=False),
    "row names from R": lambda f: csv(f, index=True, index_label=False),
    "no header": lambda f: csv(f, header=False),
    "columns reversed": lambda f: csv(f[f.columns[::-1]]),
    "mode column": lambda f: csv(f.assign(Mode=MODES[: len(f)])),
    "sigma column": lambda f: csv(f.assign(sigma=MODES[: len(f)])),
    "text column": lambda f: csv(f.assign(operator="night shift")),
    "time column too": lambda f: csv(f.assign(**{"Time (s)": np.arange(len(f)) * 0.1})),
    "two files joined": lambda f: csv(f[:12]) + csv(f[12:]),
}


@pytest.mark.parametrize("guise", EITHER)
def test_both_layouts_in_every_guise(guise, read):
    np.testing.assert_array_equal(read(EITHER[guise](LONG)).states, STATES)
    np.testing.assert_array_equal(read(EITHER[guise](WIDE)).states, STATES[:, :2])


@pytest.mark.parametrize(
    "frame",
    [
        LONG.sample(frac=1, random_state=0),
        LONG.assign(step=LONG.step + 1, trajectory=LONG.trajectory + 1),
        LONG.assign(trajectory=[f"run {n}" for n in LONG.trajectory]),
        renamed(LONG.assign(step=LONG.step * 0.05), "run", "t", "x1", "x2").sample(
            frac=1, random_state=0
        ),
        renamed(LONG.assign(step=np.arange(90) * 10), "Trial No.", "time_ms", "x1", "x2"),
        renamed(
            LONG.assign(step=pd.date_range("2024-01-01", periods=90, freq="s")),
            "id",
            "timestamp",
            "a",
            "b",
        ),
        renamed(LONG, "trajectoryId", "k", "id", "iq"),
        renamed(LONG, "traj", "step", "T", "q"),
        renamed(LONG, "Versuch", "Zeit", "Weg", "Kraft"),
        renamed(LONG, "trajectory", "step", "flow_run", "switch_voltage"),
        LONG.drop(columns="step"),
        LONG.drop(columns="trajectory"),
    ],
    ids=lambda frame: ",".join(frame.columns),
)
def test_long_tables(frame, read):
    data = read(csv(frame))
    np.testing.assert_array_equal(data.states, STATES)
    assert data.names == tuple(frame.columns[-2:])


@pytest.mark.parametrize(
    ("names", "order"),
    [
        ("pos vel pos_next vel_next", [0, 1, 2, 3]),
        ("pos next_pos vel next_vel", [0, 2, 1, 3]),
        ("y_pos y_vel x_pos x_vel", [2, 3, 0, 1]),
        ("a_end b_end a_start b_start", [2, 3, 0, 1]),
        ("x1(k) x2(k) x1(k+1) x2(k+1)", [0, 1, 2, 3]),
        ("x y x_next y_next", [0, 1, 2, 3]),
        ("x x' y y'", [0, 2, 1, 3]),
        ("p_pre v_pre p_post v_post", [0, 1, 2, 3]),
        ("x0 x1 y0 y1", [0, 1, 2, 3]),
        ("p0 v0 p1 v1", [0, 1, 2, 3]),
        ("x1 x2 y2 y1", [0, 1, 3, 2]),
        ("angle speed alpha omega", [0, 1, 2, 3]),
    ],
)
def test_wide_tables(names, order, read):
    frame = renamed(WIDE.iloc[:, order], *names.split())
    np.testing.assert_array_equal(read(csv(frame)).states, STATES[:, :2])
    np.testing.assert_array_equal(read(csv(frame.reset_index(names="run"))).states, STATES[:, :2])


def with_cell(frame, row, column, text):
    frame = frame.astype(object)
    frame.iloc[row, column] = text
    return csv(frame)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (with_cell(LONG, 5, 3, ""), "line 7"),
        (with_cell(LONG, 5, 2, ""), "line 7: .*'x1' is missing"),
        (with_cell(LONG, 5, 0, ""), "line 7: .*'trajectory' is missing"),
        (with_cell(LONG, 0, 2, "nan"), "line 2: .*NaN"),
        (with_cell(LONG, 40, 2, "oops"), "line 42: .*'oops'"),
        (with_cell(WIDE, 0, 0, "#DIV/0!"), "line 2: .*#DIV/0!"),
        (with_cell(WIDE, 9, 0, "#0.3"), "line 11"),
        (with_cell(WIDE, 0, slice(None), "n/a"), "line 2"),
        (with_cell(LONG, 3, slice(2, None), 0), "zero initial state"),
        (
            "title\n\n" + csv(LONG.drop(index=10)),
            "line 13: trajectory 3 has 2 states, but the others have 3",
        ),
        (csv(LONG.iloc[[*range(90), 4]]), "line 92 repeats .* line 6"),
        (with_cell(LONG, 5, 1, 3), "line 7: .*jumps by 2"),
        (csv(LONG[LONG.step != 1]), "length="),
        (csv(LONG[LONG.step == 0]), "only its initial state"),
        (csv(LONG.assign(step=range(90)).drop(columns="trajectory")), "one long run"),
        (csv(LONG.assign(gear=MODES)), "'gear' looks like a mode.*states="),
        (csv(LONG.assign(clock=np.arange(90) * 0.1)), "'clock' looks like a mode, a time"),
        (csv(LONG.assign(gear=MODES), header=False), "looks like a mode"),
        (csv(renamed(WIDE, "x1", "x2", "x3", "x4")), "ambiguous.*layout='wide'"),
        (csv(renamed(WIDE, "x1", "y1", "x2", "y2")), "two ways.*states="),
        (csv(WIDE.drop(columns="y2")), "3 state columns"),
        ("x;y\n0.5;0,25\n1,234;0.5\n", "line 3: .*'1,234'"),
        ("", "no rows of numbers"),
        ("trajectory,step,x1\n", "no rows of numbers"),
        (bytes(range(256)), "not a text file"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 70 else "",
)
def test_errors_name_the_file_the_place_and_the_cause(content, message, read):
    with pytest.raises(bj.InputError, match=rf"runs\.csv.*{message}"):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    np.testing.assert_array_equal(read(csv(LONG.assign(gear=MODES)), states="x1,x2").states, STATES)
    np.testing.assert_array_equal(
        read(csv(LONG.assign(gear=MODES), header=False), states=[3, 4]).states, STATES
    )
    np.testing.assert_array_equal(
        read(csv(renamed(WIDE, "x1", "x2", "x3", "x4")), layout="wide").states, STATES[:, :2]
    )
    ends = read(csv(LONG[LONG.step != 1]), length=2)
    assert (ends.length, ends.states.shape, read(csv(WIDE), length=3).length) == (2, (30, 2, 2), 3)
    with pytest.raises(bj.InputError, match="have 2 steps"):
        read(csv(LONG), length=5)


def test_three_decimals_after_a_comma_are_not_thousands(read):
    assert read("x;y\n1,234;0,617\n-2,000;-1,000\n").initial.tolist() == [[1.234], [-2.0]]
    assert read('x,y\n"1,234",617.5\n-2,-1\n').initial.tolist() == [[1234], [-2.0]]


def test_one_state(read):
    assert read("x,y\n1,0.5\n-1,-0.25\n").final.tolist() == [[0.5], [-0.25]]
    assert read("1,0.5\n-1,-0.25\n1,0.25\n").final.tolist() == [[0.5], [-0.25], [0.25]]


def test_a_missing_file_or_a_missing_number_of_modes(tmp_path):
    with pytest.raises(bj.InputError, match="cannot be read"):
        bj.load(tmp_path / "runs.csv", modes=2)
    LONG.to_csv(tmp_path / "runs.csv")
    with pytest.raises(bj.InputError, match="--modes"):
        bj.load(tmp_path / "runs.csv")


def test_workbooks(tmp_path, monkeypatch):
    path = tmp_path / "runs.XLSX"
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        pd.DataFrame({"notes": ["bench 7"]}).to_excel(book, sheet_name="About")
        LONG.to_excel(book, sheet_name="Long", startrow=2, startcol=1)
    np.testing.assert_allclose(bj.load(path, modes=2).states, STATES, rtol=1e-14)
    with pd.ExcelWriter(path, engine="openpyxl", mode="a") as book:
        WIDE.to_excel(book, sheet_name="Wide", index=False)
    with pytest.raises(bj.InputError, match="sheet="):
        bj.load(path, modes=2)
    assert bj.load(path, modes=2, sheet="Wide").length == 1
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(bj.JSRError, match=r"blackbox-jsr\[excel\]"):
        bj.load(path, modes=2)
