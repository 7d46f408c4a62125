import os
import signal
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing, suppress
from multiprocessing import get_context

import numpy as np
import pytest
from helpers import ROOT, STABLE, slow_step, step

import blackbox_jsr as bj
from blackbox_jsr.common.display import progress_bar


def trajectory(x, length, rng):
    states = [x]
    for _ in range(length):
        states.append(step(states[-1], rng))
    return states


def vectorized(xs, rng):
    return np.einsum("kij,kj->ki", STABLE[rng.integers(2, size=len(xs))], xs)


def draw(function=step, count=40, rng=0, **options):
    return bj.SimulatorSampler(function, dimension=2, modes=2, **options).draw(count, 2, rng).states


def test_the_three_kinds_run_the_system():
    states = draw()
    np.testing.assert_array_equal(draw(trajectory, kind="trajectory"), states)
    np.testing.assert_array_equal(draw(lambda *a: trajectory(*a)[1:], kind="trajectory"), states)
    for found in (states, draw(vectorized, kind="vectorized")):
        misses = np.linalg.norm(
            found[:, 1:] - found[:, :-1] @ STABLE[:, None].swapaxes(-1, -2), axis=-1
        )
        assert misses.min(axis=0).max() < 1e-15
        assert set(misses.argmin(axis=0).ravel()) == {0, 1}


def test_a_simulator_may_change_its_argument_or_return_a_column():
    def in_place(x, rng):
        x[:] = step(x, rng)
        return x[:, None]

    np.testing.assert_array_equal(draw(in_place), draw())


def test_samples_depend_on_the_seed_alone():
    assert not np.array_equal(draw(rng=1), draw())
    np.testing.assert_array_equal(draw(batch_size=7), draw())
    with (
        ThreadPoolExecutor(3) as threads,
        ProcessPoolExecutor(2, get_context("spawn")) as processes,
    ):
        for executor in (threads, processes):
            np.testing.assert_array_equal(draw(executor=executor), draw())
        options = {"kind": "vectorized", "batch_size": 8}
        np.testing.assert_array_equal(
            draw(vectorized, executor=threads, **options), draw(vectorized, **options)
        )
        with pytest.raises(bj.SimulatorError, match="cannot be sent"):
            draw(lambda x, rng: x, count=1, executor=processes)


def test_a_dask_cluster_gives_the_same_samples():
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **settings) as cluster,
        cluster.get_client() as client,
    ):
        np.testing.assert_array_equal(draw(executor=client.get_executor()), draw())
        with pytest.raises(bj.SimulatorError, match="initial state"):
            draw(lambda x, rng: 1 / 0, executor=client.get_executor())
        with pytest.raises(bj.InputError, match="get_executor"):
            draw(executor=client)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda: 1 / 0, "ZeroDivisionError"),
        (lambda: [np.nan, 0], "NaN"),
        (lambda: [1, 2, 3], "shape"),
        (lambda: None, "None"),
    ],
)
@pytest.mark.parametrize("threaded", [False, True])
def test_a_failure_stops_the_run_and_names_the_initial_state(fault, cause, threaded):
    culprit = draw()[17, 0]
    with ThreadPoolExecutor(2) as threads, pytest.raises(bj.SimulatorError, match=cause) as caught:
        draw(
            lambda x, rng: fault() if (x == culprit).all() else x,
            executor=threads if threaded else None,
        )
    assert str(culprit.tolist()) in str(caught.value)


@pytest.mark.parametrize("fault", [lambda: np.nan, lambda: 1 / 0])
def test_a_vectorized_failure_names_its_row(fault):
    culprit = draw()[17, 0]

    def function(xs, rng):
        return np.array([x * fault() if (x == culprit).all() else x for x in xs])

    with pytest.raises(bj.SimulatorError) as caught:
        draw(function, kind="vectorized")
    assert str(culprit.tolist()) in str(caught.value)


class Counting:
    def __init__(self, crash_at=None):
        self.calls, self.crash_at = 0, crash_at

    def __call__(self, x, rng):
        self.calls += 1
        if self.calls == self.crash_at:
            raise RuntimeError("crash")
        return step(x, rng)


@pytest.mark.parametrize("rng", [0, None])
def test_a_crashed_run_resumes_and_repeats_only_its_last_batch(rng, tmp_path):
    options = {"checkpoint": tmp_path / "run.db", "batch_size": 5, "rng": rng}
    with pytest.raises(bj.SimulatorError):
        draw(Counting(crash_at=47), **options)
    resumed = Counting()
    states = draw(resumed, **options)
    assert resumed.calls == 2 * (40 - 20 + 8)  # the function differs, so eight are replayed
    np.testing.assert_array_equal(states, draw() if rng == 0 else draw(Counting(), **options))
    longer = Counting()
    np.testing.assert_array_equal(draw(longer, count=50, **options)[:40], states)
    assert longer.calls == 2 * (10 + 3)


@pytest.mark.parametrize("certifier", ["adaptive", "sequential", "auto"])
def test_a_certifier_resumes_too(certifier, tmp_path):
    def run(function, **options):
        return bj.certify(
            bj.SimulatorSampler(function, 2, 2, **options), samples=100, rng=0, certifier=certifier
        )

    with pytest.raises(bj.SimulatorError):
        run(Counting(crash_at=20), checkpoint=tmp_path / "run.db")
    resumed = Counting()
    result = run(resumed, checkpoint=tmp_path / "run.db")
    assert result == run(step)
    assert 3 <= resumed.calls - (result.samples - 19) <= 12


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_process_resumes(tmp_path):
    path = tmp_path / "run.db"
    sampler = f"bj.SimulatorSampler(helpers.slow_step, 2, 2, checkpoint={str(path)!r})"
    code = f"import helpers, blackbox_jsr as bj; {sampler}.draw(128, 2, 0)"

    def stored():
        with (
            suppress(sqlite3.Error),
            closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as database,
        ):
            return database.execute("SELECT count(*) FROM batches").fetchone()[0]
        return 0

    with subprocess.Popen([sys.executable, "-c", code], cwd=ROOT / "tests") as process:
        while stored() < 10 and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    np.testing.assert_array_equal(draw(slow_step, 128, checkpoint=path), draw(count=128))
    assert stored() == 128


def test_a_foreign_checkpoint_is_refused_and_left_as_it_is(tmp_path):
    draw(checkpoint=tmp_path / "run.db")
    with pytest.raises(bj.InputError, match="holds runs of step"):
        draw(slow_step, checkpoint=tmp_path / "run.db")
    (tmp_path / "notes.txt").write_text("my notes")
    with pytest.raises(bj.InputError, match="checkpoint"):
        draw(checkpoint=tmp_path / "notes.txt")
    assert (tmp_path / "notes.txt").read_text() == "my notes"


def test_the_bar_shows_only_on_a_terminal_or_in_a_notebook(monkeypatch):
    def shown(module, terminal):
        methods = {"isatty": lambda _: terminal, "write": lambda *_: 0, "flush": lambda _: 0}
        monkeypatch.setattr(sys, "stderr", type("Stream", (), methods | {"__module__": module})())
        with progress_bar(5, "runs") as bar:
            return not bar.disable

    assert [shown("io", False), shown("io", True), shown("ipykernel.iostream", False)] == [
        False,
        True,
        True,
    ]
