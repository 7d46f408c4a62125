"""Runs batches on an executor, and stops them when the run is cut short."""

import os
import secrets
import tempfile
from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from contextlib import suppress
from pathlib import Path

from .._arrays import Array
from ..errors import JSRError, SimulatorError
from .batch import Batch

IN_FLIGHT = 256  # batches handed to an executor at one time
POLL = 0.2  # seconds; a pool that is shut down cancels its tasks without telling those who wait


def finish(
    batches: Iterable[Batch], executor: Executor | None
) -> Generator[tuple[Batch, Array], None, None]:
    """Each batch with its trajectories, in the order in which they end."""
    if executor is None:
        yield from ((batch, batch.run()) for batch in batches)
        return
    waiting, pending = deque(batches), dict[Future[Array], Batch]()
    stop_file = os.path.join(tempfile.gettempdir(), f"blackbox-jsr-stop-{secrets.token_hex(8)}")
    try:
        while waiting or pending:
            refusal = None
            try:
                while waiting and len(pending) < IN_FLIGHT:
                    future = executor.submit(waiting[0].run, stop_file)
                    pending[future] = waiting.popleft()
            except Exception as error:  # the batches that have ended are kept first
                refusal = error
            else:
                wait(pending, POLL, FIRST_COMPLETED)
            for future in sorted((one for one in pending if one.done()), key=_has_failed):
                yield pending[future], _result(future, pending.pop(future))
            if refusal is not None:
                raise SimulatorError(
                    f"The executor takes no more work ({refusal!r}). It was shut down, or a worker "
                    "died. Pass a new one."
                ) from refusal
    finally:
        _abandon([future for future in pending if not future.cancel()], stop_file)


def _has_failed(future: Future[Array]) -> bool:
    return future.cancelled() or future.exception() is not None


def _result(future: Future[Array], batch: Batch) -> Array:
    where = f"the batch that starts at the initial state {batch.initial[0].tolist()}"
    try:
        return future.result()
    except JSRError:
        raise
    except CancelledError as error:
        raise SimulatorError(f"The executor was shut down before it ran {where}.") from error
    except Exception as error:
        raise SimulatorError(
            f"The executor failed with {error!r} on {where}. A worker died, or the function cannot "
            "be sent to it."
        ) from error


def _abandon(running: list[Future[Array]], stop_file: str) -> None:
    """Batches that have started cannot be cancelled, but they look for this file after each run."""

    def clean_up(_: Future[Array]) -> None:
        if all(future.done() for future in running):
            with suppress(OSError):
                os.unlink(stop_file)

    if running:
        with suppress(OSError):
            Path(stop_file).touch()
        for future in running:
            future.add_done_callback(clean_up)
