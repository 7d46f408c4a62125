"""The simulator that the options name, and the processes that run it."""

import importlib
import multiprocessing
import os
import signal
import sys
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager, redirect_stdout
from functools import reduce
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..sampling.simulator import SimulatorSampler
from .options import MODEL, given, require

STDOUT, STDERR = 1, 2


@contextmanager
def open_simulator(options: dict[str, Any]) -> Iterator[SimulatorSampler]:
    """The sampler that the options describe. Whatever it prints goes to standard error."""
    require(options, "dimension", "modes", "samples")
    settings = given(options, "dimension", "kind", "checkpoint", *MODEL)
    with _output_diverted(), _workers(options["workers"] or 1) as pool:
        yield SimulatorSampler(_import_function(options["simulator"]), executor=pool, **settings)


@contextmanager
def _output_diverted() -> Iterator[None]:
    """At the level of file descriptors too, which compiled code and new processes write to."""
    sys.stdout.flush()
    saved = os.dup(STDOUT)
    os.dup2(STDERR, STDOUT)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, STDOUT)
        os.close(saved)


@contextmanager
def _workers(count: int) -> Iterator[Executor | None]:
    """A pool whose processes are ended, not waited for, when the run is cut short."""
    if count == 1:
        yield None
        return
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(count, initializer=_start_worker) as pool:
        try:
            yield pool
        except BaseException:
            for process in set(multiprocessing.active_children()) - others:
                process.kill()
            raise


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the main process deals with Ctrl-C
    os.dup2(STDERR, STDOUT)
    sys.stdout = sys.stderr


def _import_function(text: str) -> Any:
    source, _, name = text.rpartition(":")
    if not (source and name):
        raise InputError(f"--simulator takes module:function or file.py:function, not {text!r}.")
    is_file = source.endswith(".py")
    sys.path.insert(0, str(Path(source).resolve().parent) if is_file else os.getcwd())
    try:
        module = importlib.import_module(Path(source).stem if is_file else source)
        return reduce(getattr, name.split("."), module)
    except Exception as error:
        raise InputError(f"The simulator {text} cannot be imported: {error!r}") from error
