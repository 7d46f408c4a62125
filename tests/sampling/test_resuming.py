"""Checkpoints that belong to another model, files that others hold, and workers that stop."""

import json
import os
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing
from functools import partial

import numpy as np
import pytest
from helpers import STABLE, slow_step, step

import blackbox_jsr as bj
from blackbox_jsr.certifiers import adaptive
from blackbox_jsr.sampling import checkpoint


def draw(function, path, count=30, **options):
    return bj.SimulatorSampler(function, 2, 2, checkpoint=path, **options).draw(count, rng=0).states


def stored(path):
    with closing(sqlite3.connect(path)) as database:
        return database.execute("SELECT sum(length(rows)) / 8 FROM batches").fetchone()[0]


@pytest.mark.parametrize("kind", ["step", "vectorized"])
def test_runs_of_another_model_are_refused(kind, tmp_path):
    first = draw(lambda x, _: 0.5 * x, tmp_path / "run.db", kind=kind)
    with pytest.raises(bj.InputError, match="another model"):
        draw(lambda x, _: 2 * x, tmp_path / "run.db", kind=kind)
    np.testing.assert_array_equal(draw(lambda x, _: x / 2, tmp_path / "run.db", kind=kind), first)


def test_a_change_in_one_mode_is_noticed_by_the_same_sampler(tmp_path):
    modes = STABLE.copy()
    box = bj.SimulatorSampler(
        lambda x, rng: modes[rng.integers(2)] @ x, 2, 2, checkpoint=tmp_path / "run.db"
    )
    box.draw(30, rng=0)
    modes[1] *= 2
    with pytest.raises(bj.InputError, match="another model"):
        box.draw(30, rng=0)


class Rig:
    """Ignores the generator that it is given, as hardware does."""

    def __init__(self, gain):
        self.gain, self.calls = gain, 0

    def __call__(self, x, _):
        self.calls += 1
        return self.gain * step(x, np.random.default_rng())


def rig_function(x, _, gain):
    return gain * step(x, np.random.default_rng())


@pytest.mark.parametrize("rig", [Rig, lambda gain: partial(rig_function, gain=gain)])
def test_a_simulator_that_cannot_repeat_is_known_by_its_values(rig, tmp_path):
    one = rig(1.0)
    first = draw(one, tmp_path / "run.db")
    np.testing.assert_array_equal(draw(one, tmp_path / "run.db"), first)
    with pytest.raises(bj.InputError, match=r"gain.* has changed"):
        draw(rig(3.0), tmp_path / "run.db")


def test_an_adaptive_run_resumes_under_other_arithmetic(tmp_path, monkeypatch):
    calls = []

    def run():
        def counted(x, rng):
            calls.append(None)
            return step(x, rng)

        box = bj.SimulatorSampler(counted, 2, 2, checkpoint=tmp_path / "run.db")
        return bj.certify(box, samples=300, rng=0, certifier="adaptive")

    first, rounder, solve = run(), adaptive._better_conditioned, np.linalg.solve
    monkeypatch.setattr(adaptive, "_better_conditioned", lambda *a: rounder(*a) + 1e-4)
    monkeypatch.setattr(np.linalg, "solve", lambda a, b: solve(a, b) + 1e-14)
    again = run()
    assert len(calls) <= 300 + 15
    np.testing.assert_array_equal(again.data.states, first.data.states)
    assert again.verify(again.data).upper == pytest.approx(first.upper, rel=1e-3)


def test_runs_from_other_states_are_not_rerun_in_silence(tmp_path):
    box = bj.SimulatorSampler(step, 2, 2, checkpoint=tmp_path / "run.db")
    box.run(np.eye(2), rng=0)
    with pytest.warns(bj.JSRWarning, match="2 stored runs start from other states"):
        box.run(-np.eye(2), rng=0)


def test_many_can_create_one_file_at_once(tmp_path):
    for attempt in range(10):
        barrier, path = threading.Barrier(4), tmp_path / f"{attempt}.db"

        def seed(_, barrier=barrier, path=path):
            barrier.wait()
            with closing(checkpoint.Checkpoint(path, "step")) as opened:
                return opened.seed

        with ThreadPoolExecutor(4) as pool:
            assert len(set(pool.map(seed, range(4)))) == 1


@pytest.mark.parametrize("journal", ["WAL", "DELETE"])
def test_an_open_reader_does_not_stop_the_run(journal, tmp_path, monkeypatch, recwarn):
    monkeypatch.setattr(checkpoint, "PATIENCE", 100)
    draw(step, tmp_path / "run.db", 5)
    with closing(sqlite3.connect(tmp_path / "run.db", isolation_level=None)) as reader:
        reader.execute(f"PRAGMA journal_mode = {journal}")
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM batches").fetchone()
        np.testing.assert_array_equal(draw(step, tmp_path / "run.db", 9), draw(step, None, 9))
    assert stored(tmp_path / "run.db") == (9 if journal == "WAL" else 5)
    assert any("another program" in str(one.message) for one in recwarn) == (journal != "WAL")


def test_a_pool_that_is_shut_down_is_an_error():
    pool = ThreadPoolExecutor(1)
    threading.Timer(0.05, pool.shutdown, kwargs={"cancel_futures": True}).start()
    for _ in range(2):  # during the run, and before it
        with pytest.raises(bj.SimulatorError, match="shut down"):
            draw(slow_step, None, 200, executor=pool)


def fatal_step(x, rng):
    os._exit(1)


def test_a_broken_pool_is_an_error():
    with ProcessPoolExecutor(1) as pool:
        for _ in range(2):
            with pytest.raises(bj.SimulatorError, match="worker died"):
                draw(fatal_step, None, executor=pool)


def test_batches_that_nobody_waits_for_stop_early():
    calls = []

    def function(x, rng):
        calls.append(None)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return slow_step(x, rng)

    with ThreadPoolExecutor(2) as pool, pytest.raises(KeyboardInterrupt):
        draw(function, None, 4000, executor=pool, batch_size=1000)
    assert len(calls) < 1000


def command(folder, body, start_method):
    (folder / "model.py").write_text(
        f"import os, time\ndef step(x, rng):\n    {body}\n    return x / 2\n"
    )
    (folder / "main.py").write_text(
        "import multiprocessing\nfrom blackbox_jsr.cli import main\nif __name__ == '__main__':\n"
        f"    multiprocessing.set_start_method({start_method!r})\n    main()\n"
    )
    options = "--simulator model.py:step --dimension 2 --modes 1 --samples 20 --workers 2 --json"
    return [sys.executable, "main.py", "certify", *options.split()]


def test_prints_of_spawned_workers_stay_out_of_the_json(tmp_path):
    line = command(tmp_path, "print('hello'); os.write(1, b'raw')", "spawn")
    result = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert json.loads(result.stdout)["verdict"] == "stable"
    assert "hello" in result.stderr


@pytest.mark.skipif(os.name != "posix", reason="needs SIGINT")
def test_an_interrupt_does_not_wait_for_the_workers(tmp_path):
    line = command(tmp_path, "open('started', 'w').close(); time.sleep(3600)", "spawn")
    reset = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background job ignores it
    with subprocess.Popen(line, cwd=tmp_path, preexec_fn=reset) as process:
        while not (tmp_path / "started").exists() and process.poll() is None:
            time.sleep(0.02)
        process.send_signal(signal.SIGINT)
        assert process.wait(120) == 130
