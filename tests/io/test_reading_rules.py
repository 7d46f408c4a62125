"""The rules by which rows become runs, and the faults of a log that are named."""

import gzip
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from helpers import STABLE
from scipy.io import savemat
from scipy.io.matlab import MatlabOpaque

import blackbox_jsr as bj
from blackbox_jsr.cli import main
from blackbox_jsr.cli.arguments import switching_of

RNG, ROWS = np.random.default_rng(0), 80
STEP, MODE, PUSH = np.arange(ROWS), RNG.integers(2, size=ROWS), RNG.standard_normal(ROWS)


def driven(pushes=PUSH, modes=STABLE):
    states = [np.ones(2)]
    for push, mode in zip(pushes[:-1], MODE, strict=False):
        states.append(modes[mode] @ states[-1] + push * np.array([1, 0.5]))
    return np.array(states)


RUN = driven()
FREE = driven(0 * PUSH, np.array([[[0.6, 0.7], [-0.7, 0.3]], [[0.6, 0.7], [-0.7, -0.3]]]))
LOG = pd.DataFrame({"mode": MODE, "u": PUSH, "x1": RUN[:, 0], "x2": RUN[:, 1]})
DAYS = pd.date_range("2024-01-01", periods=ROWS)


@pytest.fixture
def save(tmp_path):
    def save(content, name="log.csv", **options):
        path = tmp_path / name
        if isinstance(content, pd.DataFrame):
            content.to_csv(path, **{"index": False} | options)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def certify(*arguments):
    return CliRunner().invoke(main, ["certify", *map(str, arguments)])


def follow(path, cause, *arguments):
    """What the first option that the error names gives."""
    refusal = certify(path, *arguments)
    assert refusal.exit_code == 2, refusal.output
    assert re.search(cause, refusal.stderr), refusal.stderr
    way = re.search(r"\((--[^)]*)\)", refusal.stderr)[1]
    return certify(path, *arguments, *shlex.split(way)).stdout


def assert_is_the_run(log):
    np.testing.assert_allclose(log.runs, [RUN], rtol=1e-14)


@pytest.mark.parametrize("names", ["pos,vel", "x,y", "x0,x1", "v_in,v_out", None])
@pytest.mark.parametrize("timed", [True, False])
def test_two_states_in_proportion_are_not_pairs(names, timed, save):
    states = 1.01 ** np.arange(200)[:, None] * [1, 0.5] + RNG.uniform(-0.01, 0.01, (200, 2))
    frame = pd.DataFrame(states, columns=names and names.split(","))
    frame.index = pd.Index(0.1 * np.arange(200), name="time")
    path = save(frame, index=timed, header=bool(names))
    said = certify(path, "--modes", 1, "--noise", 0.02).output
    assert "1 run with 199 steps" in said or "--layout run" in said
    with pytest.raises(bj.InputError, match=r"one long run|layout='run'"):
        bj.load(path, modes=1, noise=0.02)


@pytest.mark.parametrize("names", ["x1,x2,y1,y2", "p_a,v_a,p_b,v_b", None])
@pytest.mark.parametrize("order", ["random", "sorted", "chained"])
def test_pairs_off_the_sphere(names, order, save):
    x = np.random.default_rng(1).standard_normal((ROWS, 2))
    x = x[np.argsort(x[:, 0])] if order == "sorted" else x
    y = np.einsum("kij,kj->ki", np.asarray(STABLE)[MODE], x)
    x, y = (FREE[:-1], FREE[1:]) if order == "chained" else (x, y)
    frame = pd.DataFrame(np.hstack([x, y]), columns=names and names.split(","))
    np.testing.assert_array_equal(bj.load(save(frame, header=bool(names)), modes=2).final, y)


def test_marked_pairs_with_an_input(save):
    pairs = LOG.assign(x1_next=LOG.x1.shift(-1), x2_next=LOG.x2.shift(-1))[:-1]
    log = bj.load_log(save(pairs))
    np.testing.assert_array_equal(log.rows().y, RUN[1:])
    np.testing.assert_array_equal(log.rows().x[:, 2], PUSH[:-1])
    assert "\nstable: 0.79" in follow(save(pairs.rename(columns={"u": "volts"})), "'volts' is no")


@pytest.mark.parametrize(
    "clock",
    [
        3600 + STEP + RNG.normal(0, 0.03, ROWS),
        STEP + RNG.normal(0, 0.3, ROWS),
        np.cumsum(RNG.exponential(size=ROWS)),
        -0.1 * STEP,
        STEP % 20 + RNG.normal(0, 0.03, ROWS),
    ],
)
def test_a_clock_is_no_state_whatever_its_name(clock, save):
    path = save(LOG.assign(x3=clock))
    with pytest.raises(bj.InputError, match=r"'x3' looks like .* time='x3'"):
        bj.load_log(path)
    assert bj.load_log(path, states="x1,x2,x3").dimension == 3


@pytest.mark.parametrize("rate", [0.9, 0.998, 1.002, 1.05])
def test_a_state_that_grows_or_decays_is_no_clock(rate, save):
    assert bj.load_log(save(LOG.assign(x3=rate**STEP))).dimension == 3


@pytest.mark.parametrize("clock", [DAYS, STEP + RNG.normal(0, 0.03, ROWS)])
def test_time_that_runs_backwards_is_sorted(clock, save):
    path = save(LOG.assign(time=clock)[::-1])
    assert_is_the_run(bj.load_log(path))
    assert "rows were sorted" in certify(path).stdout
    assert_is_the_run(bj.load_log(save(LOG.assign(time=clock).sample(frac=1, random_state=0))))


def test_clocks_must_agree_on_order(save):
    path = save(LOG.assign(date=DAYS)[::-1].assign(sample=STEP))
    assert "\nstable: 0.79" in follow(path, "'date' runs back, against column 'sample'")
    assert "\nstable: 0.79" in follow(save(LOG[::-1], index=True), "the order of the rows")
    with pytest.raises(bj.InputError, match="'date' runs back"):
        bj.load_log(save(LOG.assign(date=DAYS)[::-1]), ignore="date")


def test_clocks_must_agree_on_gaps(save):
    path = save(LOG.assign(time=0.1 * STEP).drop(index=[30, 31]).assign(sample=range(ROWS - 2)))
    assert "\nstable: 0.79" in follow(path, "line 32: column 'time' jumps by 0.3")
    assert len(bj.load_log(path, gaps="keep")) == 1
    with pytest.warns(bj.JSRWarning, match="line 32: column 'time' jumps"):
        bj.load_log(path, ignore="time")


@pytest.mark.parametrize("second", [STEP // 7, np.cumsum(RNG.uniform(0.4, 1.6, ROWS))])
def test_a_coarse_or_jittery_second_clock_agrees(second, save):
    assert_is_the_run(bj.load_log(save(LOG.assign(step=STEP, time=second))))


def test_a_line_of_a_long_file(save):
    rows = [f"{k},{np.sin(k)},{np.cos(k)}\n" for k in range(500) if k != 400]
    with pytest.raises(bj.InputError, match="line 403: column 'step' jumps by 2"):
        bj.load_log(save("".join(["step,a,b\n", *rows[:300], "\n", *rows[300:]])), 1)


def test_cutting_at_a_row_with_no_time(save):
    path = save(LOG.assign(time=np.where(STEP == 20, np.nan, STEP)))
    assert "2 runs with 77 steps" in follow(path, "line 22: .*'time' is missing")


def test_cutting_keeps_every_whole_step(save):
    frame = LOG.copy()
    frame.loc[[10, 12], "x1"], frame.loc[40, "u"] = np.nan, np.nan
    assert "\nstable: 0.79" in follow(save(frame), "line 12: .*cut the run")
    runs = bj.load_log(save(frame), gaps="cut").runs
    assert [run.tolist() for run in runs] == [
        one.tolist() for one in (RUN[:10], RUN[13:41], RUN[41:])
    ]
    with pytest.raises(bj.InputError, match="only a log can be cut"):
        bj.load(save(frame), modes=2, gaps="cut")


@pytest.mark.parametrize("names", [("x[0]", "x[1]"), ("state_1", "state_2")])
def test_beside_marked_states_no_other_column_is_one(names, save):
    path = save(LOG.set_axis(["mode", "force", *names], axis=1))
    assert "\nstable: 0.79" in follow(path, "'force' is no state")


def test_with_no_header_a_state_is_ignored_by_the_name_it_is_given(save):
    path = save(pd.DataFrame(np.column_stack([0.1 * STEP, 2 * FREE[:, 0], FREE])), header=False)
    np.testing.assert_array_equal(bj.load_log(path, 2, ignore="x1").runs, [FREE])


def test_true_and_false_are_one_and_zero(save):
    log = bj.load_log(save(LOG.assign(u=PUSH > 0)))
    np.testing.assert_array_equal(log.inputs[0][:, 0], PUSH[:-1] > 0)


def zoned(zone, start, form):
    hours = pd.date_range(start, periods=ROWS, freq="h", tz="UTC")
    return hours.tz_convert(zone).strftime(form)


MONTHS = pd.date_range("2015-01-01", periods=ROWS, freq="MS")


@pytest.mark.parametrize(
    "times",
    [
        zoned("Europe/Paris", "2024-10-26", "%a %b %d %Y %H:%M:%S GMT%z (Paris time)"),
        zoned("Australia/Sydney", "2024-04-05", "%d %b %Y %H:%M %Z"),
        zoned("Europe/Lisbon", "2024-03-30", "%Y-%m-%d %H:%M %Z"),
        *(MONTHS.strftime(form) for form in ("%m/%d/%Y", "%d.%m.%Y", "%Y-%m", "%b %Y")),
        pd.date_range("2015-01-31", periods=ROWS, freq="QE"),
    ],
)
def test_zones_and_months_are_even_steps(times, save):
    assert_is_the_run(bj.load_log(LOG.assign(time=times)))
    assert_is_the_run(bj.load_log(save(LOG.assign(time=times))))
    with pytest.raises(bj.InputError, match="jumps by"):
        bj.load_log(save(LOG.assign(time=times).drop(index=30)))


def test_a_range_in_the_metadata_of_parquet(save):
    frame = LOG[::-1].set_axis(pd.RangeIndex(ROWS - 1, -1, -1, name="step"))
    assert_is_the_run(bj.load_log(save(frame.to_parquet(), "log.parquet")))


@pytest.mark.parametrize("level", ["run", "step"])
@pytest.mark.parametrize("values", [["x1", "x2"], "x1"])
def test_pivots(level, values, save):
    long = LOG.assign(run=STEP // 10, step=STEP % 10).set_index(["run", "step"])
    pivot = long[values].unstack(level)
    sources = [pivot, save(pivot.to_parquet(), "pivot.parquet")]
    for source in sources + [save(pivot, index=True)] * (values != "x1"):
        runs = bj.load_log(source, 2).runs
        np.testing.assert_array_equal(runs, long[values].to_numpy().reshape(8, 10, -1))


def test_each_segment_names_its_channels(save):
    def segments(*heads):
        text = "LabVIEW Measurement\t\n***End_of_Header***\t\n"
        for names in heads:
            frame = LOG.assign(X_Value=STEP, x3=PUSH)[["X_Value", *names]]
            text += "Channels\t2\n***End_of_Header***\n" + frame.to_csv(sep="\t", index=False)
        return save(text, "log.lvm")

    log = bj.load_log(segments(["x1", "x2"], ["x2", "x1"]), 2)
    np.testing.assert_array_equal(log.runs, [RUN, RUN])
    with pytest.raises(bj.InputError, match="this segment has the channels x1, x3"):
        bj.load_log(segments(["x1", "x2"], ["x1", "x3"]), 2)


def test_what_an_octave_function_captured_is_no_variable(save):
    def matrix(rows):
        head = f"# name: x\n# type: matrix\n# rows: {len(rows)}\n# columns: 2\n"
        return head + "".join(f" {a!r} {b!r}\n" for a, b in rows.tolist())

    handle = "# name: f\n# type: function handle\n@<anonymous>\n@(k) x(k)\n# length: 1\n"
    assert_is_the_run(bj.load_log(save(matrix(RUN) + handle + matrix(FREE), "log.mat"), 2))


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("None", {"s0": b"T", "s1": b"MCOS", "s2": b"table", "arr": None}),
        ("T", {"_TypeSystem": "MCOS", "_Class": "table", "_ObjectMetadata": None}),
    ],
)
def test_a_matlab_object_as_each_scipy_gives_it(name, fields, save, monkeypatch):
    opaque = MatlabOpaque(np.array([tuple(fields.values())], [(key, "O") for key in fields]))
    monkeypatch.setattr("scipy.io.loadmat", lambda _: {name: opaque})
    with pytest.raises(bj.InputError, match="T is a MATLAB table"):
        bj.load_log(save("MATLAB 5.0", "log.mat"), 2)


def test_named_signals_in_a_structure(tmp_path):
    signals = np.array(list(zip("ab", FREE.T, strict=True)), [("Name", "O"), ("Data", "O")])
    savemat(path := tmp_path / "log.mat", {"rec": {"X": {"Data": 0.1 * STEP}, "Y": signals}})
    assert "1 run with 79 steps, states a, b" in follow(path, "separate signals", "--modes", 2)
    np.testing.assert_array_equal(bj.load_log(path, 2, axes="state,trajectory,step").runs, [FREE])


def test_a_modelica_result(tmp_path):
    names = [name.ljust(4) for name in ("Time", "gain", "mode", "u", "x1", "x2")]
    variables = {
        "Aclass": ["Atrajectory", "1.1", "", "binTrans"],
        "name": list(map("".join, zip(*names, strict=True))),
        "dataInfo": [[0, 1, 2, 2, 2, 2], [1, 2, 2, 3, 4, -5]],
        "data_1": np.ones((2, 2)),
        "data_2": np.array([0.1 * STEP, MODE, PUSH, RUN[:, 0], -RUN[:, 1]]),
    }
    savemat(path := tmp_path / "log.mat", variables)
    assert "\nstable: 0.79" in follow(path, "separate signals")
    assert_is_the_run(bj.load_log(path, states="x1,x2"))
    with pytest.raises(bj.InputError, match="axes='state,step'"):
        bj.load_log(path, 2, variable="data_2")


def test_channels_on_rows_of_their_own(save):
    timed = LOG[["x1", "x2"]].assign(time=0.1 * STEP)
    sparse = pd.concat([timed[["time", "x1"]], timed[["time", "x2"]]]).sort_values("time")
    for frame in (sparse, timed.melt("time")):
        with pytest.raises(bj.InputError, match="on rows of their own"):
            bj.load_log(save(frame), 2)


TURNING = driven(PUSH + 1, np.array([[[1, 0.1], [0, 0.5]], [[1, 0.2], [0, 0.3]]]))


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (LOG.iloc[np.repeat(STEP, 2)], "80 of 159 rows repeat .* first at line 3"),
        (LOG.assign(u=LOG.u.shift(-2))[:-2], r"2 rows later.*shift\(2\)"),
        (LOG.assign(u=LOG.u.shift(1))[1:], r"one row earlier.*shift\(-1\)"),
        (
            LOG.assign(u=PUSH + 1, x1=TURNING[:, 0] % (2 * np.pi), x2=TURNING[:, 1]),
            "'x1' jumps by 2 pi",
        ),
    ],
)
def test_the_fault_of_a_logger_is_named(frame, cause, save):
    with pytest.warns(bj.JSRWarning, match=cause):
        assert bj.certify(bj.load_log(save(frame))).verdict == "inconclusive"


EDGES = pd.DataFrame(
    [("node 1", "node 1", 0), ("node 1", "late", 1), ("late", "node 1", 0)],
    columns=["from", "to", "mode"],
)


def test_edges_are_a_table_like_any_other(save, tmp_path):
    text = EDGES.to_csv(index=False, lineterminator="\n")
    EDGES.to_excel(tmp_path / "edges.xlsx")
    paths = [
        tmp_path / "edges.xlsx",
        save(EDGES.to_parquet(), "edges.parquet"),
        save(text.encode("utf-16"), "wide.csv"),
        save(text.replace("\n", ",\n"), "trailing.csv"),
        save("The rules of the bench\n\n" + text.replace(",", ";"), "title.csv"),
        save(text.replace("\n", " # a remark, or two\n").partition("\n")[2], "bare.txt"),
        save(EDGES[["mode", "to", "from"]], "index.csv", index=True),
        save(gzip.compress(EDGES.to_json(orient="values").encode()), "edges.json.gz"),
    ]
    for path in paths:
        assert switching_of(str(path)).edges == tuple(EDGES.itertuples(index=False)), path
    with pytest.raises(bj.InputError, match=r"line 3: the node 'late' .* 'Late' only in case"):
        switching_of(str(save(text.replace("\nlate", "\nLate"))))


def test_the_limits(save, tmp_path, monkeypatch):
    with pytest.raises(bj.InputError, match="expands to over 20 MB"):
        bj.load_log(save(gzip.compress(b"0,0\n" * 6_000_000), "log.csv.gz"), 1)
    with pytest.raises(bj.InputError, match="1001 different labels, and the limit is 1000"):
        bj.Log(np.ones((1002, 1)), labels=np.arange(1001))
    np.savez_compressed(tmp_path / "log.npz", states=RUN)
    monkeypatch.setattr("blackbox_jsr.io.options.MAX_ARRAY_BYTES", 1000)
    for path in (tmp_path / "log.npz", save(LOG.to_parquet(), "log.parquet")):
        with pytest.raises(bj.InputError, match="expands to"):
            bj.load_log(path, 2)


@pytest.mark.parametrize("error", [MemoryError, KeyError, BaseException])
def test_an_unexpected_failure_is_no_verdict(error, save, monkeypatch):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("blackbox_jsr.api.certify", fail)
    assert certify(save(LOG), "--require-stable").exit_code == 3


def decaying(rows=40):
    k = np.arange(rows)
    return pd.DataFrame({"a": 0.9**k, "b": (-0.8) ** k})


def test_a_growing_state_with_the_name_of_a_clock_is_not_dropped():
    frame = decaying().assign(time=np.arange(40) / 10, T=50 * 1.02 ** np.arange(40))
    with pytest.raises(bj.InputError, match="rises as a state does"):
        bj.load_log(frame, 1)
    assert bj.certify(bj.load_log(frame, 1, states="a,b,T")).verdict == "unstable"


@pytest.mark.parametrize("marker", ["(k-1)", "_lag1", "_t-1"])
def test_the_earlier_half_of_a_pair_may_come_second(marker):
    now = decaying().add_suffix("(k)" if "k" in marker else "")
    frame = pd.concat([now, decaying().shift().add_suffix(marker)], axis=1)[1:]
    assert bj.load(frame, 1, layout="wide").final == pytest.approx(now[1:].to_numpy())


def test_halves_that_may_be_swapped_are_asked_about():
    frame = pd.concat([decaying(), decaying().shift().add_suffix("_shifted")], axis=1)[1:]
    with pytest.raises(bj.InputError, match="wrong order"):
        bj.load(frame, 1, layout="wide")


def test_a_countdown_reverses_nothing():
    frame = decaying().assign(time_remaining=np.arange(40.0)[::-1])
    with pytest.raises(bj.InputError, match="ignore"):
        bj.load_log(frame, 1)
    with pytest.warns(bj.JSRWarning, match="runs back"):
        assert bj.load_log(frame, 1, ignore="time_remaining").states[0, 0] == 1


def test_weeks_are_steps(tmp_path):
    decaying().set_index(pd.period_range("2020-01-06", periods=40, freq="W")).to_csv(
        tmp_path / "w.csv"
    )
    assert bj.load_log(tmp_path / "w.csv", 1).steps == 39


def test_whole_runs_in_rows_are_noticed_and_the_advice_reads_them(save):
    runs = 3 * bj.MatrixSampler(STABLE).draw(60, length=4, rng=0).states
    path = save(pd.DataFrame(runs.reshape(60, 10)).add_prefix("c"))
    with pytest.raises(bj.InputError, match=r"\(--layout rows --length 4\) the modes fit"):
        bj.load_log(path, 2)
    assert bj.load_log(path, 2, layout="rows", length=4).steps == 240


@pytest.mark.parametrize(("stems", "most"), [("xy", 1), ("x", 8)])
def test_a_wide_table_is_not_fitted_for_each_divisor_of_its_width(save, monkeypatch, stems, most):
    names = [f"{stem}{index}" for stem in stems for index in range(240 // len(stems))]
    path, fitted = save(pd.DataFrame(np.random.default_rng(1).random((10, 240)), columns=names)), []
    monkeypatch.setattr("blackbox_jsr.loading.is_explained", fitted.append)
    bj.load_log(path, 2)
    assert 0 < len(fitted[1:]) <= most
