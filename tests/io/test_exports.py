"""What MATLAB, Octave, pandas and test rigs export; and that nothing is guessed in silence."""

import gzip
import re
import shlex
import sys

import control
import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner
from helpers import STABLE
from scipy.io import savemat

import blackbox_jsr as bj
from blackbox_jsr.cli import main
from blackbox_jsr.io.table import Table

STATES = bj.MatrixSampler(STABLE).draw(40, length=2, rng=0).states
GAUSSIAN = STATES * np.random.default_rng(0).uniform(0.5, 2, (40, 1, 1))
X, Y, FLAT = STATES[:, 0], STATES[:, 1], STATES.reshape(-1, 2)
RUN, STEP = np.divmod(np.arange(120), 3)
LONG = pd.DataFrame({"run": RUN, "step": STEP, "x1": FLAT[:, 0], "x2": FLAT[:, 1]})
CLOCK = pd.Timestamp("2025-03-12 23:59:40") + pd.to_timedelta(RUN * 9 + STEP, "s")


def csv(frame, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def timed(times, runs=True):
    frame = LONG.assign(step=times).rename(columns={"step": "Time"})
    return csv(frame if runs else frame.drop(columns="run"))


def numbers(rows, header="", delimiter=","):
    return header + "".join(
        delimiter.join(map(repr, row)) + "\n" for row in np.asarray(rows).tolist()
    )


def octave(**arrays):
    text = "# Created by Octave 9.2.0\n"
    for name, array in arrays.items():
        text += f"# name: {name}\n" + octave_value(array)
    return text


def octave_value(value):
    if isinstance(value, dict):
        return f"# type: scalar struct\n# ndims: 2\n 1 1\n# length: {len(value)}\n" + octave(
            **value
        )
    if isinstance(value, list):
        cells = "".join("# name: <cell-element>\n" + octave_value(one) for one in value)
        return f"# type: cell\n# rows: 1\n# columns: {len(value)}\n{cells}"
    if value.ndim == 3:
        shape = " ".join(map(str, value.shape))
        return f"# type: matrix\n# ndims: 3\n {shape}\n" + numbers(value.reshape(-1, 1, order="F"))
    head = f"# type: matrix\n# rows: {len(value)}\n# columns: {value.shape[1]}\n"
    return numbers(value, head, " ") + "\n\n"


def labview(segments):
    text = (
        "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t,\n***End_of_Header***\t\n\t\n"
    )
    for rows in segments:
        text += "Channels\t2\t\nSamples\t3\t3\nX0\t0,0E+0\t0,0E+0\n***End_of_Header***\t\t\n"
        text += numbers(rows, "X_Value\tai0\tai1\tComment\n", "\t").replace(".", ",")
    return text


def cells(arrays):
    found = np.empty((1, len(arrays)), object)
    for index, array in enumerate(arrays):
        found[0, index] = array
    return found


def v73(path, kind="cell"):
    with h5py.File(path, "w", userblock_size=512) as file:
        parts = [file.create_dataset(f"#refs#/{i}", data=run.T).ref for i, run in enumerate(STATES)]
        file.create_dataset("T", data=np.array(parts, h5py.ref_dtype)[:, None])
        file["T"].attrs["MATLAB_class"] = np.bytes_(kind)


def mat(**variables):
    return lambda path: savemat(path, variables)


def npz(**variables):
    return lambda path: np.savez(path, **variables)


def workbook_with_a_formula(path):
    LONG.to_excel(path, index=False)
    book = openpyxl.load_workbook(path)
    book.active["C9"] = "=C8/2"
    book.save(path)


def write(folder, name, content):
    path = folder / name
    if callable(content):
        content(path)
    else:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


TIMES = np.tile([0, 0.1, 0.2], 40)[:, None]
INDEXED = LONG.set_index(["run", "step"])
SIGNALS = np.array([[(FLAT[:, [0]],), (FLAT[:, [1]],)]], [("values", object)])
READ = {
    "named-trace.csv": csv(LONG.rename(columns={"x2": "trace"})),
    "named-index.csv": csv(LONG.rename(columns={"x2": "index"})),
    "named-mode.csv": csv(LONG.rename(columns={"x2": "mode"})),
    "named-time.csv": csv(LONG.rename(columns={"x2": "time"})),
    "unit.csv": csv(LONG.assign(x2=[f"{x!r} degC" for x in LONG.x2])),
    "complex.csv": csv(LONG.assign(x2=LONG.x2.astype(complex))),
    "tensor.csv": csv(LONG.assign(x2=[f"tensor({x!r})" for x in LONG.x2])),
    "vectors.csv": csv(LONG[["run", "step"]].assign(x=list(map(str, FLAT.tolist())))),
    "seconds.csv": timed([f"{t:g} sec" for t in TIMES[:, 0]]),
    "mixed-units.csv": timed(np.tile(["0 s", "500 ms", "1 s"], 40), runs=False),
    "durations.csv": timed(pd.to_timedelta(STEP * 500, "ms"), runs=False),
    "iso-durations.csv": timed([f"PT{step}S" for step in STEP]),
    "matlab-dates.csv": timed(CLOCK.strftime("%d-%b-%Y %H:%M:%S")),
    "day-first.csv": timed(CLOCK.strftime("%d/%m/%Y %H:%M:%S")),
    "month-first.csv": timed(CLOCK.strftime("%m/%d/%Y %I:%M:%S %p")),
    "midnight.csv": timed((CLOCK + pd.Timedelta("1s")).strftime("%H:%M:%S")),
    "summer-time.csv": timed(
        (CLOCK + pd.Timedelta("17 days 1:00:01")).tz_localize("UTC").tz_convert("Europe/Berlin")
    ),
    "events.csv": csv(
        LONG.assign(step=TIMES)
        .rename(columns={"step": "time"})
        .drop(columns="run")
        .iloc[np.repeat(np.arange(120), 1 + (STEP == 1))]
    ),
    "two-keys.csv": csv(
        LONG.assign(run=RUN % 10)[["run"]]
        .join(LONG.drop(columns="run"))
        .assign(experiment=RUN // 10)
        .iloc[:, [4, 0, 1, 2, 3]]
    ),
    "two-levels.csv": csv(INDEXED.rename_axis([None, None]), index=True),
    "one-level.csv": csv(LONG.set_index("step").rename_axis(None).drop(columns="run"), index=True),
    "merged.xlsx": INDEXED.to_excel,
    "pivot.csv": csv(INDEXED.unstack(), index=True),
    "pivot.xlsx": INDEXED.unstack().to_excel,
    "var.csv": csv(LONG.set_axis(["Var1", "Var2", "Var3", "Var4"], axis=1)),
    "title.txt": numbers(LONG, "# from the rig\n", " "),
    "other-delimiter.csv": numbers(LONG.iloc[:, [0, 1, 3, 2]], "# run step x2 x1\n"),
    "long.csv.gz": gzip.compress(csv(LONG).encode()),
    "long.parquet": INDEXED.to_parquet,
    "times.parquet": LONG.assign(step=CLOCK).to_parquet,
    "cells.mat": mat(runs=cells(STATES)),
    "cells-of-columns.mat": mat(runs=cells(STATES.swapaxes(1, 2))),
    "cells-v73.mat": v73,
    "nested.mat": mat(bench={"day": {"states": STATES}, "gain": 2.0}),
    "structs.mat": mat(
        runs=np.array([(run, TIMES[:3]) for run in STATES], [("x", object), ("t", object)])
    ),
    "tout.mat": mat(tout=TIMES, xout=FLAT, yout=FLAT[:, ::-1]),
    "with-time.mat": mat(xout={"time": TIMES, "signals": SIGNALS}),
    "octave.mat": octave(states=STATES),
    "octave-cells.txt": octave(bench={"runs": list(STATES)}),
    "one-segment.lvm": labview([np.hstack([TIMES, FLAT])]),
    "segments.lvm": labview([np.hstack([TIMES[:3], run]) for run in STATES]),
}


@pytest.mark.parametrize("name", READ)
def test_it_is_read_as_trajectories_and_as_a_log(name, tmp_path):
    path = write(tmp_path, name, READ[name])
    np.testing.assert_allclose(bj.load(path, modes=2).states, STATES, rtol=1e-14)
    np.testing.assert_allclose(bj.load_log(path, modes=2).runs, STATES, rtol=1e-14)


@pytest.mark.parametrize(
    "frame",
    [
        LONG,
        INDEXED,
        INDEXED.rename_axis([None, None]),
        INDEXED.unstack(),
        LONG.assign(step=CLOCK).set_index("step"),
    ],
)
def test_a_data_frame(frame):
    np.testing.assert_array_equal(bj.load(frame, modes=2).states, STATES)


def test_the_states_of_python_control():
    plant = control.ss(STABLE[0], [[1], [0.5]], [[1, 0]], 0, 0.1)
    inputs = np.random.default_rng(0).standard_normal(30)
    response = control.forced_response(plant, 0.1 * np.arange(30), inputs, [1, 1])
    log = bj.load_log(response.to_pandas(), modes=1)
    np.testing.assert_array_equal(log.runs[0], response.states.T)
    np.testing.assert_array_equal(log.inputs[0][:, 0], inputs[:-1])
    outputs = bj.load_log(response.to_pandas(), modes=1, lags=2)
    assert bj.certify(outputs).upper == pytest.approx(0.8, rel=1e-3)


@pytest.mark.parametrize("ending", ["csv", "npy"])
def test_one_file_for_each_run(ending, tmp_path):
    for index, run in enumerate(STATES):
        content = (
            numbers(run, "a,b\n") if ending == "csv" else lambda path, run=run: np.save(path, run)
        )
        write(tmp_path, f"run{index}.{ending}", content)
    listed = [tmp_path / f"run{index}.{ending}" for index in range(40)]
    for source in (listed, tmp_path, str(tmp_path / "run*")):
        np.testing.assert_array_equal(bj.load(source, modes=2).states, STATES)
    if ending == "csv":
        write(tmp_path, "run7.csv", "a,b\n1,2\n3,oops\n4,5\n")
        with pytest.raises(bj.InputError, match=r"run7\.csv, line 3: .*oops"):
            bj.load(tmp_path, modes=2)


def certify(*arguments):
    return CliRunner().invoke(main, ["certify", *map(str, arguments), "--modes", "2"])


def one_run(steps=60):
    rng, states = np.random.default_rng(0), [np.ones(2)]
    inputs, modes = rng.standard_normal(steps + 1), rng.integers(2, size=steps + 1)
    for push, mode in zip(inputs[:-1], modes, strict=False):
        states.append(STABLE[mode] @ states[-1] + push * np.array([1, 0.5]))
    return np.array(states), inputs, modes


def two_sheets(path):
    with pd.ExcelWriter(path) as book:
        for name in ("first try", "second"):
            LONG.to_excel(book, sheet_name=name)


DRIVEN, PUSHES, MODES = one_run()
ASK = {
    "pairs.npz": npz(X=X, Xp=Y, Y=X / 2),
    "structs.mat": mat(first={"x": X, "y": Y}, second={"x": X[:20], "y": Y[:20]}),
    "unnamed.npz": npz(a=X, b=Y),
    "two-arrays.npz": npz(first=STATES, second=2 * STATES),
    "state-step.npy": lambda path: np.save(path, GAUSSIAN.swapaxes(1, 2)),
    "step-first.npy": lambda path: np.save(path, GAUSSIAN.swapaxes(0, 1)),
    "columns.csv": numbers(np.hstack([X, Y]).T),
    "rows.csv": numbers(STATES.reshape(40, -1)),
    "gaussian-rows.csv": numbers(GAUSSIAN.reshape(40, -1)),
    "one-series.csv": numbers(np.hstack([X, Y]), "x1,x2,x3,x4\n"),
    "gaussian-series.csv": numbers(GAUSSIAN[:, :2].reshape(40, -1), "x1,x2,x3,x4\n"),
    "two-ways.csv": numbers(np.hstack([X, Y]), "x1,y1,x2,y2\n"),
    "gear.csv": csv(LONG.assign(gear=np.arange(120) % 7 // 4)),
    "mixed-text.csv": csv(LONG.assign(note=[f"{x:.3f} {'mV' if x > 0 else 'V'}" for x in LONG.x1])),
    "stride.csv": csv(LONG.assign(step=2 * STEP)),
    "input.csv": numbers(np.column_stack([DRIVEN, PUSHES]), "angle,speed,input\n"),
    "sheets.xlsx": two_sheets,
}


@pytest.mark.parametrize("name", ASK)
def test_every_option_that_an_error_names_works(name, tmp_path):
    path = write(tmp_path, name, ASK[name])
    refusal = certify(path)
    assert refusal.exit_code == 2, refusal.output
    results = [
        certify(path, *shlex.split(way)) for way in re.findall(r"\((--[^)]*)\)", refusal.stderr)
    ]
    assert all(result.stdout.startswith("Read") for result in results), refusal.stderr
    assert any("\nstable" in result.stdout for result in results), refusal.stderr


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("binary.mat", b"Octave-1-L\0\0", "Octave's binary format.*save -v7"),
        ("table.mat", lambda path: v73(path, kind="table"), "MATLAB table.*writetable"),
        ("formula.xlsx", workbook_with_a_formula, "C9 holds a formula"),
        ("short.csv", numbers(LONG.iloc[:, ::-1], "x2,x1,step\n"), "3 names, but the rows have 4"),
        ("long.csv", numbers(LONG, "run,step,x1,x2,x3\n"), "5 names, but the rows have 4"),
        ("comment.txt", numbers(LONG, "# x1 x2\n"), "2 names, but the rows have 4"),
        ("reset.csv", "time,a,b\n0,1,2\n1,2,3\n1,5,5\n2,1,1\n", "line 4 repeats .* event"),
        (
            "time.csv",
            timed(["noon", *(f"{step} s" for step in STEP[1:])]),
            "'noon', which is no step",
        ),
        ("imaginary.csv", csv(LONG.assign(x2=LONG.x2 + 1j * LONG.x1)), "numbers inside text"),
        ("cut.csv.gz", gzip.compress(csv(LONG).encode())[:-20], "damaged gzip"),
    ],
)
def test_the_message_names_the_real_cause(name, content, cause, tmp_path):
    with pytest.raises(bj.InputError, match=cause):
        bj.load(write(tmp_path, name, content), modes=2)


@pytest.mark.parametrize(
    ("name", "option"),
    [
        ("unit.csv", "--axes state,trajectory"),
        ("unit.csv", "--sheet Runs"),
        ("unit.csv", "--variable x"),
        ("nested.mat", "--states 1"),
        ("nested.mat", "--layout long"),
    ],
)
def test_an_option_that_does_not_apply_is_an_error(name, option, tmp_path):
    result = certify(write(tmp_path, name, READ[name]), *option.split())
    assert result.exit_code == 2
    assert "does not apply" in result.stderr


def test_each_role_can_be_named_and_the_rest_is_listed(tmp_path):
    columns = {"tick": np.arange(61), "a": DRIVEN[:, 0], "b": DRIVEN[:, 1], "f": PUSHES}
    frame = pd.DataFrame(
        columns
        | {"gear": np.array(["low", "high"])[MODES], "heat": PUSHES**2, "lot": 4, "who": "me"}
    )
    path = write(tmp_path, "log.csv", csv(frame))
    log = bj.load_log(path, run="lot", time="tick", mode="gear", inputs="f", ignore="heat")
    assert (log.names, log.modes, log.labels[0][:3].tolist()) == (
        ("a", "b"),
        2,
        list(frame.gear[:3]),
    )
    said = certify(path, "--mode", "gear", "--inputs", "f", "--states", "a,b").stdout
    assert "Read a log" in said
    assert "Passed over: heat, lot, who." in said
    assert "stable: 0.79999" in said


@pytest.mark.parametrize(
    "content",
    [
        npz(states=DRIVEN, inputs=PUSHES[:-1], labels=MODES[:-1]),
        npz(states=DRIVEN[None], inputs=PUSHES[None, :-1, None], labels=MODES[None, :-1]),
        mat(t=0.1 * np.arange(61), x=DRIVEN.T, u=PUSHES, mode=MODES),
    ],
)
def test_arrays_beside_the_states_of_a_log(content, tmp_path):
    name = "log.mat" if "mat" in content.__qualname__ else "log.npz"
    log = bj.load_log(write(tmp_path, name, content))
    np.testing.assert_array_equal(log.runs[0], DRIVEN)
    np.testing.assert_array_equal(log.inputs[0][:, 0], PUSHES[:-1])
    np.testing.assert_array_equal(log.labels[0], MODES[:-1])


def test_cells_of_unequal_length_are_a_log(tmp_path):
    runs = [DRIVEN[:9], DRIVEN[9:14], DRIVEN[14:]]
    path = write(tmp_path, "runs.mat", mat(runs=cells([run.T for run in runs])))
    for found, run in zip(bj.load_log(path, modes=2).runs, runs, strict=True):
        np.testing.assert_array_equal(found, run)
    with pytest.raises(bj.InputError, match="read it as a log"):
        bj.load(path, modes=2)


def test_text_labels_in_a_long_file(tmp_path):
    frame = pd.concat([LONG.assign(run=[f"run {n}" for n in RUN + 40 * i]) for i in range(5)])
    data = bj.load(write(tmp_path, "runs.csv", csv(frame)), modes=2)
    np.testing.assert_array_equal(data.states, np.tile(STATES, (5, 1, 1)))


def test_the_parquet_extra_is_named(tmp_path, monkeypatch):
    path = write(tmp_path, "runs.parquet", LONG.to_parquet)
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(bj.JSRError, match=r"blackbox-jsr\[parquet\]"):
        bj.load(path, modes=2)


def test_a_stray_format_does_not_widen_a_sheet(tmp_path, monkeypatch):
    LONG.to_excel(tmp_path / "runs.xlsx", index=False)
    book = openpyxl.load_workbook(tmp_path / "runs.xlsx")
    book.active["XFD1000000"].number_format = "0.00"
    book.save(tmp_path / "runs.xlsx")
    np.testing.assert_allclose(bj.load(tmp_path / "runs.xlsx", modes=2).states, STATES)
    monkeypatch.setattr("blackbox_jsr.io.sheets.MAX_MEGABYTES", -1)
    with pytest.raises(bj.InputError, match=r"unpacked.*Save the sheet as \.csv"):
        bj.load(tmp_path / "runs.xlsx", modes=2)


def test_the_limit_on_width(tmp_path):
    rows = np.random.default_rng(0).standard_normal((4, 10_002))
    names = ",".join(f"{end}{index}" for end in "xy" for index in range(1000)) + "\n"
    wide = bj.load(write(tmp_path, "wide.csv", numbers(rows[:, :2000], names)), modes=2)
    np.testing.assert_array_equal(wide.final, rows[:, 1000:2000])
    with pytest.raises(bj.InputError, match="10002 columns, and the limit is 10000"):
        bj.load(write(tmp_path, "wider.csv", numbers(rows)), modes=2)


def test_the_names_of_a_wide_table_are_looked_up_a_few_times_each(tmp_path, monkeypatch):
    asked, name = [], Table.name
    monkeypatch.setattr(Table, "name", lambda table, at: asked.append(at) or name(table, at))
    names = ",".join(f"{end}{index}" for end in "xy" for index in range(100)) + "\n"
    rows = np.random.default_rng(0).standard_normal((4, 200))
    bj.load(write(tmp_path, "wide.csv", numbers(rows, names)), modes=2)
    assert 0 < len(asked) < 20 * 200
