"""The time between samples: stated, read from a clock, and stored."""

import datetime
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import PLANE, ROOT, runs_of

import blackbox_jsr as bj
from blackbox_jsr.io.options import Options
from blackbox_jsr.loading import read

RUN = runs_of(PLANE, 1, 59)[0][0]
STEPS = np.arange(60)
JITTER = np.random.default_rng(0).uniform(-0.08, 0.08, 60)
DATES = pd.date_range("2024-03-01", periods=60, freq="1s")


def frame(**clocks):
    rows = len(next(iter(clocks.values()), RUN))
    return pd.DataFrame(clocks | {"pos": RUN[:rows, 0], "vel": RUN[:rows, 1]})


def loaded(source, dt=None, **options):
    return read(source, Options(log=True, **options), {"modes": 2, "dt": dt})


@pytest.mark.parametrize(
    ("dt", "expected"),
    [
        (2, 2.0),
        (np.float32(0.5), 0.5),
        (datetime.timedelta(milliseconds=10), 0.01),
        (np.timedelta64(10, "ns"), 1e-8),
        (pd.Timedelta("1min"), 60.0),
        (None, None),
    ],
)
def test_a_stated_period(dt, expected):
    assert bj.Log(RUN, 2, dt=dt).dt == expected
    assert bj.Log.from_outputs(RUN, 2, 2, dt=dt).dt == expected
    assert bj.Log.from_outputs(RUN, order=2, modes=1, dt=dt).dt == expected
    assert bj.load_log(frame(), 2, dt=dt).dt == expected


@pytest.mark.parametrize(
    "dt", [0, -1, np.nan, np.inf, 10**400, True, "0.01", [0.01], 1j, np.timedelta64(1, "M")]
)
def test_a_bad_period(dt):
    for build in (lambda: bj.Log(RUN, 2, dt=dt), lambda: bj.load_log(frame(), 2, dt=dt)):
        with pytest.raises(bj.InputError, match=r"^dt is the time between two samples"):
            build()


CLOCKS = {
    "seconds": ({"time": 0.01 * STEPS}, 0.01),
    "milliseconds": ({"time_ms": 20 * STEPS}, 20),
    "single precision": ({"t": (0.01 * STEPS).astype("f4")}, 0.01),
    "unix time": ({"timestamp": 1.7e9 + 0.001 * STEPS}, 0.001),
    "jitter": ({"time": 0.05 * (STEPS + JITTER)}, 0.05),
    "newest first": ({"time": 0.5 * STEPS[::-1]}, 0.5),
    "restarts": ({"time": 0.25 * (STEPS % 20)}, 0.25),
    "beside steps": ({"step": STEPS, "time": 0.1 * STEPS}, 0.1),
    "dates": ({"when": DATES}, 1),
    "dates beside a count": ({"t": STEPS, "when": DATES}, 1),
    "deltas": ({"elapsed": pd.to_timedelta(5 * STEPS, "ms")}, 0.005),
    "durations": ({"time": [f"{2 * step} min" for step in STEPS]}, 120),
    "times of day": ({"time": [f"{23 + k // 30}:{2 * k % 60:02}:00" for k in STEPS]}, 120),
    "days": ({"date": pd.date_range("2024-03-01", periods=60).strftime("%d/%m/%Y")}, 86400),
    "no clock": ({}, None),
    "steps": ({"step": STEPS}, None),
    "a count called time": ({"time": STEPS + 1.0}, None),
    "a coarse time beside steps": ({"step": STEPS, "time": STEPS // 4 / 10}, None),
    "a change of pace": ({"time": np.cumsum(np.where(STEPS < 30, 0.01, 0.011))}, None),
    "hours or minutes": ({"time": [f"12:{step:02}" for step in STEPS]}, None),
    "days or months": ({"date": [f"{day:02}/01/2024" for day in range(1, 12)]}, None),
}


@pytest.mark.parametrize("name", CLOCKS)
def test_the_period_of_a_clock(name, tmp_path):
    clocks, expected = CLOCKS[name]
    frame(**clocks).to_csv(tmp_path / "log.csv", index=False)
    for source in (frame(**clocks), tmp_path / "log.csv"):
        log, summary = loaded(source)
        assert log.dt == expected
        assert (". dt is" in summary) == (expected is not None)


def test_rounded_stamps_give_their_mean_step():
    assert loaded(frame(time=(STEPS / 60).round(3))).data.dt == pytest.approx(1 / 60, rel=2e-3)


def test_a_clock_that_is_overruled_gives_none():
    both = frame(step=STEPS, time=0.1 * STEPS)
    assert loaded(both, ignore="time").data.dt is None
    assert loaded(both, time="step").data.dt is None
    assert loaded(frame(step=2 * STEPS), gaps="keep").data.dt is None


def test_gaps_that_are_cut_leave_the_period_and_those_that_are_kept_do_not():
    gappy = frame(time=0.1 * (STEPS + 3 * (STEPS > 30)))
    assert loaded(gappy, gaps="cut").data.dt == 0.1
    log, summary = loaded(gappy, gaps="keep")
    assert log.dt is None and "No dt is read from column 'time'" in summary
    log, summary = loaded(gappy, 0.1, gaps="keep")
    assert log.dt == 0.1 and "cannot be confirmed" in summary


@pytest.mark.parametrize(("second", "expected"), [(0.01, 0.01), (0.011, None)])
@pytest.mark.parametrize("kind", ["table", "arrays", "saved"])
def test_several_files_must_agree(kind, second, expected, tmp_path):
    for name, dt in (("a", 0.01), ("b", second)):
        if kind == "table":
            frame(time=dt * (STEPS + JITTER / 4)).to_csv(tmp_path / f"{name}.csv", index=False)
        elif kind == "arrays":
            np.savez(tmp_path / f"{name}.npz", x=RUN, t=dt * STEPS)
        else:
            bj.Log(RUN, 2, dt=dt).save(tmp_path / f"{name}.npz")
    assert bj.load_log(tmp_path, 2).dt == expected


@pytest.mark.parametrize(
    ("clock", "dt", "warns"),
    [
        (0.01 * STEPS, 0.01, False),
        (0.01 * STEPS, 10, False),
        (DATES, 1 / 60, False),
        (0.01 * STEPS, 0.02, True),
        (0.01 * STEPS, 0.1, True),
        (DATES, 60, True),
    ],
)
def test_a_stated_period_wins_and_warns_unless_a_unit_explains_it(clock, dt, warns):
    with warnings.catch_warnings(record=True, action="always") as caught:
        log, summary = loaded(frame(time=clock), dt)
    assert log.dt == dt and ("as stated" in summary) == (dt != 0.01)
    assert ["in any usual unit" in str(one.message) for one in caught] == [True] * warns


@pytest.mark.parametrize("suffix", [".npz", ".csv"])
@pytest.mark.parametrize("lags", [None, 2, "auto"])
def test_the_period_is_saved(suffix, lags, tmp_path):
    log = bj.Log.from_outputs(RUN, lags, 2, dt=1 / 3) if lags else bj.Log(RUN, 2, dt=1 / 3)
    log.save(path := tmp_path / f"log{suffix}")
    assert (bj.load_log(path).dt, bj.load_log(path, dt=5).dt) == (1 / 3, 5)


@pytest.mark.parametrize(
    ("stated", "version"), [({}, 1), ({"noise_std": 0.1}, 2), ({"dt": 0.1}, 3)]
)
def test_a_log_is_saved_in_the_earliest_version_that_holds_it(stated, version, tmp_path):
    bj.Log(RUN, 2, **stated).save(tmp_path / "log.npz")
    header = json.loads(str(np.load(tmp_path / "log.npz")["blackbox_jsr"]))
    assert (header["version"], "dt" in header) == (version, version == 3)
    assert bj.load_log(tmp_path / "log.npz").dt == stated.get("dt")


@pytest.mark.parametrize("name", ["log-v3.npz", "log-v3.csv"])
def test_a_stored_log_of_version_3(name):
    log = bj.load_log(ROOT / "tests" / "fixtures" / name)
    assert (log.dt, log.steps, log.noise, log.names) == (0.02, 12, 1e-6, ("angle", "speed"))
    assert log.mode_names == ("soft", "stiff")
